"""Operations that Python lacks, for kernels: bit casts, FMA, raw pointers, wrapping integers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from llvmlite.ir import Block, IntType, IRBuilder, MDValue, Value
from numba import types
from numba.core.base import BaseContext as Context
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, overload, register_jitable, type_callable

import mpemu._rounding as _rounding
from mpemu._rounding import GAMMA, MIX_1, MIX_2, REST_BITS

Function = TypeVar("Function", bound=Callable[..., object])
Values = Sequence[Value]
# The types of a call, and what generates its code.
Intrinsic = tuple[Signature, Callable[[Context, IRBuilder, Signature, Values], Value]]

# Kernels allocate nothing, so they need no reference counts, which would stop vectorisation.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE = {**OPTIONS, "forceinline": True}


def inline(function: Function) -> Function:
    """Let kernels call `function`, and inline it into them. It stays a Python function too."""
    return register_jitable(**_INLINE)(function)


def outline(function: Function) -> Function:
    """Let kernels call `function`, and leave it to the compiler whether to inline it."""
    return register_jitable(**OPTIONS)(function)


def _cast(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
    return builder.bitcast(values[0], context.get_value_type(call.return_type))


@intrinsic
def to_bits(typing_context: object, x: Type) -> Intrinsic:
    return types.int64(types.float64), _cast


@intrinsic
def from_bits(typing_context: object, bits: Type) -> Intrinsic:
    return types.float64(types.int64), _cast


@intrinsic
def fused(typing_context: object, a: Type, b: Type, c: Type) -> Intrinsic:
    """Return a·b + c with one rounding. Without the instruction, LLVM calls the C library."""

    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return builder.fma(*values)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _address(typing_context: object, array: Type, offset: Type) -> Intrinsic:
    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.gep(data, [values[1]], inbounds=True)

    return types.CPointer(array.dtype)(array, types.int64), generate


@overload(_rounding.pointer, jit_options=_INLINE, strict=False)
def _pointer(array: Type, offset: Type) -> Callable[..., object]:
    return lambda array, offset: _address(array, offset)


@intrinsic
def _select(typing_context: object, condition: Type, a: Type, b: Type) -> Intrinsic:
    def generate(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(a)
    return kind(types.boolean, kind, kind), generate


@overload(_rounding.choose, jit_options=_INLINE, strict=False)
def _choose(condition: Type, a: Type, b: Type) -> Callable[..., object]:
    return lambda condition, a, b: _select(condition, a, b)


def interleave(count: int) -> None:
    """As a loop's last statement, ask for `count` vectors in each turn.

    LLVM takes one if the loop has many constants, and a long chain of operations then stalls.
    """


@type_callable(interleave)
def _type_interleave(context: object) -> Callable[[Type], Type | None]:
    return lambda count: types.none if isinstance(count, types.IntegerLiteral) else None


@lower_builtin(interleave, types.IntegerLiteral)
def _interleave(context: Context, builder: IRBuilder, call: Signature, values: Values) -> Value:
    module, count = builder.module, IntType(32)(call.args[0].literal_value)

    def branch(target: Block) -> Value:
        # LLVM reads a loop's hints from the jump that closes it, which Numba emits next.
        del builder.branch
        jump, hints = builder.branch(target), MDValue(module, [], str(len(module.metadata)))
        hints.operands = (hints, module.add_metadata(["llvm.loop.interleave.count", count]))
        jump.set_metadata("llvm.loop", hints)
        return jump

    builder.branch = branch
    return context.get_dummy_value()


@overload(_rounding.draw, jit_options=_INLINE, strict=False)
def _draw(key: Type, n: Type) -> Callable[..., object]:
    word = np.uint64
    gamma, mix_1, mix_2 = word(GAMMA), word(MIX_1), word(MIX_2)

    def draw(key: int, n: int) -> int:
        z = word(key) + word(n) * gamma
        z = (z ^ (z >> word(30))) * mix_1
        z = (z ^ (z >> word(27))) * mix_2
        return np.int64((z ^ (z >> word(31))) >> word(64 - REST_BITS))

    return draw


pointer = _rounding.pointer
choose = _rounding.choose
load_rule = inline(_rounding.load_rule)
random_threshold = inline(_rounding.random_threshold)
steps_up = inline(_rounding.steps_up)
is_odd = inline(_rounding.is_odd)
flipped_bit = inline(_rounding.flipped_bit)
