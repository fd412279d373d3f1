"""The minimiser next to a point, found by refinement and then confirmed."""

from typing import NamedTuple

import numpy as np
from mpmath import mpf

from mpemu import Array
from mpemu._types import ArrayLike
from mpemu.analysis._theory.reference.exact import all_finite, numbers
from mpemu.analysis._theory.reference.hessian import GUARD_BITS, Hessian
from mpemu.analysis._theory.reference.reference import Reference

_MAX_DESCENTS = 100
_MAX_DOUBLINGS = 3
# x* is zero if doubling the precision shrinks it by this many bits.
_VANISHING_BITS = 32
# A component that a step cancels down to this share of the step is tried at zero.
_CANCELLED = 2.0**-10
# The Hessian is kept while steps shrink at this rate, or are too short for float64 to see.
_FAST_RATE, _UNSEEN_BITS = 2.0**-30, 48
# 1/c₁ in Armijo's condition, with Nocedal and Wright's c₁.
_ARMIJO_DIVISOR = 1e4
# So many ratios of steps within this factor are constant; below the last figure the steps converge.
_CONSTANT_RATE_STEPS, _SAME_RATE, _SHRINKING_RATE = 12, 1.001, 0.99

_NO_MINIMUM = {
    "singular": "the Hessian there is singular, so the parameters are not all determined",
    "indefinite": "the stationary point there is a saddle",
    "negative definite": "the stationary point there is a maximum",
}


class NoMinimiser(Exception):
    """There is no isolated minimiser next to the point. The message completes "...: "."""


class Minimiser(NamedTuple):
    """x*, the Hessian there, and a reference that is precise enough to have found them."""

    x: np.ndarray
    hessian: Hessian
    reference: Reference


def locate(reference: Reference, point: ArrayLike) -> Minimiser:
    """Refine `point` to the minimiser next to it.

    Each component is confirmed to nearly half the reference's bits: by an error bound, or else by
    a reference of twice the bits that leaves it as it was. A component that only shrinks as the
    precision rises is zero.

    Raises
    ------
    NoMinimiser
        If the point is not finite, or refinement ends at a saddle, a maximum, a singular Hessian
        or nowhere.
    """
    x = numbers(reference.ctx, point)
    if not all_finite(x):
        raise NoMinimiser("it is not finite")
    if isinstance(point, Array) and (reason := reference.problem.why_no_minimizer(point)):
        raise NoMinimiser(reason)
    try:
        return _refine(reference, x)
    except NoMinimiser:
        _require_value(reference, x)  # the plainer reason, where it is one
        raise


