"""Decorators that compile kernels with numba.

Kernels allocate nothing, so they are built without reference counting, which would otherwise
cost more than the arithmetic. Fast-math stays off: the same samples must give the same bits on
every machine.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from loopid.kernels.cache import KernelCache
from loopid.kernels.interpreter import interpret, is_interpreting
from loopid.kernels.pipelines import Part, Whole, WithoutOverlap

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from|import) (loopid\b[\w.]*)", re.MULTILINE)
# No kernel takes code or constants from these, so editing them costs no compilation.
_NEVER_COMPILED = (
    "specs.",
    "reports.",
    "errors",
    "kernels.cache",
    "kernels.interpreter",
    "signals.stretch",
    "models.kind",
    "models.linear",
    "models.quick",
    "models.polynomial",
    "models.theta_map",
)
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_ENTRIES: dict[Any, Callable[..., Any]] = {}


def inline(function: F) -> F:
    """Compile a small part of a kernel, merged into its callers. Python cannot call it."""
    return _part(function, forceinline=True)


def subroutine(function: F) -> F:
    """A large or seldom-run part of a kernel, kept out of the hot loop. Python cannot call it."""
    return _part(function, forceinline=False)


def _part(function: F, forceinline: bool) -> F:
    options = {"forceinline": forceinline, "no_cpython_wrapper": True, **_OPTIONS}
    part = numba.njit(pipeline_class=Part, **options)(function)
    # numba would compile it again for each constant that it is called with.
    typed = part.get_call_template
    part.get_call_template = lambda args, kws: typed(tuple(map(numba.types.unliteral, args)), kws)
    return cast(F, part)


def template(function: F) -> F:
    """Compile a part of a kernel that numba pastes into its caller before inferring types.

    Use it for a part that takes another part as an argument, or that returns structs.
    """
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: F, **options: Any) -> F:
    """An entry point from Python, cached on disk.

    The cache's folder is named after the source of the kernel's file, and of everything that the
    file imports from this package.
    """
    made = numba.njit(**(_OPTIONS | {"pipeline_class": Whole} | options))(function)
    made._cache = KernelCache(function, _fingerprint(Path(function.__code__.co_filename)))
    return cast(F, made)


def disjoint_kernel(function: F) -> F:
    """A kernel whose arguments never share memory, so that their values may stay in registers."""
    return kernel(function, pipeline_class=WithoutOverlap)


def brief_kernel(function: F) -> F:
    """A kernel that ends so soon that it keeps the interpreter lock."""
    return kernel(function, nogil=False)


def direct(function: Any, *arguments: Any, variant: object = None) -> Any:
    """Call a kernel without numba's search for the arguments' types, which is slow.

    Nothing checks the arguments after the first call, so every array must be contiguous, and calls
    whose types differ must have different variants.
    """
    if (entry := _ENTRIES.get((function, variant))) is None:
        if _is_interpreted(function):
            return interpret(function, *arguments)
        entry = _ENTRIES[function, variant] = function.compile(tuple(map(numba.typeof, arguments)))
    return entry(*arguments)


def any_layout(function: Any, like: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel of plain arrays, compiled once for any strides, and called without that search.

    Nothing checks the arguments, so their dtypes and dimensions must always be as in `like`.
    """
    if function not in _ENTRIES:
        if _is_interpreted(function):
            return partial(interpret, function)
        signature = tuple(numba.typeof(array).copy(layout="A") for array in like)
        _ENTRIES[function] = function.compile(signature)
    return _ENTRIES[function]


def is_cached(function: Any) -> bool:
    """Whether a kernel can be loaded rather than compiled."""
    return bool(function.signatures or function._cache.has_variants())


def _is_interpreted(function: Any) -> bool:
    return is_interpreting.get() and not is_cached(function)


@cache
def _fingerprint(path: Path) -> str:
    """A hash of a module's source, and of the modules of this package that it imports from."""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module in _IMPORT.findall(source):
        if module.removeprefix("loopid.").startswith(_NEVER_COMPILED):
            continue
        imported = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
        if not imported.is_file():  # An edit behind that import would leave stale kernels in use.
            raise ImportError(
                f"{path} imports from {module}, and there is no {imported}. "
                "Code of kernels must import from modules, and not from packages."
            )
        digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()[:16]
