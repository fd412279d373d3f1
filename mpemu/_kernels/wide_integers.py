"""Unsigned integers of 128 and 256 bits for kernels, which LLVM turns into word operations.

They wrap around, and have ``+ - * & | ^ << >>`` and the comparisons. The right operand may be an
ordinary integer, which is sign-extended. A shift by the full width or more is undefined.
"""

import operator
from collections.abc import Callable

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpemu._kernels.primitives import Context, Intrinsic, Values


class WideInteger(Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"wide{bits}")


U128, U256 = WideInteger(128), WideInteger(256)
_WORD = ir.IntType(64)


@register_model(WideInteger)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: WideInteger) -> None:
        super().__init__(manager, kind, ir.IntType(kind.bits))


def _define(function: Callable[..., object], instruction: str) -> None:
    compares = not instruction.isidentifier()

    @type_callable(function)
    def infer(context: object) -> Callable[..., Type | None]:
        def result_type(a, b):  # type: ignore[no-untyped-def]
            if isinstance(a, WideInteger) and (a == b or isinstance(b, types.Integer)):
                return types.boolean if compares else a
            return None

        return result_type

    @lower_builtin(function, WideInteger, WideInteger)
    @lower_builtin(function, WideInteger, types.Integer)
    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        a, b = values
        b = b if b.type == a.type else builder.sext(b, a.type)
        if compares:
            return builder.icmp_unsigned(instruction, a, b)
        return getattr(builder, instruction)(a, b)


for _function, _instruction in {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.lshift: "shl",
    operator.rshift: "lshr",
    operator.eq: "==",
    operator.ne: "!=",
    operator.lt: "<",
    operator.gt: ">",
    operator.ge: ">=",
}.items():
    _define(_function, _instruction)


def _resize(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
    (x,), target = values, context.get_value_type(call.return_type)
    if x.type == target:
        return x
    return builder.zext(x, target) if x.type.width < target.width else builder.trunc(x, target)


@intrinsic
def u128(typing_context: object, x: Type) -> Intrinsic:
    """Cut or zero-extend an integer to 128 bits."""
    return U128(x), _resize


@intrinsic
def u256(typing_context: object, x: Type) -> Intrinsic:
    """Zero-extend an integer to 256 bits."""
    return U256(x), _resize


@intrinsic
def low_word(typing_context: object, x: Type) -> Intrinsic:
    """Return the last 64 bits as a signed integer."""
    return types.int64(x), _resize


@intrinsic
def top_bit(typing_context: object, x: Type) -> Intrinsic:
    """Return the position of the leading bit, or -1 for zero."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        zeros = builder.ctlz(values[0], ir.IntType(1)(0))
        return builder.sub(_WORD(zeros.type.width - 1), builder.trunc(zeros, _WORD))

    return types.int64(x), generate


@intrinsic
def shifted_up(typing_context: object, x: Type, count: Type) -> Intrinsic:
    """Return x << count for 256 bits and a count below 64, as one double shift for each word."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        value, shift = values
        wide = value.type
        funnel = builder.module.declare_intrinsic(
            "llvm.fshl", [_WORD], ir.FunctionType(_WORD, [_WORD] * 3)
        )
        result, below = wide(0), _WORD(0)
        for place in range(0, wide.width, 64):
            word = builder.trunc(builder.lshr(value, wide(place)), _WORD)
            moved = builder.zext(builder.call(funnel, [word, below, shift]), wide)
            result, below = builder.or_(result, builder.shl(moved, wide(place))), word
        return result

    return U256(U256, types.int64), generate


@intrinsic
def shifted_product(typing_context: object, a: Type, b: Type, count: Type) -> Intrinsic:
    """Return (a·b) >> count, from the full product."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        left, right, shift = (builder.zext(x, ir.IntType(512)) for x in values)
        return builder.trunc(builder.lshr(builder.mul(left, right), shift), ir.IntType(256))

    return U256(U256, U256, types.int64), generate


@intrinsic
def unwrap(typing_context: object, x: Type) -> Intrinsic:
    """Return the 128 bits that a complex number carries, the real part being the low word."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        wide = ir.IntType(128)
        low, high = (
            builder.zext(builder.bitcast(builder.extract_value(values[0], i), _WORD), wide)
            for i in (0, 1)
        )
        return builder.or_(low, builder.shl(high, wide(64)))

    return U128(types.complex128), generate


@intrinsic
def wrap(typing_context: object, bits: Type) -> Intrinsic:
    """Undo `unwrap`."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        result = context.get_value_type(types.complex128)(ir.Undefined)
        for i in (0, 1):
            word = builder.trunc(builder.lshr(values[0], ir.IntType(128)(64 * i)), _WORD)
            result = builder.insert_value(result, builder.bitcast(word, ir.DoubleType()), i)
        return result

    return types.complex128(U128), generate
