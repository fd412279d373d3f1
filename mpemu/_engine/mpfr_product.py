"""Matrix products in formats beyond fp128, with MPFR's operations in place of Python's integers."""

import gmpy2
import numpy as np

from mpemu._engine.accumulator import Accumulator
from mpemu._number import FINITE, Exact

_MODES = {
    "nearest": gmpy2.RoundToNearest,
    "zero": gmpy2.RoundToZero,
    "up": gmpy2.RoundUp,
    "down": gmpy2.RoundDown,
}


def _to_mpfr(x: Exact) -> object:
    return gmpy2.mpfr(f"{'-' * x.negative}{x.man:x}p{x.exp}", max(x.man.bit_length(), 2), 16)


def mpfr_product(accumulator: Accumulator, a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """Return a @ b, summed from left to right; or None where MPFR might round in another way.

    In these four modes it rounds as the engine does, except near the ends of the format's range.
    So its own range is set a binade narrower, and its flags tell if any value left that.
    """
    policy, fmt = accumulator.engine.policy, accumulator.engine.policy.format
    if policy.rounding not in _MODES or accumulator.engine.instrumented or fmt.t < 2:
        return None
    a, b = accumulator.enter(a), accumulator.enter(b)
    if any(x.kind != FINITE for x in (*a.flat, *b.flat)):
        return None
    with gmpy2.context():  # not the caller's, whose range might be narrow
        left, right = (np.frompyfunc(_to_mpfr, 1, 1)(x) for x in (a, b))
    # MPFR's significands lie in [1/2, 1), so its exponents are one more than ours.
    limits = {"emin": fmt.emin + 2, "emax": fmt.emax}
    with gmpy2.context(precision=fmt.t, round=_MODES[policy.rounding], **limits):
        if accumulator.fused:
            totals = left[:, :1] * right[0]
            for k in range(1, len(right)):
                totals = np.frompyfunc(gmpy2.fma, 3, 1)(left[:, k, None], right[k], totals)
        else:
            totals = left @ right
        if gmpy2.get_context().underflow or gmpy2.get_context().overflow:
            return None

    def to_exact(x: gmpy2.mpfr) -> Exact:
        man, exp = map(int, x.as_mantissa_exp()) if x else (0, 0)
        return Exact(gmpy2.is_signed(x) and (man != 0 or fmt.signed_zero), abs(man), exp)

    return np.frompyfunc(to_exact, 1, 1)(totals)
