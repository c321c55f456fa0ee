"""Calling a kernel again and again with the same arguments.

At each call numba turns every array into its native form, which for one sample takes longer than
the kernel does. Here that form is made once and kept, and a small kernel passes it on.
"""

from functools import partial
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from loopid.arrays import Ints
from loopid.kernels.compiled import brief_kernel, kernel, template

_BYTES = types.uint8[::1]
_LINKED: dict[object, tuple[Any, Any, int]] = {}
# The machine code of each caller. Whatever kernel it calls, it takes these four words.
_CALLERS: dict[Any, int] = {}
_WORDS = types.Tuple((types.intp, types.intp, types.voidptr, types.voidptr))


def bound(
    function: Any, *arguments: Any, any_layout: bool = False, may_pause: bool = False
) -> partial[Any]:
    """A kernel with its arguments, which it keeps alive.

    With `any_layout`, all are plain arrays, and the kernel is the one compiled for any strides.
    Unless it `may_pause`, the call holds the interpreter lock.
    """
    # Making numba's types takes as long as a thousand samples.
    key = function, any_layout, may_pause, _traits(arguments)
    if key not in _LINKED:
        kinds = tuple(map(numba.typeof, arguments))
        kinds = tuple(kind.copy(layout="A") for kind in kinds) if any_layout else kinds
        _LINKED[key] = _link(function, kinds, _call_unlocked if may_pause else _call)
    keep, call, address = _LINKED[key]
    native = np.empty(keep(np.empty(0, np.uint8), arguments), np.uint8)
    keep(native, arguments)
    # numba does not look at what is given for a type, so those two places hold the references.
    return partial(call, address, native.ctypes.data, arguments, native)


def links_of(calls: list[partial[Any]]) -> Ints:
    """A row for each bound kernel, by which another can call it. The calls must be kept alive."""
    return np.array([(*call.args[:2], 0, 0, _CALLERS[call.func]) for call in calls], np.int64)


@template
def call_link(link: Ints, result_type: Any) -> Any:
    """Nothing checks that this is the type which the kernel returns."""
    return _call_native(link[-1], np.int64(link.ctypes.data), _WORDS, result_type)


def _traits(value: Any) -> object:
    """All that decides a value's type in numba."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_traits, value)) if isinstance(value, tuple) else type(value)


def _link(function: Any, kinds: tuple[Any, ...], caller: Any) -> tuple[Any, Any, int]:
    """`_keep` and the caller for these types, and the address of the kernel's machine code."""
    function.compile(kinds)
    compiled, together = function.overloads[kinds], types.Tuple(kinds)
    named = types.TypeRef(together), types.TypeRef(compiled.signature.return_type)
    call = caller.compile(signature := (types.intp, types.intp, *named))
    _CALLERS[call] = _address(caller.overloads[signature])
    keep = cast(Any, _keep).compile((_BYTES, together))
    return keep, call, _address(compiled)


def _address(compiled: Any) -> int:
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _write(_context: Any, _native: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        native = context.make_array(_BYTES)(context, builder, values[0])
        size = context.get_constant(types.intp, context.get_abi_sizeof(values[1].type))
        with builder.if_then(builder.icmp_signed(">=", native.nitems, size)):
            builder.store(values[1], builder.bitcast(native.data, values[1].type.as_pointer()), 1)
        return size

    return types.intp(_BYTES, arguments), generate


def _jump(_context: Any, _address: Any, _native: Any, arguments: Any, result: Any) -> Any:
    kinds, returned = arguments.instance_type, result.instance_type

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention = context.call_conv
        target = convention.get_function_type(returned, kinds.types)
        function = builder.inttoptr(values[0], target.as_pointer())
        native = builder.inttoptr(values[1], context.get_value_type(kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, builder.load(native, align=1))
        status, value = convention.call_function(builder, function, returned, kinds.types, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return returned(types.intp, types.intp, arguments, result), generate


_write_native, _call_native = intrinsic(_write), intrinsic(_jump)


@brief_kernel
def _keep(native: NDArray[np.uint8], arguments: tuple[Any, ...]) -> Any:
    """Write the arguments' native form, if there is room. Returns its size in bytes."""
    return _write_native(native, arguments)


@brief_kernel
def _call(address: int, native: int, argument_types: Any, result_type: Any) -> Any:
    return _call_native(address, native, argument_types, result_type)


@kernel
def _call_unlocked(address: int, native: int, argument_types: Any, result_type: Any) -> Any:
    return _call_native(address, native, argument_types, result_type)
