"""Stand-ins for numbers and arrays, on which arithmetic emits LLVM instructions.

A number is a float, an index, a flag, or a vector of them. It is rounded as written,
and so alike for any count of lanes.
"""

import dis
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from inspect import CO_GENERATOR
from math import prod
from types import CodeType
from typing import Any

from llvmlite import ir

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)  # as numba's array indices are
_LANE = ir.IntType(32)  # the type by which LLVM numbers the lanes of a vector


class UntraceableError(TypeError):
    """Code that would mean something else when traced than it does in Python."""


def _operator(method: Callable, symbol: str, reflected: bool = False) -> Callable:
    def apply(self: "Number", other: Any) -> Any:
        return method(self, symbol, *((other, self) if reflected else (self, other)))

    return apply


class Number:
    """A run-time number. An index of some `width` stands for that many in a row."""

    def __init__(self, builder: Any, value: Any, width: int = 1) -> None:
        self.builder, self.value, self.width = builder, value, width
        self.count = getattr(value.type, "count", 1)
        self.element = getattr(value.type, "element", value.type)
        self.factors: Sequence[Number] = ()

    def _arithmetic(self, name: str, a: Any, b: Any) -> Any:
        if all(map(_is_index, (a, b))):
            width = max(getattr(one, "width", 1) for one in (a, b))
            pair = (self.cast(one, INDEX, 1) for one in (a, b))
            return Number(self.builder, getattr(self.builder, name)(*pair), width)
        for constant, other in (b, a), (a, b):
            if isinstance(constant, float) and (name, constant) in _FOLDED:
                return 0.0 if (name, constant) == ("mul", 0) else other
        # A product is fused with its sum here, where LLVM's choice might vary.
        if name in ("add", "sub") and any(getattr(one, "factors", 0) for one in (a, b)):
            b = -b if name == "sub" else b
            product, rest = (b, a) if getattr(b, "factors", 0) else (a, b)
            return self.call("fmuladd", *product.factors, rest)
        result = self.of(getattr(self.builder, "f" + name)(*self.alike(a, b)))
        result.factors = (a, b) if name == "mul" else ()
        return result

    def _comparison(self, symbol: str, a: Any, b: Any) -> "Number":
        compare = self.builder.fcmp_ordered
        if all(map(_is_index, (a, b))):
            compare = self.builder.icmp_signed
        elif symbol == "!=":
            compare = self.builder.fcmp_unordered
        return self.of(compare(symbol, *self.alike(a, b)))

    def _logic(self, name: str, a: Any, b: Any) -> "Number":
        return self.of(getattr(self.builder, name)(*self.alike(a, b)))

    __add__ = __radd__ = _operator(_arithmetic, "add")
    __mul__ = __rmul__ = _operator(_arithmetic, "mul")
    __sub__, __rsub__ = (
        _operator(_arithmetic, "sub"),
        _operator(_arithmetic, "sub", True),
    )
    __truediv__ = _operator(_arithmetic, "div")
    __rtruediv__ = _operator(_arithmetic, "div", True)
    __gt__, __ge__ = _operator(_comparison, ">"), _operator(_comparison, ">=")
    __lt__, __le__ = _operator(_comparison, "<"), _operator(_comparison, "<=")
    __eq__, __ne__ = _operator(_comparison, "=="), _operator(_comparison, "!=")
    __and__, __or__ = _operator(_logic, "and_"), _operator(_logic, "or_")

    def __neg__(self) -> "Number":
        if self.factors:
            return -self.factors[0] * self.factors[1]
        return self.of(self.builder.fneg(self.value))

    def __abs__(self) -> "Number":
        return self.call("fabs", self)

    def __bool__(self) -> bool:
        raise UntraceableError("traced code must not branch on a value")

    def of(self, value: Any) -> "Number":
        return Number(self.builder, value)

    def select(self, chosen: Any, otherwise: Any) -> "Number":
        """Take `chosen` in the lanes where this flag is set."""
        pair = self.alike(chosen, otherwise, count=self.count)
        return self.of(self.builder.select(self.value, *pair))

    def halves(self) -> list["Number"]:
        half = self.count // 2
        if half == 1:
            return self.lanes()
        return [self._shuffled(self, range(k, k + half)) for k in (0, half)]

    def lanes(self) -> list["Number"]:
        if self.count == 1:
            return [self]
        extract = self.builder.extract_element
        return [self.of(extract(self.value, _LANE(k))) for k in range(self.count)]

    def beside(self, other: Any) -> "Number":
        """Concatenate the lanes of this number and of `other`."""
        low, high = self.alike(self, other)
        if self.count > 1:
            return self._shuffled(self.of(high), range(2 * self.count))
        insert, empty = self.builder.insert_element, ir.VectorType(low.type, 2)(None)
        return self.of(insert(insert(empty, low, _LANE(0)), high, _LANE(1)))

    def _shuffled(self, other: "Number", lanes: Sequence[int]) -> "Number":
        mask = ir.VectorType(_LANE, len(lanes))(list(lanes))
        return self.of(self.builder.shuffle_vector(self.value, other.value, mask))

    def alike(self, *numbers: Any, count: int = 1) -> list[Any]:
        """Return LLVM's values of numbers and constants, all of one type."""
        given = [one for one in numbers if isinstance(one, Number)]
        count = max([count, *(one.count * one.width for one in given)])
        kinds = [one.element for one in given]
        floats = DOUBLE in kinds or any(isinstance(one, float) for one in numbers)
        element = DOUBLE if floats else kinds[0] if kinds else INDEX
        return [self.cast(one, element, count) for one in numbers]

    def cast(self, number: Any, element: Any, count: int) -> Any:
        kind, builder = _vector(element, count), self.builder
        if not isinstance(number, Number):
            number = float(number) if element == DOUBLE else number
            return kind(number if count == 1 else [number] * count)
        value = number.value
        if number.element != element:
            value = (builder.sitofp if element == DOUBLE else builder.zext)(
                value, element
            )
        if number.count == count:
            return value
        first = self.of(builder.insert_element(kind(None), value, _LANE(0)))
        value = first._shuffled(first, [0] * count).value
        return builder.add(value, kind([*range(count)])) if number.width > 1 else value

    def call(self, name: str, *arguments: Any) -> "Number":
        values, module = self.alike(*arguments), self.builder.module
        kind = values[0].type
        name = f"llvm.{name}.{f'v{kind.count}' if kind != DOUBLE else ''}f64"
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.of(self.builder.call(function, values))

    def on_stack(self, element: Any, count: int, shape: Sequence[int]) -> "Array":
        """Make a small array, which is to end up in registers."""
        builder, kind = self.builder, _vector(element, count)
        with builder.goto_block(builder.function.entry_basic_block):
            builder.position_at_start(builder.block)
            space = builder.alloca(kind, prod(shape))
        return Array(self, space, kind, list(shape))