def _refine(reference: Reference, x: np.ndarray) -> Minimiser:
    x = _descend(reference, x)
    for _ in range(_MAX_DOUBLINGS):
        hessian = _hessian(reference, x)
        if hessian.kind in _NO_MINIMUM:
            raise NoMinimiser(_NO_MINIMUM[hessian.kind])
        if (bounded := _by_error_bound(reference, hessian, x)) is not None:
            _require_value(reference, bounded)
            return Minimiser(bounded, hessian, reference)
        finer = reference.doubled
        refined = _newton(finer, numbers(finer.ctx, x), reference.bits // 2, hessian)
        if refined is not None:
            confirmed = _confirm(reference, hessian, x, numbers(reference.ctx, refined))
            if confirmed is not None:
                _require_value(reference, confirmed)
                return Minimiser(confirmed, hessian, reference)
        reference = finer
        x = _descend(finer, numbers(finer.ctx, x) if refined is None else refined)
    raise NoMinimiser(f"the reference still changes at {reference.bits} bits")


def _by_error_bound(reference: Reference, H: Hessian, x: np.ndarray) -> np.ndarray | None:
    """Take one more step, and return the point if the gradient's error bound confirms it."""
    allowed = abs(x) * reference.ctx.ldexp(1, GUARD_BITS - reference.bits // 2)
    for g, error in reference.bounded_gradients(x):
        if not (all_finite(g) and all_finite(error) and all(x)):
            break
        if np.all(H.solve_error(d := H.solve(g), error) <= allowed):
            return x - d
    return None


def _confirm(reference: Reference, H: Hessian, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return y with its vanishing components set to zero, or None if it disagrees with x."""
    ctx, half = reference.ctx, reference.bits // 2
    if H.scaled_norm(y) <= ctx.ldexp(H.scaled_norm(x), -_VANISHING_BITS):
        return y * 0
    moved = abs(y - x) > abs(y) * ctx.ldexp(1, GUARD_BITS - half)
    negligible = abs(y * H.scale) <= ctx.ldexp(H.scaled_norm(y), -half)
    return None if (moved & ~negligible).any() else np.where(moved, y * 0, y)


def _require_value(reference: Reference, x: np.ndarray) -> None:
    """Derivatives may exist where f does not, as that of log(a) does for a < 0."""
    if not reference.ctx.isfinite(reference.value(x)):
        raise NoMinimiser("f is not finite there")


def _hessian(reference: Reference, x: np.ndarray) -> Hessian:
    hessian = reference.analysed_hessian(x)
    if hessian is None:
        raise NoMinimiser("the Hessian is not finite there")
    return hessian


def _newton(
    reference: Reference, x: np.ndarray, bits: int, hessian: Hessian | None = None
) -> np.ndarray | None:
    """Converge to a stationary point of any kind; None unless each step halves the one before."""
    ctx, previous = reference.ctx, None
    for _ in range(_MAX_DESCENTS + bits // 8):
        g = reference.gradient(x)
        if not any(g):
            return x
        hessian = hessian or reference.analysed_hessian(x)
        if hessian is None or not hessian.invertible or not all_finite(g):
            return None
        d = numbers(ctx, -hessian.solve(g))
        step = hessian.scaled_norm(d)
        rate = 1 if previous is None else step / hessian.scaled_norm(previous)
        if previous is not None and rate > 0.5:
            return x if _is_noise(reference, hessian, x, g) else None
        # Iterates only approach zero, so try zero itself; the next step mends a wrong guess.
        vanishing = abs(x + d) <= abs(d) * _CANCELLED
        x, previous = np.where(vanishing, x * 0, x + d), d
        if step * (1 if vanishing.any() else rate) <= ctx.ldexp(hessian.scaled_norm(x), -bits):
            return x
        is_stale = rate > _FAST_RATE and step > ctx.ldexp(hessian.scaled_norm(x), -_UNSEEN_BITS)
        if hessian.ill_conditioned or is_stale:
            hessian = None
    return None


def _is_noise(reference: Reference, hessian: Hessian, x: np.ndarray, g: np.ndarray) -> bool:
    """Whether g is mostly the reference's own rounding error."""
    finer = reference.doubled
    change = finer.gradient(numbers(finer.ctx, x)) - g
    return bool(4 * max(abs(change / hessian.scale)) >= max(abs(g / hessian.scale)))


def _descend(reference: Reference, x: np.ndarray) -> np.ndarray:
    """Reach a stationary point: by Newton's method if that converges at once, else downhill."""
    rates: list[mpf] = []
    previous, try_newton = None, True
    for _ in range(_MAX_DESCENTS):
        if try_newton and (found := _newton(reference, x, reference.bits // 2)) is not None:
            return found
        g = reference.gradient(x)
        if not all_finite(g):
            raise NoMinimiser("the gradient is not finite there")
        hessian = _hessian(reference, x)
        if hessian.kind == "singular":
            raise NoMinimiser(_NO_MINIMUM["singular"])
        d = hessian.descent_direction(g)
        length = _step_length(reference, x, g, d)
        x = x + d * length
        full = length == 1 and hessian.kind == "positive definite"
        if full and previous is not None:
            rates.append(hessian.scaled_norm(d) / hessian.scaled_norm(previous))
            _reject_constant_rate(rates[-_CONSTANT_RATE_STEPS:])
        else:
            rates.clear()
        previous, try_newton = (d if full else None), bool(rates) and rates[-1] < 0.25
    raise NoMinimiser(f"{_MAX_DESCENTS} exact steps downhill from it reach none")


def _step_length(reference: Reference, x: np.ndarray, g: np.ndarray, d: np.ndarray) -> float:
    """The longest of 1, 1/4, 1/16, ... that meets Armijo's condition."""
    f, slope = reference.value(x), reference.ctx.fdot(g, d)
    for length in 0.25 ** np.arange(32):
        if reference.value(x + d * length) <= f + slope * (length / _ARMIJO_DIVISOR):
            return float(length)
    raise NoMinimiser("the gradient there is not zero and yet f does not fall, as at a kink")


def _reject_constant_rate(rates: list[mpf]) -> None:
    """Newton's steps keep a constant ratio only on the way to a flat minimum, or to infinity."""
    if len(rates) < _CONSTANT_RATE_STEPS or max(rates) > _SAME_RATE * min(rates):
        return
    if rates[-1] < _SHRINKING_RATE:
        raise NoMinimiser("refinement tends to a point where the Hessian is singular")
    raise NoMinimiser("f keeps falling as the parameters move away")
