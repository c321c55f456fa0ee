"""Changes to numba's compiler, which would make machine code of every function at every depth.

Here the parts of a kernel stay as LLVM's IR, and are linked and optimised once, in the kernel.
"""

import gc
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Never optimised as a whole.

    On its own a part would be vectorised for long arrays, which is slow on the short ones that its
    caller turns out to have, and cannot be undone.
    """

    # numba would write the address of Python's objects into the machine code, and there is none.
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        # The linker drops a function that nothing has called yet, so callers go first.
        self._linking_libraries = [*_callees_first(self, set())][-2::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "loopid" in function.name:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


def _callees_first(library: Any, seen: set[Any]) -> Iterator[Any]:
    seen.add(library)
    is_ours = isinstance(library, _PartLibrary | _KernelLibrary)  # Others are linked already.
    for callee in library._linking_libraries if is_ours else ():
        if callee not in seen:
            yield from _callees_first(callee, seen)
    yield library


class Part(Compiler):  # type: ignore[misc]
    """For a function that only kernels call."""

    library: type[JITCodeLibrary] = _PartLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class Whole(Part):
    """For a kernel, which gets private copies of its parts."""

    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        # Collections would take a tenth of the time, and find little.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class WithoutOverlap(Whole):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()