_FOLDED = ("add", 0), ("mul", 0), ("mul", 1)  # with these constants, no code is emitted


def _is_index(number: Any) -> bool:
    return (
        number.element != DOUBLE if isinstance(number, Number) else type(number) is int
    )


def _vector(element: Any, count: int) -> Any:
    return element if count == 1 else ir.VectorType(element, count)


class Array:
    """A run-time array in C order: indexing it emits a load or a store."""

    def __init__(self, like: Number, data: Any, kind: Any, shape: list[Any]) -> None:
        self.like, self.data, self.kind, self.shape = like, data, kind, shape

    @property
    def size(self) -> Any:
        return prod(self.shape)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        if rest := self.shape[len(index) :]:
            return Array(self.like, *self._address(index + (0,) * len(rest)), rest)
        address, kind = self._address(index)
        return self.like.of(self.like.builder.load(address, align=1, typ=kind))

    def __setitem__(self, index: Any, number: Any) -> None:
        address, kind = self._address(index if isinstance(index, tuple) else (index,))
        blank = self.like.of(kind(None))
        value = self.like.cast(number, blank.element, blank.count)
        self.like.builder.store(value, address, align=1)

    def in_lanes(self, count: int, shape: list[Any]) -> "Array":
        """View each `count` floats as one number, in an array of this shape."""
        kind = _vector(DOUBLE, count)
        return Array(self.like, self._cast_pointer(self.data, kind), kind, shape)

    def zeros(self, *shape: int) -> "Array":
        """Make a small array of such numbers on the stack."""
        array = self.like.on_stack(self.kind, 1, [prod(shape)])
        for i in range(prod(shape)):
            array[i] = 0.0
        return Array(self.like, array.data, self.kind, list(shape))

    def _address(self, index: tuple) -> tuple[Any, Any]:
        """Return where an entry is, and its type."""
        builder, (offset, *rest) = self.like.builder, index
        for side, part in zip(self.shape[1:], rest, strict=True):
            offset = offset * side + part
        steps = [self.like.cast(offset, INDEX, 1)]
        address = builder.gep(self.data, steps, True, source_etype=self.kind)
        kind = _vector(self.kind, getattr(offset, "width", 1))
        return self._cast_pointer(address, kind), kind

    def _cast_pointer(self, address: Any, kind: Any) -> Any:
        """Cast a pointer, for as long as numba hands out pointers that have types."""
        if not hasattr(address.type, "pointee"):
            return address
        return self.like.builder.bitcast(address, ir.PointerType(kind))


