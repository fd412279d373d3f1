"""Kernels in explicit vectors, for loops whose registers the auto-vectoriser will not block.

The body of such a kernel is a Python function that runs once, at compile time. Its operators emit
LLVM instructions, and its Python loops unroll. LLVM splits a vector to suit any processor.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import intrinsic

from mpemu._kernels.primitives import Intrinsic, Values

# One cache line: a register of AVX-512, two of AVX2 or four of NEON.
VECTOR_BYTES = 64

Operand: TypeAlias = "Value | float"
_INDEX = ir.IntType(32)
_FLOATS = {32: ir.FloatType(), 64: ir.DoubleType()}
_BODIES: dict[str, Callable[..., None]] = {}


def _binary(on_integers: str, on_floats: str = "") -> Callable[["Value", Operand], "Value"]:
    def method(self: "Value", other: Operand) -> "Value":
        build = getattr(self.builder, on_floats if self.is_float else on_integers)
        return self._new(build(*self._with(other)))

    return method


def _comparison(symbol: str) -> Callable[["Value", Operand], "Value"]:
    def method(self: "Value", other: Operand) -> "Value":
        build = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self._new(build(symbol, *self._with(other)))

    return method


class Value:
    """A scalar or a vector in a kernel. A scalar or a Python number is spread to meet a vector.

    Integers wrap around, ``>>`` shifts zeros in, and a comparison with NaN is false.
    """

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder, self.code = builder, code
        self.lanes: int = getattr(code.type, "count", 1)
        self._element = getattr(code.type, "element", code.type)
        self.is_float = not isinstance(self._element, ir.IntType)
        self.width: int = getattr(self._element, "width", 32 << (self._element != _FLOATS[32]))

    __add__, __sub__ = _binary("add", "fadd"), _binary("sub", "fsub")
    __mul__, __truediv__ = _binary("mul", "fmul"), _binary("", "fdiv")
    __floordiv__, __mod__ = _binary("udiv"), _binary("urem")
    __and__, __or__, __xor__ = _binary("and_"), _binary("or_"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("lshr")
    __lt__, __gt__, equals, differs = map(_comparison, ("<", ">", "==", "!="))

    def __bool__(self) -> bool:
        raise TypeError("a value in a kernel is not known at compile time")

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        return self.call("fabs")

    def _new(self, code: ir.Value) -> "Value":
        return Value(self.builder, code)

    def _of(self, element: ir.Type) -> ir.Type:
        return element if self.lanes == 1 else ir.VectorType(element, self.lanes)

    def _with(self, *others: Operand) -> list[ir.Value]:
        values = [self, *(x if isinstance(x, Value) else self.constant(x) for x in others)]
        return [x.spread(max(y.lanes for y in values)).code for x in values]

    def constant(self, *numbers: float) -> "Value":
        """Return a scalar, or a vector of several numbers, with this type of element."""
        if len(numbers) == 1:
            return self._new(self._element(numbers[0]))
        return self._new(ir.VectorType(self._element, len(numbers))(list(numbers)))

    def spread(self, lanes: int) -> "Value":
        if lanes == self.lanes:
            return self
        empty = ir.VectorType(self._element, lanes)(ir.Undefined)
        first = self.builder.insert_element(empty, self.code, _INDEX(0))
        return self._new(self.builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, lanes)(0)))

    def to_bits(self) -> "Value":
        return self._new(self.builder.bitcast(self.code, self._of(ir.IntType(self.width))))

    def from_bits(self) -> "Value":
        return self._new(self.builder.bitcast(self.code, self._of(_FLOATS[self.width])))

    def resized(self, width: int) -> "Value":
        """Cut an integer short, or extend its sign. So a true condition becomes -1."""
        resize = self.builder.trunc if width < self.width else self.builder.sext
        return self._new(resize(self.code, self._of(ir.IntType(width))))

    def trailing_zeros(self) -> "Value":
        return self._new(self.builder.cttz(self.code, cgutils.false_bit))

    def set_bits(self) -> "Value":
        return self._new(self.builder.ctpop(self.code))

    def where(self, condition: "Value", otherwise: Operand) -> "Value":
        *choices, chosen = self._with(otherwise, condition)
        return self._new(self.builder.select(chosen, *choices))

    def at_least(self, other: "Value") -> "Value":
        """Return the larger, or `other` if one is NaN."""
        return self.where(self > other, other)

    def at_most(self, other: "Value") -> "Value":
        return self.where(self < other, other)

    def call(self, name: str, *others: Operand) -> "Value":
        """Apply one of LLVM's functions of floats, such as fma, trunc, rint or copysign."""
        operands = self._with(*others)
        kind = operands[0].type
        vector = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(kind, [kind] * len(operands)),
            f"llvm.{name}.{vector}f{self.width}",
        )
        return self._new(self.builder.call(function, operands))


