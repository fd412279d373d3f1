"""The loop for large arrays: round a block as if nothing went wrong, and mend it if something did.

It is compiled for one kind of mode, and does less than half the work of `scaled`'s operations.
It spares `nearest`'s their test for overflow.
"""

import math

import numpy as np
from numpy import ndarray

from mpemu._kernels import nearest, scaled
from mpemu._kernels.interface import Kernel, Rounder, ScalarOps
from mpemu._kernels.loops import BLOCK
from mpemu._kernels.primitives import inline, interleave, load_rule, pointer, to_bits
from mpemu._kernels.scaled import Rounding
from mpemu._rounding import GAMMA, Policy, draw

_GAMMA = np.uint64(GAMMA)
_LEAST, _GREATEST = 2.0**-scaled.REACH, 2.0**scaled.REACH


def parts_for(policy: Policy, name: str, ops: Rounder = scaled) -> tuple[Rounding, bool]:
    """Return the last two arguments of `attempted`."""
    is_sum = name in ("add", "subtract", "fma")
    return _rounding_for(ops, policy), is_sum and policy.rounding == "down"


def _rounding_for(ops: Rounder, policy: Policy) -> Rounding:
    """Choose the quickest way to round that gives the policy's bits, or NaN."""
    if ops is nearest:
        # Those who saturate let values overflow all the time, as in a block format.
        return nearest.saturating if policy.saturate else nearest.unlimited
    if not policy.is_random:
        return scaled.DIRECTED.get(policy.rounding, scaled.by_parity)
    # With fewer random bits, or a longer t, the leading bits would too often leave a doubt.
    is_plain = policy.rounding == "stochastic" and policy.random_bits is None
    return scaled.by_leading_bits if is_plain and policy.format.t <= 36 else scaled.at_random


@inline
def _out_of_reach(x: float) -> int:
    """Return a negative number unless x is zero or within 2^±`REACH`."""
    size = to_bits(abs(x))
    return (to_bits(_GREATEST) - size) | ((size - to_bits(_LEAST)) & -size)


def attempted(
    ops: ScalarOps[float],
    instrumented: bool,
    name: str,
    arity: int,
    source: str,
    rounding: Rounding,
    down: bool,
) -> Kernel:
    """Replace an uninstrumented `loops.elementwise`, in up to three passes over each block.

    The first applies `rounding`. The second deals with overflow. The third does the block again
    with `ops`, if `rounding` left a doubt or an operand was out of `scaled`'s reach.
    """
    pair, operation, limited = scaled.PAIRS[name], getattr(ops, name), scaled.limited
    reach = 0 if ops in (nearest, scaled) else -1  # a mask that lets the compiler drop the check
    may_redo = bool(reach) or rounding is scaled.by_leading_bits

    def kernel(
        words: ndarray, limits: ndarray, first: int,
        a: ndarray, b: ndarray, c: ndarray, out: ndarray, start: int, stop: int,
    ) -> None:  # fmt: skip
        rule = load_rule(words, limits, False)
        largest = to_bits(rule.largest)
        for at in range(start, stop, BLOCK):
            xs = pointer(a, at if a.size == out.size else 0)
            ys = pointer(b, at if b.size == out.size else 0) if arity > 1 else xs
            zs = pointer(c, at if c.size == out.size else 0) if arity > 2 else ys
            result, count = pointer(out, at), min(BLOCK, stop - at)
            # Stepping the generator's state saves one of the three multiplications of a draw.
            state = np.uint64(rule.key) + np.uint64(first + at) * _GAMMA
            # These turn negative, which costs less than a flag in vector registers.
            beyond, failed = 0, 0
            for i in range(count):
                x, y, z = np.float64(xs[i]), np.float64(ys[i]), np.float64(zs[i])
                high, low = pair(down, x, y, z)
                result[i] = rounded = rounding(rule, high, low, draw(state, 0))
                state += _GAMMA
                beyond |= largest - to_bits(abs(rounded))
                failed |= reach & (_out_of_reach(x) | _out_of_reach(y) | _out_of_reach(z))
                interleave(2)
            for i in range(count if beyond < 0 else 0):
                high, _ = pair(down, np.float64(xs[i]), np.float64(ys[i]), np.float64(zs[i]))
                failed |= -int(math.isnan(result[i]) & math.isfinite(high))
                result[i] = limited(rule, result[i], high)
            for i in range(count if may_redo and failed < 0 else 0):
                if arity == 1:
                    result[i] = operation(rule, np.float64(xs[i]), first + at + i)
                elif arity == 2:
                    result[i] = operation(rule, xs[i], ys[i], first + at + i)
                else:
                    result[i] = operation(rule, xs[i], ys[i], zs[i], first + at + i)

    return kernel, f"w c1 i {source} {source} {source} o1 i i"
