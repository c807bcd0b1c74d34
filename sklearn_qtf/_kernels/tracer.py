"""Compile a function by running it once on stand-ins that emit code.

This alone leans on numba's internals. Where they fail, or compiling is turned off, the
kernels run as the loops they are written as.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from .compile import inner
from .emit import DOUBLE, FLAGS, INDEX, Array, Exact, Number

# Past this many state entries, straight-line code takes too long to compile.
_LARGEST_UNROLLED_STATE = 12
available = not getattr(numba.config, "DISABLE_JIT", False)


def sizes(n_trends: int, order: int) -> tuple[Any, Any]:
    """Return two sequences whose lengths tell a kernel J and K = order + 1.

    A tuple's length is part of its type, so small sizes get code of their own.
    All larger sizes share the code that is compiled for arrays.
    """
    if n_trends * (order + 1) > _LARGEST_UNROLLED_STATE or not available:
        return np.zeros(n_trends), np.zeros(order + 1)
    return (0,) * n_trends, (0,) * (order + 1)


def compiles(kernel: Any, *arguments: Any) -> bool:
    """Run a kernel; if tracing fails, give it up for this process and return False."""
    global available
    try:
        kernel(*arguments)
    except MemoryError:
        raise
    except Exception:
        if not any(type(argument) is tuple for argument in arguments):
            raise
        available = False
        return False
    return True


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Select without branching, among numbers or their stand-ins."""
    if isinstance(condition, Number):
        return condition.select(chosen, otherwise)
    return chosen if condition else otherwise


def larger(a: Any, b: Any) -> Any:
    """Return the maximum without Python's care for NaN, which would forbid SIMD."""
    return choose(a > b, a, b)


def smaller(a: Any, b: Any) -> Any:
    return choose(a < b, a, b)


def _compile_extremum(function: Callable, comparison: str) -> None:
    @intrinsic
    def emitted(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = builder.fcmp_ordered(comparison, *values, flags=FLAGS)
            return builder.select(first, *values, flags=FLAGS)

        return types.float64(types.float64, types.float64), generate

    call: Any = emitted
    overload(function, strict=False)(lambda a, b: lambda a, b: call(a, b))


_compile_extremum(larger, ">")
_compile_extremum(smaller, "<")
overload(choose, strict=False)(lambda test, a, b: lambda test, a, b: a if test else b)


def traced(function: Callable) -> Any:
    """Compile a function of tuples and arrays by tracing alone, rounding as written."""
    return _by_size(function, None, _tracing(function, Exact), types.none)


def unrolled(step: Callable) -> Any:
    """Compile ``step(trends, orders, ...)`` into straight-line code in its caller.

    When the first two arguments are tuples (see `sizes`), Python runs the step once,
    on stand-ins that record each load, store and sum. Its loops vanish, which LLVM
    will not do for triangular ones. So a step may index arrays and do arithmetic,
    but must not branch on a value. Given arrays, it is compiled as it is written.
    Other traced code calls it as ``step.plain``.
    """
    # A step allocates nothing, so it is spared the counting of references.
    looped = inner(step, fastmath={"contract"}, _nrt=False)
    compiled = _by_size(step, looped, _tracing(step, Number), types.none)
    compiled.plain = step
    return compiled


def _tracing(function: Callable, number: type[Number]) -> Callable:
    def trace(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        function(*(_stand_in(context, number(builder, v), kind) for kind, v in pairs))
        return context.get_dummy_value()

    return trace


def _stand_in(context: Any, given: Number, kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return (None,) * len(kind)
    if not isinstance(kind, types.Array):
        return given
    assert kind.layout == "C"
    array = context.make_array(kind)(context, given.builder, given.value)
    sides = (given.builder.extract_value(array.shape, i) for i in range(kind.ndim))
    return Array(given, array.data, [given.of(side) for side in sides])


def _zeros(looped: Callable, ndim: int) -> Any:
    """Make zeros, S to a side; for small sizes on the stack, to end up in registers."""
    kind = types.Array(types.float64, ndim, "C")

    def allocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        side = len(signature.args[0]) * len(signature.args[1])
        floats = Array(Number(builder, None), DOUBLE.as_pointer()(None), [])
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=floats.zeros(side**ndim).data,
            shape=[INDEX(side)] * ndim,
            strides=[INDEX(8 * side), INDEX(8)][-ndim:],
            itemsize=INDEX(8),
            meminfo=None,
        )
        return array._getvalue()

    return _by_size(looped, numba.njit(looped), allocate, kind)


def _by_size(model: Callable, general: Any, generate: Callable, result: Any) -> Any:
    """Make a function that emits code for tuple sizes, and else calls `general`."""
    if not available:
        return general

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
