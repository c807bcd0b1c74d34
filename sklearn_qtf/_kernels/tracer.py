"""Unroll a step for its size, by running it once on stand-ins that emit code."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .compile import FLAGS, inner

# Past this many state entries, straight-line code takes too long to compile.
_LARGEST_UNROLLED_STATE = 12
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)


def _extremum(comparison: str) -> Any:
    """Make a max or min without Python's care for NaN, which would forbid SIMD."""

    def declare(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = builder.fcmp_ordered(comparison, *values, flags=FLAGS)
            return builder.select(first, *values, flags=FLAGS)

        return types.float64(types.float64, types.float64), generate

    return intrinsic(declare)


larger, smaller = _extremum(">"), _extremum("<")


def sizes(n_trends: int, order: int) -> tuple[Any, Any]:
    """Return two sequences whose lengths tell a kernel J and K = order + 1.

    A tuple's length is part of its type, so small sizes get code of their own.
    All larger sizes share the code that is compiled for arrays.
    """
    if n_trends * (order + 1) > _LARGEST_UNROLLED_STATE:
        return np.zeros(n_trends), np.zeros(order + 1)
    return (0,) * n_trends, (0,) * (order + 1)


def unrolled(step: Callable) -> Any:
    """Compile ``step(trends, orders, ...)`` into straight-line code in its caller.

    When the first two arguments are tuples (see `sizes`), Python runs the step once,
    on stand-ins that record each load, store and sum. Its loops vanish, which LLVM
    will not do for triangular ones. So a step may index arrays and do arithmetic,
    but must not branch on a value. Given arrays, it is compiled as it is written.
    """

    def trace(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        step(*(_stand_in(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value()

    # A step allocates nothing, so it is spared the counting of references.
    looped = inner(step, fastmath={"contract"}, _nrt=False)
    return _by_size(step, looped, trace, types.none)


def _zeros(looped: Callable, ndim: int) -> Any:
    """Make zeros, S to a side; for small sizes on the stack, to end up in registers."""
    kind = types.Array(types.float64, ndim, "C")

    def allocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        side = len(signature.args[0]) * len(signature.args[1])
        block = ir.ArrayType(_DOUBLE, side**ndim)
        space = cgutils.alloca_once(builder, block, zfill=True)
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=builder.bitcast(space, _DOUBLE.as_pointer()),
            shape=[_INDEX(side)] * ndim,
            strides=[_INDEX(8 * side), _INDEX(8)][-ndim:],
            itemsize=_INDEX(8),
            meminfo=None,
        )
        return array._getvalue()

    return _by_size(looped, numba.njit(looped), allocate, kind)


def _by_size(model: Callable, general: Any, generate: Callable, result: Any) -> Any:
    """Make a function that emits code for tuple sizes, and else calls `general`."""

    def declare(typing: Any, *kinds: Any) -> Any:
        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            callee = types.Dispatcher(general)
            typed = callee.get_call_type(typing, kinds, {})
            return context.get_function(callee, typed)(builder, values)

        small = isinstance(kinds[0], types.BaseTuple)
        return result(*kinds), generate if small else call

    context_argument = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_ONLY)
    declare.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [context_argument, *inspect.signature(model).parameters.values()]
    )
    return intrinsic(declare)


state_vector = _zeros(lambda J, K: np.zeros(len(J) * len(K)), 1)
state_matrix = _zeros(lambda J, K: np.zeros((len(J) * len(K), len(J) * len(K))), 2)


def _stand_in(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return (None,) * len(kind)
    if isinstance(kind, types.Array):
        return _Array(context, builder, kind, value)
    return _Number(builder, value)


def _recorded(instruction: str, reflected: bool = False) -> Callable:
    def apply(self: "_Number", other: Any) -> "_Number":
        operands = [self.value, _as_value(other, self.value.type)]
        if reflected:
            operands.reverse()
        if self.value.type == _DOUBLE:
            result = getattr(self.builder, "f" + instruction)(*operands, flags=FLAGS)
        else:
            result = getattr(self.builder, instruction)(*operands)
        return _Number(self.builder, result)

    return apply


class _Number:
    """A run-time number: arithmetic on it emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _recorded("add")
    __mul__ = __rmul__ = _recorded("mul")
    __sub__, __rsub__ = _recorded("sub"), _recorded("sub", reflected=True)
    __truediv__, __rtruediv__ = _recorded("div"), _recorded("div", reflected=True)


class _Array:
    """A run-time array: indexing it emits a load or a store."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        assert kind.layout == "C"
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.shape = [
            _Number(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)
        ]

    def __getitem__(self, index: Any) -> _Number:
        return _Number(self.builder, self.builder.load(self._address(index)))

    def __setitem__(self, index: Any, number: Any) -> None:
        self.builder.store(_as_value(number, _DOUBLE), self._address(index))

    def _address(self, index: Any) -> Any:
        offset, *rest = index if isinstance(index, tuple) else (index,)
        for side, part in zip(self.shape[1:], rest, strict=True):
            offset = offset * side + part
        return self.builder.gep(self.data, [_as_value(offset, _INDEX)])


def _as_value(number: Any, kind: Any) -> Any:
    return number.value if isinstance(number, _Number) else kind(number)