def counted(start: Any, stop: Any, step: int, width: int = 1) -> Iterator[Number]:
    """Emit a loop over a range, whose body Python runs once."""
    frame: Any = sys._getframe()
    while frame.f_code.co_flags & CO_GENERATOR:
        frame = frame.f_back
    if names := _carried_names(frame.f_code, frame.f_lasti):
        raise UntraceableError(
            f"{', '.join(names)} must live in an array to outlast a round of the "
            f"traced loop in {frame.f_code.co_name}, line {frame.f_lineno}"
        )
    like = start if isinstance(start, Number) else stop
    builder, symbol = like.builder, "<" if step > 0 else ">"
    first, end = (like.cast(one, INDEX, 1) for one in (start, stop))
    entry, body = builder.block, builder.append_basic_block("body")
    after = builder.append_basic_block("after")
    builder.cbranch(builder.icmp_signed(symbol, first, end), body, after)
    builder.position_at_end(body)
    i = builder.phi(INDEX)
    i.add_incoming(first, entry)
    yield Number(builder, i, width)
    following = builder.add(i, INDEX(step), flags=["nsw"])
    i.add_incoming(following, builder.block)
    again = builder.cbranch(builder.icmp_signed(symbol, following, end), body, after)
    again.set_metadata("llvm.loop", _no_unrolling(builder.module))
    builder.position_at_end(after)


@cache
def _carried_names(code: CodeType, offset: int) -> list[str]:
    """Return the variables that a loop sets for its next round, or for what follows."""
    steps = list(dis.get_instructions(code))
    loop = [one for one in steps if one.opname == "FOR_ITER" and one.offset <= offset][
        -1
    ]
    body = _uses([one for one in steps if loop.offset < one.offset < loop.argval])
    after = _uses([one for one in steps if one.offset >= loop.argval])
    return [
        name
        for name, uses in body.items()
        if "STORE" in uses and "LOAD" in uses[:1] + after.get(name, [])[:1]
    ]


def _uses(steps: list[dis.Instruction]) -> dict[str, list[str]]:
    """List each variable's loads and stores. One instruction may make two."""
    uses: dict[str, list[str]] = {}
    for step in steps:
        verbs = re.findall("(LOAD|STORE)_(?:FAST|DEREF)(?!_AND_CLEAR)", step.opname)
        names = step.argval if len(verbs) > 1 else [step.argval]
        for verb, name in zip(verbs, names, strict=False):
            uses.setdefault(name, []).append(verb)
    return uses


def _no_unrolling(module: Any) -> Any:
    """Tell LLVM neither to unroll nor to vectorise a loop, which takes it long."""
    hint = module.add_metadata(["llvm.loop.disable_nonforced"])
    node = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    node.operands = node, hint
    return node
