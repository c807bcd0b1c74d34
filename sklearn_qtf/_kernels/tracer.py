"""Compile a function by running it once on stand-ins that emit code.

That takes a fraction of the time that numba's own translation does, unrolls the loops
whose bounds are known, and vectorises where it is told to. Traced code may index arrays
and do arithmetic. For loops and choices it uses the functions here, and a value that
changes from one round of a loop to the next lives in an array. Anything else
raises `UntraceableError`.

Only this relies on numba's internals. Where they fail, or compiling is turned off, the
same functions run as the plain code that they also are.
"""

import inspect
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import lower_builtin, overload, type_callable

from .compile import shared
from .emit import DOUBLE, Array, Number, UntraceableError, counted

WIDTH = 8  # neighbours in an array that a loop takes at once
available = not getattr(numba.config, "DISABLE_JIT", False)
_FALLBACK = (
    "sklearn_qtf could not compile its fast kernels with numba %s, so fits in this "
    "process will be many times slower. Try another version of numba. The cause: %r"
)


def constant(size: int) -> Any:
    """Pass a size so that it gets code of its own: a tuple's length is in its type."""
    return (0,) * size if available else size


def compiles(kernel: Any, *arguments: Any) -> bool:
    """Run a kernel; if tracing fails, give it up for this process and return False."""
    global available
    was_available = available
    try:
        kernel(*arguments)
    except (MemoryError, OSError, UntraceableError):
        raise
    except Exception as error:
        if not (was_available and _fails_again(kernel, arguments, error)):
            raise
        available = False
        logging.getLogger("sklearn_qtf").warning(_FALLBACK, numba.__version__, error)
        return False
    return True


def _fails_again(kernel: Any, arguments: tuple, error: Exception) -> bool:
    """Tell a fault in compiling from what a caller's signal handler raised."""
    try:
        kernel.compile(tuple(map(numba.typeof, arguments)))
    except type(error):
        return True
    return False


def traced(n_results: int = 0) -> Callable:
    """Let kernels call a function of so many floats, which is traced into them."""
    simple = {0: types.none, 1: types.float64}
    result = simple.get(n_results) or types.UniTuple(types.float64, n_results)

    def register(function: Callable) -> Callable:
        def typer(*kinds: Any) -> Any:
            return result if available else None

        def trace(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            found = function(*(_stand_in(context, builder, *pair) for pair in pairs))
            if n_results > 1:
                return context.make_tuple(builder, result, [one.value for one in found])
            return found.value if n_results else context.get_dummy_value()

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(trace)
        return shared(function)

    return register


def _stand_in(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if (kinds := getattr(kind, "types", None)) is not None:  # a tuple
        if all(isinstance(part, types.Integer) for part in kinds):
            return len(kinds)  # see `constant`
        parts = [
            _stand_in(context, builder, part, builder.extract_value(value, i))
            for i, part in enumerate(kinds)
        ]
        named = getattr(kind, "instance_class", None)
        return named(*parts) if named else tuple(parts)
    if not isinstance(kind, types.Array):
        return Number(builder, value)
    assert kind.layout == "C"
    array = context.make_array(kind)(context, builder, value)
    sides = [builder.extract_value(array.shape, i) for i in range(kind.ndim)]
    shape = [Number(builder, side) for side in sides]
    return Array(shape[0], array.data, context.get_data_type(kind.dtype), shape)


def _or_else(plain: Callable) -> Callable:
    """Use a function if it is given a stand-in, and otherwise `plain`, compiled too."""

    def register(emitting: Callable) -> Callable:
        def either(*arguments: Any) -> Any:
            emits = any(isinstance(one, Number | Array) for one in arguments)
            return (emitting if emits else plain)(*arguments)

        overload(either, strict=False)(lambda *kinds: plain)
        return either

    return register


@_or_else(lambda condition, chosen, otherwise: chosen if condition else otherwise)
def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Select without branching."""
    if not isinstance(condition, Number):
        return chosen if condition else otherwise
    if not isinstance(chosen, Array):
        return condition.select(chosen, otherwise)
    data = condition.builder.select(condition.value, chosen.data, otherwise.data)
    sides = map(condition.select, chosen.shape, otherwise.shape)
    return Array(condition, data, chosen.kind, list(sides))


@_or_else(lambda condition: condition)
def may(condition: Number) -> bool:
    """Return a condition that is known while tracing, and True for any other."""
    return True


@shared
def larger(a: Any, b: Any) -> Any:
    """Return the maximum without Python's care for NaN, which would forbid SIMD."""
    return choose(a > b, a, b)


@shared
def smaller(a: Any, b: Any) -> Any:
    return choose(a < b, a, b)


@_or_else(lambda value: np.sqrt(value))
def root(value: Number) -> Number:
    return value.call("sqrt", value)


@_or_else(lambda start, stop: range(start, stop))
def rising(start: Any, stop: Any) -> Iterator:
    return counted(start, stop, 1)


@_or_else(lambda start, stop: range(stop - 1, start - 1, -1))
def falling(start: Any, stop: Any) -> Iterator:
    """Go through ``range(start, stop)`` backwards."""
    return counted(stop - 1, start - 1, -1)


@_or_else(lambda condition: range(1 if condition else 0))
def when(condition: Number) -> Iterator:
    """Make one round of a loop or none."""
    return counted(0, condition.select(1, 0), 1)


@_or_else(lambda size: range(size))
def along(size: Number) -> Iterator:
    """Go through ``range(size)``, `WIDTH` at a time and then one by one."""
    whole = size & -WIDTH
    yield from counted(0, whole, WIDTH, WIDTH)
    yield from counted(whole, size, 1)


@_or_else(lambda start, stop: range(stop - 1, start - 1, -1))
def columns(start: Any, stop: Any) -> Iterator:
    """As `falling`, `WIDTH` at a time: so it may pass `start`, and even zero."""
    return counted(stop - WIDTH, start - WIDTH, -WIDTH, WIDTH)


@_or_else(lambda index, values: values)
def across(index: Any, values: Any) -> Any:
    """Add up the lanes of values that were loaded by a vector index."""
    for _ in range(getattr(index, "width", 1).bit_length() - 1):
        values = sum(values.halves(), 0.0)
    return values


@_or_else(lambda rounds, value: [value])
def carried(rounds: Any, value: Any) -> Any:
    """Return an array of one value, for a loop with a bound of `rounds` to change."""
    if not isinstance(rounds, Number):
        return [value]
    cell = rounds.on_stack(DOUBLE, getattr(value, "count", 1), [1])
    cell[0] = value
    return cell


@_or_else(lambda like, shape: np.zeros(shape))
def zeros(like: Array, shape: tuple) -> Array:
    """Make a small array of numbers such as those of `like`."""
    return like.zeros(*shape)


@_or_else(lambda memory, shape: memory)
def in_registers(memory: Array, shape: tuple) -> Array:
    """Take registers in place of scratch memory, if the shape needed is known."""
    known = all(isinstance(side, int) for side in shape)
    return memory.zeros(*shape) if known else memory
