"""Unsigned integers of 128 and 256 bits for kernels, which LLVM turns into word operations.

They wrap around, and have ``+ - * & | ^ << >>`` and the comparisons. The right operand may be an
ordinary integer, which is sign-extended. A shift by the full width or more is undefined.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class WideInteger(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"wide{bits}")


U128, U256 = WideInteger(128), WideInteger(256)
_WORD = ir.IntType(64)


@register_model(WideInteger)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: WideInteger) -> None:
        super().__init__(manager, kind, ir.IntType(kind.bits))


def _define(function: Any, instruction: str) -> None:
    compares = not instruction.isidentifier()

    @type_callable(function)
    def infer(context: Any) -> Any:
        def result_type(a, b):  # type: ignore[no-untyped-def]
            if isinstance(a, WideInteger) and (a == b or isinstance(b, types.Integer)):
                return types.boolean if compares else a
            return None

        return result_type

    @lower_builtin(function, WideInteger, WideInteger)
    @lower_builtin(function, WideInteger, types.Integer)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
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


def _resize(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (x,), target = arguments, context.get_value_type(signature.return_type)
    if x.type == target:
        return x
    return builder.zext(x, target) if x.type.width < target.width else builder.trunc(x, target)


@intrinsic
def u128(typing_context: Any, x: Any) -> Any:
    """Cut or zero-extend an integer to 128 bits."""
    return U128(x), _resize


@intrinsic
def u256(typing_context: Any, x: Any) -> Any:
    """Zero-extend an integer to 256 bits."""
    return U256(x), _resize


@intrinsic
def low_word(typing_context: Any, x: Any) -> Any:
    """Return the last 64 bits as a signed integer."""
    return types.int64(x), _resize


@intrinsic
def top_bit(typing_context: Any, x: Any) -> Any:
    """Return the position of the leading bit, or -1 for zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], ir.IntType(1)(0))
        return builder.sub(_WORD(zeros.type.width - 1), builder.trunc(zeros, _WORD))

    return types.int64(x), generate


@intrinsic
def shifted_up(typing_context: Any, x: Any, count: Any) -> Any:
    """Return x << count for 256 bits and a count below 64, as one double shift for each word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, shift = arguments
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
def shifted_product(typing_context: Any, a: Any, b: Any, count: Any) -> Any:
    """Return (a·b) >> count, from the full product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, shift = (builder.zext(x, ir.IntType(512)) for x in arguments)
        return builder.trunc(builder.lshr(builder.mul(left, right), shift), ir.IntType(256))

    return U256(U256, U256, types.int64), generate


@intrinsic
def unwrap(typing_context: Any, x: Any) -> Any:
    """Return the 128 bits that a complex number carries, the real part being the low word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        low, high = (
            builder.zext(builder.bitcast(builder.extract_value(arguments[0], i), _WORD), wide)
            for i in (0, 1)
        )
        return builder.or_(low, builder.shl(high, wide(64)))

    return U128(types.complex128), generate


@intrinsic
def wrap(typing_context: Any, bits: Any) -> Any:
    """Undo `unwrap`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.get_value_type(types.complex128)(ir.Undefined)
        for i in (0, 1):
            word = builder.trunc(builder.lshr(arguments[0], ir.IntType(128)(64 * i)), _WORD)
            result = builder.insert_value(result, builder.bitcast(word, ir.DoubleType()), i)
        return result

    return types.complex128(U128), generate
