"""The loop for large arrays: round a block as if nothing overflowed, and redo it if something did.

The first pass is compiled for one kind of mode, so it does less than half the work of the second.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from mpemu._kernels import scaled
from mpemu._kernels.interface import Kernel, ScalarOps
from mpemu._kernels.loops import BLOCK
from mpemu._kernels.primitives import inline, load_rule, pointer, to_bits
from mpemu._rounding import GAMMA, Policy, Rule, draw

Rounding = Callable[[Rule, float, float, int], float]

_GAMMA = np.uint64(GAMMA)
_LEAST, _GREATEST = 2.0**-scaled.REACH, 2.0**scaled.REACH


def rounding_for(policy: Policy) -> Rounding:
    """Choose the quickest of `scaled`'s ways to round that gives the policy's bits, or NaN."""
    if not policy.is_random:
        return scaled.directed if policy.rounding in ("up", "down", "zero") else scaled.by_parity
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
) -> Kernel:
    """Replace an uninstrumented `loops.elementwise`: try `rounding`, then `ops` where it fails.

    If `ops` is not `scaled`, the operands may be out of its reach, and they are checked too.
    """
    pair, operation, checks = scaled.PAIRS[name], getattr(ops, name), ops is not scaled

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
            state, failed = np.uint64(rule.key) + np.uint64(first + at) * _GAMMA, 0
            for i in range(count):
                x, y, z = np.float64(xs[i]), np.float64(ys[i]), np.float64(zs[i])
                high, low = pair(rule, x, y, z)
                result[i] = rounded = rounding(rule, high, low, draw(state, 0))
                state += _GAMMA
                failed |= largest - to_bits(abs(rounded))
                if checks:
                    failed |= _out_of_reach(x) | _out_of_reach(y) | _out_of_reach(z)
            for i in range(count if failed < 0 else 0):
                if arity == 1:
                    result[i] = operation(rule, np.float64(xs[i]), first + at + i)
                elif arity == 2:
                    result[i] = operation(rule, xs[i], ys[i], first + at + i)
                else:
                    result[i] = operation(rule, xs[i], ys[i], zs[i], first + at + i)

    return kernel, f"w c1 i {source} {source} {source} o1 i i"
