"""A sampled estimate of the Hessian's Lipschitz constant near x*."""

import numpy as np
from mpmath import mpf

from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.minimiser import Minimiser

_POWER_STEPS = 4
# The shortest probe, in bits below x*: long enough for a float64 Hessian to show the change.
_SHORT_PROBE_BITS = 24


def sample_lipschitz(minimiser: Minimiser) -> mpf:
    """Return the largest ‖H(x) − H*‖ / ‖x − x*‖ found within the radius of assumption (3.6).

    Short probes from two directions climb to the direction in which H changes fastest, by the
    power method on the third derivative. That gives a radius, and probes at that distance, both
    ways, show whether H changes faster farther out. The result is a lower estimate of L_H, and is
    infinite if a probe leaves the domain of f.
    """
    x, H, reference = minimiser
    ctx, centre = reference.ctx, reference.approx_hessian(x)
    size = H.scaled_norm(x) or min(H.scale)

    def probe(direction: np.ndarray, distance: mpf) -> tuple[mpf, np.ndarray]:
        v = reference.point(direction)
        v = v * max(ctx.ldexp(size, -_SHORT_PROBE_BITS) / H.scaled_norm(v), distance / norm(ctx, v))
        there = reference.approx_hessian(x + v)
        if not (all_finite(there) and all_finite(centre)):
            return ctx.inf, direction
        change = Hessian(ctx, there - centre)
        return change.norm / norm(ctx, v), change.dominant_direction

    found = []
    for direction in (H.dominant_direction, np.random.default_rng(0).standard_normal(len(x))):
        for _ in range(_POWER_STEPS):
            slope, following = probe(direction, 0)
            found.append((slope, direction))
            direction = following
    steepest, direction = max(found, key=lambda pair: pair[0])
    if ctx.isinf(steepest):
        return steepest
    radius = norm(ctx, x) or ctx.one
    if steepest:
        radius = min(radius, 1 / (8 * steepest * H.inverse_norm))
    return max(steepest, probe(direction, radius)[0], probe(-direction, radius)[0])
