"""The operations on scalars. Each takes the draws that it takes in `Runtime`, in the same order."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext as Context
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from mpemu._kernels.primitives import Intrinsic, from_bits, inline, outline, to_bits
from mpemu._programs.compiled.state import (
    ADD,
    BOOL,
    COMPARAND,
    CONSTANTS,
    CONVERT,
    DIVIDE,
    DRAWS,
    EXACT,
    INDEX,
    INTEGER,
    MULTIPLY,
    NUMBER,
    NUMPY,
    OWN,
    PLAIN,
    QUOTIENT,
    ROUND,
    SLACK,
    SQRT,
    SUBTRACT,
    Scalar,
    State,
    ask,
    constant,
    operate,
    rounding,
    scalar,
)  # fmt: skip

#: The outcomes of a comparison. An operator is the set of those for which it holds.
LESS, EQUAL, GREATER, UNORDERED = 1, 2, 4, 8
#: The operators that are compiled for integers only.
ON_INTEGERS = ("floordiv", "mod", "and", "or", "xor", "rshift", "lshift")
_EXACT_IN_FLOAT = 2**53


@intrinsic
def _checked(typing_context: object, kernel: Type, a: Type, b: Type) -> Intrinsic:
    """Add, subtract or multiply integers, and say whether that overflowed."""
    kind = types.Tuple((types.int64, types.boolean))

    def generate(
        context: Context, builder: ir.IRBuilder, _: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        result = builder.sadd_with_overflow(*given[1:])
        for code, make in (SUBTRACT, builder.ssub_with_overflow), (
            MULTIPLY, builder.smul_with_overflow,
        ):  # fmt: skip
            is_meant = builder.icmp_signed("==", given[0], given[0].type(code))
            result = builder.select(is_meant, make(*given[1:]), result)
        return result

    return kind(types.int64, types.int64, types.int64), generate


@outline
def _plain(state: State, site: int, a: Scalar) -> float:
    if a.kind != PLAIN:
        return ask(state, site, ROUND, a, a).x
    before = state[DRAWS]
    value = constant(state, a.i)
    # The runtime rounds zero and NaN anew at each use, and also what is marked by `i`.
    state[DRAWS] = max(state[DRAWS], before + (not abs(a.x) > 0.0))
    if value.i:
        state[CONSTANTS + 3 * a.i] = 0
    return value.x


@inline
def number(state: State, site: int, a: Scalar) -> Scalar:
    """Round a plain float, as `Values.number` does."""
    return scalar(NUMBER, 0, _plain(state, site, a)) if a.kind & ~PLAIN == 0 else a


@inline
def rounded(state: State, site: int, a: Scalar) -> float:
    """Round an operand, as `Array` does."""
    if a.kind == NUMBER:
        return a.x
    if a.kind & INTEGER and -state[EXACT] <= a.i <= state[EXACT]:
        state[DRAWS] += 1
        return float(a.i)
    return _converted(state, site, a)


@outline
def _converted(state: State, site: int, a: Scalar) -> float:
    if a.kind == PLAIN or _fits_float(a):
        return operate(state, CONVERT, a.x if a.kind == PLAIN else float(a.i), 0.0).x
    return ask(state, site, ROUND, a, a).x


@inline
def _fits_float(a: Scalar) -> bool:
    return (a.kind & INTEGER != 0) & (a.i >= -_EXACT_IN_FLOAT) & (a.i <= _EXACT_IN_FLOAT)


@outline
def _floats(state: State, site: int, a: Scalar, b: Scalar) -> tuple[float, float]:
    a, b = number(state, site, a), number(state, site, b)
    return rounded(state, site, a), rounded(state, site, b)


@inline
def arithmetic(state: State, site: int, kernel: int, a: Scalar, b: Scalar) -> Scalar:
    """Apply + - * or /."""
    if a.kind & b.kind & INTEGER:
        if kernel == DIVIDE:
            if _fits_float(a) & _fits_float(b) & (b.i != 0):
                return operate(state, QUOTIENT, float(a.i), float(b.i))
        else:
            result, overflows = _checked(kernel, a.i, b.i)
            if not (overflows or a.kind & b.kind & BOOL):
                return scalar((a.kind | b.kind) & ~BOOL, result, 0.0)
        return ask(state, site, OWN, a, b)
    x, y = (a.x, b.x) if a.kind & b.kind & NUMBER else _floats(state, site, a, b)
    if kernel == DIVIDE and y == 0.0:  # P3109 has a rule of its own for this.
        return ask(state, site, OWN, scalar(NUMBER, 0, x), scalar(NUMBER, 0, y))
    return operate(state, kernel, x, y)


@outline
def on_integers(state: State, site: int, which: int, a: Scalar, b: Scalar) -> Scalar:
    """Apply an operator of `ON_INTEGERS`."""
    i, j, kind = a.i, b.i, (a.kind | b.kind) & ~BOOL
    if a.kind & b.kind & INTEGER:
        if 2 <= which <= 4:
            bits = i & j if which == 2 else i | j if which == 3 else i ^ j
            return scalar(kind | (a.kind & b.kind), bits, 0.0)
        if not a.kind & b.kind & BOOL:
            if which < 2 and j != 0 and j != -1:
                return scalar(kind, i % j if which else i // j, 0.0)
            if which > 4 and 0 <= j < 63 and (which == 5 or i << j >> j == i):
                return scalar(kind, i >> j if which == 5 else i << j, 0.0)
    return ask(state, site, OWN, a, b)


@outline
def _estimated(state: State, site: int, value: float, x: float, y: float) -> Scalar:
    """Round a function of x and y by its float64 `value`, if `loops.rounding_test` would."""
    slack, bits = state[SLACK], to_bits(value)
    if slack and 1e-300 < abs(value) < 1e300:
        result = rounding(state, CONVERT, from_bits(bits - slack), 0.0)
        if result == rounding(state, CONVERT, from_bits(bits + slack), 0.0):
            state[DRAWS] += 1
            return scalar(NUMBER, 0, result)
    return ask(state, site, OWN, scalar(NUMBER, 0, x), scalar(NUMBER, 0, y))


@inline
def real(state: State, site: int, a: Scalar) -> Scalar:
    return scalar(NUMBER, 0, rounded(state, site, number(state, site, a)))


@outline
def elementary(state: State, site: int, function: Callable[[float], float], a: Scalar) -> Scalar:
    x = real(state, site, a).x
    return _estimated(state, site, function(x), x, x)


@outline
def sqrt(state: State, site: int, a: Scalar) -> Scalar:
    return operate(state, SQRT, real(state, site, a).x, 0.0)


@outline
def power(state: State, site: int, a: Scalar, b: Scalar) -> Scalar:
    if a.kind & b.kind & INTEGER:
        is_small = b.i >= 0 and abs(math.pow(float(a.i), float(b.i))) < 2.0**62
        if not is_small or a.kind & b.kind & BOOL:
            return ask(state, site, OWN, a, b)
        result, base, exponent = 1, a.i, b.i
        while exponent:
            result, base, exponent = (
                result * (base if exponent & 1 else 1),
                base * base,
                exponent >> 1,
            )
        return scalar((a.kind | b.kind) & ~BOOL, result, 0.0)
    x, y = _floats(state, site, a, b)
    if y == 2.0:
        return operate(state, MULTIPLY, x, x)
    return _estimated(state, site, math.pow(x, y), x, y)


@inline
def signed(state: State, site: int, negates: bool, a: Scalar) -> Scalar:
    """Return -a or abs(a)."""
    a = number(state, site, a)
    if a.kind == NUMBER:
        if not negates:
            return scalar(NUMBER, 0, abs(a.x))
        # A format has -0 if its rounding keeps it.
        return scalar(NUMBER, 0, -a.x if a.x != 0.0 else rounding(state, CONVERT, -a.x, 0.0))
    if a.kind & ~NUMPY == INTEGER and a.i != -(2**63):
        return scalar(a.kind, -a.i if negates else abs(a.i), 0.0)
    return ask(state, site, OWN, a, a)


@outline
def whole(state: State, site: int, function: Callable[[float], float], a: Scalar) -> Scalar:
    """Return the integer that `function`, such as `np.floor`, makes of a."""
    a = number(state, site, a)
    if a.kind == NUMBER and abs(a.x) < 2.0**62:
        return scalar(INTEGER, np.int64(function(a.x)), 0.0)
    return scalar(INTEGER, a.i, 0.0) if a.kind & INTEGER else ask(state, site, OWN, a, a)


@outline
def classify(
    state: State, site: int, test: Callable[[float], bool], flag: int, a: Scalar
) -> Scalar:
    a = number(state, site, a)
    if a.kind & (NUMBER | INTEGER):
        return scalar(INTEGER | BOOL | flag, 1 if test(a.x) else 0, 0.0)
    return ask(state, site, OWN, a, a)


@inline
def of_numpy(a: Scalar) -> Scalar:
    return scalar(a.kind | NUMPY if a.kind & INTEGER else a.kind, a.i, a.x)


@inline
def boolean(holds: bool) -> Scalar:
    return scalar(INTEGER | BOOL, 1 if holds else 0, 0.0)


@inline
def truth(a: Scalar) -> bool:
    return a.i != 0 if a.kind & INTEGER else a.x != 0.0


@inline
def index(state: State, site: int, a: Scalar) -> int:
    return a.i if a.kind & INTEGER else ask(state, site, INDEX, a, a).i


@outline
def checked_range(state: State, site: int, start: Scalar, stop: Scalar, step: Scalar) -> range:
    """Return a range whose length fits 64 bits."""
    first, last = index(state, site, start), index(state, site, stop)
    if _checked(SUBTRACT, last, first)[1]:
        ask(state, site, OWN, stop, start)
    return range(first, last, index(state, site, step))


@inline
def compare(state: State, site: int, outcomes: int, a: Scalar, b: Scalar) -> Scalar:
    """Compare two results of `number`."""
    if a.kind & b.kind & INTEGER:
        outcome = LESS if a.i < b.i else GREATER if a.i > b.i else EQUAL
        kind = a.kind | b.kind | BOOL
    elif (a.kind == NUMBER or _fits_float(a)) and (b.kind == NUMBER or _fits_float(b)):
        x = a.x if a.kind == NUMBER else rounding(state, COMPARAND, float(a.i), 0.0)
        y = b.x if b.kind == NUMBER else rounding(state, COMPARAND, float(b.i), 0.0)
        outcome = LESS if x < y else GREATER if x > y else EQUAL if x == y else UNORDERED
        kind = INTEGER | NUMPY | BOOL
    else:
        return ask(state, site, OWN, a, b)
    return scalar(kind, 1 if outcome & outcomes else 0, 0.0)


@outline
def extreme(state: State, site: int, outcome: int, values: tuple[Scalar, ...]) -> Scalar:
    """Return `min` or `max`, which is one of `values` as it was given."""
    best, best_key = values[0], number(state, site, values[0])
    for k in range(1, len(values)):
        key = number(state, site, values[k])
        if compare(state, site, outcome, key, best_key).i:
            best, best_key = values[k], key
    return best


#: The kernels of the operators that `arithmetic` applies.
KERNEL_OF = {"add": ADD, "sub": SUBTRACT, "mul": MULTIPLY, "truediv": DIVIDE}
