"""Matrix products in vector registers: when the kernel of `gemm` is right, and what it is given."""

import math
from functools import partial
from itertools import accumulate

import numpy as np

from mpemu._engine.accumulator import Accumulator
from mpemu._engine.panels import Product, in_panels
from mpemu._engine.storage import DOUBLE
from mpemu._format import Format
from mpemu._kernels.build import compiled
from mpemu._kernels.gemm import gemm, tile_height
from mpemu._kernels.lanes import Method
from mpemu._kernels.loops import TERM_DRAWS
from mpemu._rounding import NEVER

_LANES = {np.dtype(np.float32): Format(24, 127), np.dtype(np.float64): Format(53, 1023)}
# Roughly the nanoseconds that one term takes, to decide when threads pay.
_COST = {"native": 0.02, "nearest": 0.1}
_OTHER_COST = 0.3
# The binades of room above a saturating format. The products of fp4 and fp6 all fit in them.
_HEADROOM = 8


def _least_binade(x: np.ndarray) -> float:
    """Return ⌊log₂⌋ of the least magnitude that is not zero, or a large number if there is none."""
    doubled = np.asarray(x, np.float64).view(np.uint64) << np.uint64(1)
    # Zeros wrap around to the top.
    doubled -= np.uint64(1)
    field = (int(doubled.min()) + 1) >> 53
    return field - 1023 if field else -math.inf


def _plan(
    accumulator: Accumulator, a: np.ndarray, b: np.ndarray
) -> tuple[np.dtype, Method, float] | None:
    """Choose the narrowest lanes that are right, the method, and the factor that scales `a`."""
    policy, own = accumulator.engine.policy, accumulator.own.policy.format
    fmt, rounding, summation = policy.format, policy.rounding, accumulator.summation
    for dtype, lane in _LANES.items():
        if fmt == lane and rounding == "nearest" and accumulator.members:
            return dtype, Method(8 * dtype.itemsize, summation, accumulator.fused), 1.0
    if fmt.t == 1:
        return None
    least_a, least_b = _least_binade(a), _least_binade(b)
    # Every product, and so every sum and every rounded value, is a multiple of 2^quantum.
    quantum = least_a + least_b - 2 * (own.t - 1)
    underflows = quantum < fmt.emin
    largest, *beyond = policy.limits()
    saturates = all(x == largest for x in beyond)
    for dtype, lane in _LANES.items():
        cut, width = lane.t - fmt.t, 8 * dtype.itemsize
        # The lanes overflow from the format's last binade on. To nearest, they multiply by 2^cut.
        scale = lane.emax + 1 - fmt.emax - (cut if rounding == "nearest" else 0)
        scale -= _HEADROOM if saturates else 0
        if (
            2 * max(fmt.t, own.t) + 2 <= lane.t
            and min(least_a + scale, least_b, quantum + scale, scale) >= lane.emin
            and max(scale, fmt.emin + scale) < lane.emax
            and (fmt.subnormals or not underflows)
            and (width == 64 or not policy.is_random)
            and (policy.random_bits or 0) < cut
        ):
            # Rounding down is rounding up with the signs reversed, the signs of zeros included.
            sign, mode = (-1.0, "up") if rounding == "down" else (1.0, rounding)
            few_bits = policy.random_bits is not None
            flags = underflows, few_bits, saturates
            return (
                dtype,
                Method(width, summation, accumulator.fused, mode, *flags),
                math.ldexp(sign, scale),
            )
    return None


@np.errstate(all="ignore")
def tiled_product(
    accumulator: Accumulator, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, int] | None:
    """Return a @ b and the number of its first draw, or None if the kernel does not serve.

    The operands are stacks of matrices that are not empty. Only the finite results are right.
    """
    engine = accumulator.engine
    if engine.storage is not DOUBLE or engine.instrumented:
        return None
    if (plan := _plan(accumulator, a, b)) is None:
        return None
    (dtype, method, scale), policy = plan, engine.policy
    product, right = Product(a, b, dtype), in_panels(b, dtype)
    scaled = a if method.rounding == "native" else a * scale
    left = np.asarray(scaled, dtype, order="C").reshape(-1, *a.shape[-2:])
    if method.rounding not in ("native", "nearest"):
        # Adding to the bits of a NaN could carry its payload into a number, and saturation would
        # hide a factor that the lanes do not hold.
        for x in (left, right):
            x[~np.isfinite(x)] = np.nan
    terms, columns = b.shape[-2:]
    levels = list(accumulate(accumulator.levels(terms), initial=0))
    first = engine.reserve(product.result.size * levels[-1] * TERM_DRAWS)
    words = [
        _LANES[dtype].t - policy.format.t,
        NEVER >> (policy.random_bits or 0),
        accumulator.block_size,
        engine.stream.key if engine.stream else 0,
        first,
        columns,
        accumulator.band_height(terms, columns) or 1,
        levels[-1] * TERM_DRAWS,
        *levels,
    ]
    limits = (abs(scale) * np.array([policy.format.tiny, policy.format.max], float)).astype(dtype)
    height = tile_height(method, a.shape[-2])
    kernel = partial(compiled(gemm, dtype, method, height), np.array(words, np.int64), limits)
    product.run(kernel, height, _COST.get(method.rounding, _OTHER_COST), left, right)
    totals = np.asarray(product.result, np.float64, order="C")
    if scale != 1:
        totals *= 1 / scale
    if not policy.format.signed_zero:
        totals += 0.0
    return totals, first
