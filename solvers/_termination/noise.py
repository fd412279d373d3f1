"""What gradients at nearby points show, where a wider arithmetic is too dear or of no use."""

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.solvers._magnitudes import FLOAT64_BITS, Magnitudes
from mpemu.solvers._point import Point

_ORDER, _SAMPLES = 4, 3  # fourth differences cancel a cubic, and 7 points give 3 of them
_SPREAD_BITS = 2  # such a difference has 8.4 times the deviation of the noise; a quarter, twice
_ULP_BITS, _MOST_SPACING_BITS = 2, -20  # points are from 4 ulps to a millionth of x apart
_FAR_BITS = 4  # a g that is 16 times its change is clearly neither noise nor rounding


def noise_samples(point: Point, x: Array, g: Array, curvatures: Magnitudes) -> list[Array]:
    """Return samples of the noise in a black box's gradient g at x, from differences along a line.

    Each parameter moves as far as should change its derivative by its own size. If g is noise, it
    will then show as noise, also where it is a step function of x.

    References
    ----------
    J. J. Moré and S. M. Wild, *Estimating computational noise*, 2011.
    """
    wanted = np.minimum(
        point.approx_g.exponents - curvatures.exponents, _sizes(point) + _MOST_SPACING_BITS
    )
    least = point.approx_x.exponents - FLOAT64_BITS + _ULP_BITS
    spacing = _generic(x, np.maximum(wanted, least))
    last = (_ORDER + _SAMPLES) // 2
    gradient = point.context.problem.gradient
    values = np.stack([gradient(x + spacing * k) if k else g for k in range(-last, last + 1)])
    samples = np.ldexp(np.diff(values, _ORDER, axis=0), -_SPREAD_BITS)
    return list(samples) if np.isfinite(samples).all() else []


def is_far_from_stationary(point: Point) -> bool:
    """Whether g stays as it is when the last half of the digits of x change. That costs one g."""
    context = point.context
    if not point.usable:
        return False
    fmt = point.argument.format
    x = Arithmetic(fmt if fmt.t > FLOAT64_BITS else "fp64").array(point.x)
    g = context.problem.gradient(x + _generic(x, _sizes(point) - context.t // 2))
    change = Magnitudes.of(g - x.arithmetic.array(point.g))
    return change.finite and change.log2_norm() < point.approx_g.log2_norm() - _FAR_BITS


def _sizes(point: Point) -> np.ndarray:
    """The exponent of each parameter, now or at the start; that of 1 after a start at 0."""
    start = point.context.approx_start
    return np.maximum(point.approx_x.exponents, np.where(start.fractions == 0, 1, start.exponents))


def _generic(x: Array, exponents: np.ndarray) -> Array:
    """A fixed move in no special direction, with entries of about 2**exponents."""
    random = np.random.default_rng(0)
    fractions = random.uniform(0.5, 1, len(x)) * random.choice((-1, 1), len(x))
    return np.ldexp(x.arithmetic.array(fractions), np.maximum(exponents, x.format.emin))
