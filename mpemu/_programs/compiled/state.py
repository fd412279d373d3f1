"""What compiled code shares with Python: its scalars, and the state of one call in memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext as Context
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy import ndarray

from mpemu._kernels.attempt import Rounding
from mpemu._kernels.interface import Kernel, Rounder
from mpemu._kernels.primitives import Intrinsic, from_bits, inline, load_rule, outline, to_bits
from mpemu._kernels.scaled import PAIRS, directed
from mpemu._rounding import REST_BITS, Rule, draw

#: A pointer to the 64-bit words below.
State: TypeAlias = ndarray

# The draws taken, the loop iterations made, and the address of the Python function that answers.
DRAWS, ITERATIONS, ANSWER = range(3)
# The format holds all integers up to EXACT. A function's float64 value is trusted to SLACK last
# places, or not at all if that is 0.
EXACT, SLACK = 3, 4
# Three words each: the two operands of a request, and its result.
OPERANDS, RESULT = 5, 11
# Three words for each kernel: its address, and those of its rule's words and limits.
KERNELS = 14
ADD, SUBTRACT, MULTIPLY, DIVIDE, SQRT, CONVERT, QUOTIENT, COMPARAND = range(8)
# Three words for each site: its value, if it is a constant that has been asked for.
CONSTANTS = KERNELS + 3 * 8

# The kinds of scalar. NUMPY and BOOL are flags beside INTEGER. An unassigned variable has kind 0.
INTEGER, NUMPY, BOOL, NUMBER, PLAIN, NONE = 1, 2, 4, 8, 16, 32
# What can be asked for: the operation of the site, or one of the others in `call.REQUESTS`.
OWN, ROUND, INDEX, BOUNDS, STORE, LENGTH, SIGNALS = range(7)


class Scalar(NamedTuple):
    """An integer `i`, a number `x` of the format, or a plain float `x` that site `i` rounds.

    The kind is a run-time value because a variable may change it, as in ``total = 0``. The compiler
    removes the tests of a kind that it knows.
    """

    kind: int
    i: int
    x: float


class RequestError(Exception):
    """Ends compiled code after a request has raised an exception."""


_SCALAR = types.NamedTuple((types.int64, types.int64, types.float64), Scalar)
_KERNEL = (types.int64, types.int64, types.float64, types.float64, types.int64)
_Values: TypeAlias = Sequence[ir.Value]


@intrinsic
def scalar(typing_context: object, kind: Type, i: Type, x: Type) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, _: Signature, given: _Values) -> ir.Value:
        return context.make_tuple(builder, _SCALAR, given)

    return _SCALAR(*_SCALAR.types), generate


@intrinsic
def memory(typing_context: object, address: Type, like: Type) -> Intrinsic:
    """Return a pointer to values of the type of `like`."""
    kind = types.CPointer(types.unliteral(like))

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, given: _Values) -> ir.Value:
        return builder.inttoptr(given[0], context.get_value_type(kind))

    return kind(types.int64, like), generate


@intrinsic
def _array(typing_context: object, start: Type) -> Intrinsic:
    """Return an array of which only the start is known, which is all that `load_rule` needs."""
    kind = types.Array(start.dtype, 1, "C")

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, given: _Values) -> ir.Value:
        array = context.make_array(kind)(context, builder)
        array.data = given[0]
        return array._getvalue()

    return kind(start), generate


@intrinsic
def _call_kernel(typing_context: object, address: Type, arguments: Type) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, _: Signature, given: _Values) -> ir.Value:
        kind = context.call_conv.get_function_type(types.float64, _KERNEL)
        kernel = builder.inttoptr(given[0], kind.as_pointer())
        values = [builder.extract_value(given[1], k) for k in range(len(_KERNEL))]
        return context.call_conv.call_function(builder, kernel, types.float64, _KERNEL, values)[1]

    return types.float64(types.int64, types.Tuple(_KERNEL)), generate


@intrinsic
def _call_python(typing_context: object, address: Type, request: Type) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, _: Signature, given: _Values) -> ir.Value:
        kind = ir.FunctionType(ir.VoidType(), [given[1].type])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), given[1:])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@inline
def by_pattern(rule: Rule, high: float, low: float, bits: int) -> float:
    """Round a normal number stochastically, by a carry in its bit pattern, or else give NaN.

    For one number this takes a third of the instructions of `scaled.by_leading_bits`. The carry
    comes if the dropped bits exceed the draw's leading bits. `low` and the draw's other bits are
    worth less than one unit each, so they matter only if the two differ by at most 1.
    """
    dropped = 53 - rule.t
    mask = (1 << dropped) - 1
    total = to_bits(high) + mask - (bits >> (REST_BITS - dropped))
    is_normal = from_bits((rule.emin + 1023) << 52) < abs(high) < math.inf
    return from_bits(total & ~mask) if is_normal and (total + 2) & mask > 2 else math.nan


def scalar_kernel(
    ops: Rounder[float], instrumented: bool, name: str, first: Rounding | None
) -> Kernel:
    """One operation, called by its address so that a program is compiled once for all formats.

    As in `attempt`, the quicker rounding `first` is tried, and `ops` does what that cannot.
    """
    operation, is_unary = getattr(ops, name), name in ("convert", "sqrt")

    pair, attempts, first = PAIRS[name], first is not None, first or directed

    def kernel(words: int, limits: int, a: float, b: float, n: int) -> float:
        rule = load_rule(_array(memory(words, n)), _array(memory(limits, a)), instrumented)
        if attempts:
            high, low = pair(rule.cancels_to_negative, a, b, b)
            result = first(rule, high, low, draw(rule.key, n))
            if abs(result) <= rule.largest:
                return result
        if is_unary:
            return operation(rule, a, n)
        return operation(rule, a, b, n)

    return kernel, "i i e e i"


@inline
def rounding(state: State, kernel: int, a: float, b: float) -> float:
    """Apply a kernel with the next draw, which is not used up."""
    at = KERNELS + 3 * kernel
    return _call_kernel(state[at], (state[at + 1], state[at + 2], a, b, state[DRAWS]))


@inline
def operate(state: State, kernel: int, a: float, b: float) -> Scalar:
    result = rounding(state, kernel, a, b)
    state[DRAWS] += 1
    return scalar(NUMBER, 0, result)


@outline
def ask(state: State, site: int, request: int, a: Scalar, b: Scalar) -> Scalar:
    """Have the runtime of the uncompiled program do what compiled code does not."""
    state[OPERANDS], state[OPERANDS + 1], state[OPERANDS + 2] = a.kind, a.i, to_bits(a.x)
    state[OPERANDS + 3], state[OPERANDS + 4], state[OPERANDS + 5] = b.kind, b.i, to_bits(b.x)
    state[RESULT] = 0
    _call_python(state[ANSWER], 8 * site + request)
    if state[RESULT] == 0:
        raise RequestError
    return scalar(state[RESULT], state[RESULT + 1], from_bits(state[RESULT + 2]))


@inline
def keep(state: State, site: int, a: Scalar) -> Scalar:
    """Make `a` the value of a site. This stands for ``:=``, on which Numba is unreliable."""
    at = CONSTANTS + 3 * site
    state[at], state[at + 1], state[at + 2] = a.kind, a.i, to_bits(a.x)
    return a


@inline
def constant(state: State, site: int) -> Scalar:
    """Return the value of a site, which is asked for at its first use, when it takes its draws."""
    at = CONSTANTS + 3 * site
    if state[at] == 0:
        keep(state, site, ask(state, site, OWN, scalar(NONE, 0, 0.0), scalar(NONE, 0, 0.0)))
    return scalar(state[at], state[at + 1], from_bits(state[at + 2]))


@inline
def iterated(state: State, site: int) -> None:
    """Let Python handle its signals now and then, so that Ctrl-C ends an endless loop."""
    state[ITERATIONS] += 1
    if state[ITERATIONS] & (2**20 - 1) == 0:
        ask(state, site, SIGNALS, scalar(NONE, 0, 0.0), scalar(NONE, 0, 0.0))
