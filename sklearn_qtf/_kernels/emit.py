"""Stand-ins for numbers and arrays, on which arithmetic emits LLVM instructions.

A number is a float, an index, or a vector of floats with one series in each lane.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any

from llvmlite import ir

DOUBLE, INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
FLAGS = ("contract", "nsz", "nnan")


def _arithmetic(instruction: str, reflected: bool = False) -> Callable:
    def apply(self: "Number", other: Any) -> "Number":
        pair = self.alike(self, other)
        return self.combine(instruction, *(pair[::-1] if reflected else pair))

    return apply


def _comparison(symbol: str) -> Callable:
    def apply(self: "Number", other: Any) -> "Number":
        a, b = self.alike(self, other)
        compare = (
            self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        )
        return self.of(compare(symbol, a.value, b.value))

    return apply


class Number:
    """A run-time number, which LLVM may round as it sees fit."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("div"), _arithmetic("div", reflected=True)
    __gt__, __lt__, differs = _comparison(">"), _comparison("<"), _comparison("!=")

    def __neg__(self) -> "Number":
        return self.of(self.builder.fneg(self.value))

    def __and__(self, other: "Number") -> "Number":
        return self.of(self.builder.and_(self.value, other.value))

    def __abs__(self) -> "Number":
        return self.call("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a traced step must not branch on a value")

    def of(self, value: Any) -> "Number":
        return type(self)(self.builder, value)

    def combine(self, instruction: str, a: "Number", b: "Number") -> "Number":
        if a.value.type == INDEX:
            return self.of(getattr(self.builder, instruction)(a.value, b.value))
        emit = getattr(self.builder, "f" + instruction)
        return self.of(emit(a.value, b.value, flags=FLAGS))

    def select(self, chosen: Any, otherwise: Any) -> "Number":
        """Take `chosen` in the lanes where this comparison holds."""
        kind = self.value.type
        kind = (
            ir.VectorType(DOUBLE, kind.count)
            if isinstance(kind, ir.VectorType)
            else DOUBLE
        )
        a, b = (self.cast(one, kind).value for one in (chosen, otherwise))
        return self.of(self.builder.select(self.value, a, b))

    def halves(self) -> list["Number"]:
        half = self.value.type.count // 2
        if half == 1:
            return [
                self.of(self.builder.extract_element(self.value, _LANE(k)))
                for k in (0, 1)
            ]
        return [self._shuffled(self, range(k, k + half)) for k in (0, half)]

    def beside(self, other: "Number") -> "Number":
        """Join two halves."""
        if self.value.type != DOUBLE:
            return self._shuffled(other, range(2 * self.value.type.count))
        first = self.builder.insert_element(
            ir.VectorType(DOUBLE, 2)(None), self.value, _LANE(0)
        )
        return self.of(self.builder.insert_element(first, other.value, _LANE(1)))

    def _shuffled(self, other: "Number", lanes: Sequence[int]) -> "Number":
        mask = ir.VectorType(_LANE, len(lanes))(list(lanes))
        return self.of(self.builder.shuffle_vector(self.value, other.value, mask))

    def alike(self, *numbers: Any) -> list["Number"]:
        """Bring constants and floats to the type of the widest of `numbers`."""
        kinds = [one.value.type for one in numbers if isinstance(one, Number)]
        kind = max(kinds, key=lambda kind: isinstance(kind, ir.VectorType))
        return [self.cast(one, kind) for one in numbers]

    def cast(self, number: Any, kind: Any) -> "Number":
        is_vector = isinstance(kind, ir.VectorType)
        if not isinstance(number, Number):
            return self.of(kind([float(number)] * kind.count if is_vector else number))
        if number.value.type == kind:
            return number
        first = self.of(self.builder.insert_element(kind(None), number.value, _LANE(0)))
        return first._shuffled(first, [0] * kind.count)

    def call(self, name: str, *arguments: "Number") -> "Number":
        kind, module = arguments[0].value.type, self.builder.module
        name = f"llvm.{name}.{f'v{kind.count}' if kind != DOUBLE else ''}f64"
        signature = ir.FunctionType(kind, [kind] * len(arguments))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.of(self.builder.call(function, [one.value for one in arguments]))


class Exact(Number):
    """A number that is rounded as written, and so alike for any count of lanes.

    A product is fused with the sum it enters here, where LLVM's choice might vary.
    """

    factors: tuple[Number, Number] | None = None

    def __neg__(self) -> Number:
        return -self.factors[0] * self.factors[1] if self.factors else super().__neg__()

    def combine(self, instruction: str, a: Any, b: Any) -> Number:
        if a.value.type == INDEX:
            return super().combine(instruction, a, b)
        if instruction in ("add", "sub") and (a.factors or b.factors):
            b = -b if instruction == "sub" else b
            product, rest = (b, a) if b.factors else (a, b)
            return self.call("fmuladd", *product.factors, rest)
        emit = getattr(self.builder, "f" + instruction)
        result = Exact(self.builder, emit(a.value, b.value))
        result.factors = (a, b) if instruction == "mul" else None
        return result


class Array:
    """A run-time array in C order: indexing it emits a load or a store."""

    def __init__(self, like: Number, data: Any, shape: list[Any]) -> None:
        self.like, self.data, self.shape = like, data, shape

    def __getitem__(self, index: Any) -> Number:
        return self.like.of(self.like.builder.load(self._address(index), align=8))

    def __setitem__(self, index: Any, number: Any) -> None:
        value = self.like.cast(number, self.data.type.pointee).value
        self.like.builder.store(value, self._address(index), align=8)

    def in_lanes(self, count: int, shape: list[Any]) -> "Array":
        """View each `count` floats as one number, in an array of this shape."""
        kind = DOUBLE if count == 1 else ir.VectorType(DOUBLE, count)
        return Array(
            self.like, self.like.builder.bitcast(self.data, kind.as_pointer()), shape
        )

    def zeros(self, *shape: int) -> "Array":
        """Make a small array of such numbers on the stack, to end up in registers."""
        builder, kind = self.like.builder, self.data.type.pointee
        block = ir.ArrayType(kind, prod(shape))
        with builder.goto_block(builder.function.entry_basic_block):
            builder.position_at_start(builder.block)
            space = builder.alloca(block)
        array = Array(
            self.like, builder.bitcast(space, kind.as_pointer()), [prod(shape)]
        )
        for i in range(prod(shape)):
            array[i] = 0.0
        return Array(self.like, array.data, list(shape))

    def _address(self, index: Any) -> Any:
        offset, *rest = index if isinstance(index, tuple) else (index,)
        for side, part in zip(self.shape[1:], rest, strict=True):
            offset = offset * side + part
        return self.like.builder.gep(self.data, [self.like.cast(offset, INDEX).value])


def counted(n: Number) -> Iterator[Number]:
    """Emit a loop from 0 to n - 1, for n > 0, whose body Python runs once."""
    builder = n.builder
    entry, body = builder.block, builder.append_basic_block("body")
    builder.branch(body)
    builder.position_at_end(body)
    i = builder.phi(INDEX)
    i.add_incoming(INDEX(0), entry)
    yield n.of(i)
    following, after = builder.add(i, INDEX(1)), builder.append_basic_block("after")
    i.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, n.value), body, after)
    builder.position_at_end(after)