class Variables:
    """Values that change in a loop. LLVM keeps them in registers."""

    def __init__(self, values: Sequence[Value]) -> None:
        self._builder = values[0].builder
        self._slots = [cgutils.alloca_once_value(self._builder, x.code) for x in values]

    def get(self) -> list[Value]:
        return [Value(self._builder, self._builder.load(slot)) for slot in self._slots]

    def set(self, values: Sequence[Value]) -> None:
        for x, slot in zip(values, self._slots, strict=True):
            self._builder.store(x.code, slot)


class Memory:
    """A contiguous array in a kernel, indexed as if it were flat."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, shape: Sequence[Value] = ()) -> None:
        self._builder, self._data, self.shape = builder, data, shape

    @classmethod
    def on_stack(cls, like: Value, count: int) -> "Memory":
        """Allocate room for `count` vectors such as `like`."""
        data = cgutils.alloca_once(like.builder, like.code.type, count)
        return cls(like.builder, like.builder.bitcast(data, like.code.type.element.as_pointer()))

    def _address(self, at: Value | int, lanes: int) -> ir.Value:
        index = at.code if isinstance(at, Value) else _INDEX(at)
        address = self._builder.gep(self._data, [index], inbounds=True)
        kind = self._data.type.pointee
        kind = ir.VectorType(kind, lanes) if lanes > 1 else kind
        return self._builder.bitcast(address, kind.as_pointer())

    def load(self, at: Value | int, lanes: int = 1) -> Value:
        return Value(self._builder, self._builder.load(self._address(at, lanes), align=4))

    def store(self, at: Value, x: Value) -> None:
        self._builder.store(x.code, self._address(at, x.lanes), align=4)


@contextmanager
def loop(start: Value | int, stop: Value, step: Value | int = 1) -> Iterator[Value]:
    """Emit the body of a ``with`` as a loop over a range."""
    last, first, stride = stop._with(start, step)
    with cgutils.for_range_slice(stop.builder, first, last, stride) as (index, _):
        yield Value(stop.builder, index)


def register(body: Callable[..., None], *parts: object) -> str:
    """Return the name by which `emit` finds ``body(*parts, *arguments)``.

    Numba's cache hashes what a kernel closes over, and a name is the same in every process.
    """
    name = f"{body.__module__}.{body.__name__}{parts}"
    _BODIES[name] = partial(body, *parts)
    return name


@intrinsic(prefer_literal=True)
def emit(typing_context: object, name: types.StringLiteral, arguments: types.Tuple) -> Intrinsic:
    """Run a registered body on a tuple of contiguous arrays and integers."""

    def generate(context: Context, builder: ir.IRBuilder, call: Signature, values: Values) -> None:
        def wrapped(kind: types.Type, code: ir.Value) -> Value | Memory:
            if not isinstance(kind, types.Array):
                return Value(builder, code)
            array = context.make_array(kind)(context, builder, code)
            shape = [Value(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
            return Memory(builder, array.data, shape)

        codes = cgutils.unpack_tuple(builder, values[1])
        _BODIES[name.literal_value](*map(wrapped, arguments, codes))

    return types.void(name, arguments), generate
