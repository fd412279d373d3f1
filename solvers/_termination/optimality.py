"""Check a point in a wider arithmetic, to tell a minimum from the other places to stop.

Nothing here changes an iterate. It only decides whether the run ends, and how.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from functools import cached_property, reduce

import numpy as np

from mpemu import Arithmetic, Array, Format, get_arithmetic
from mpemu.solvers._magnitudes import FLOAT64_BITS, Magnitudes, both_sides, log2, log2_sum
from mpemu.solvers._methods.balanced import Hessian
from mpemu.solvers._point import Point
from mpemu.solvers._result import Iteration
from mpemu.solvers._termination.noise import noise_samples

#: Bits of excess that count as near the limits: one more than `classify_point` ever accepts.
NEAR_LIMIT = 3

_REFINEMENTS = 8  # Newton steps, in which those to a singular point shrink by several bits
_LEAST_SHRINKAGE = 1 / 14  # bits a step, as on x²²; towards an asymptote they keep their length
# Bits by which the rate of those steps may change and still be linear. A regular curvature that
# changes it less is too small to take over within the steps that remain.
_STEADY_RATE = 2.0**-12
_AGREEMENT = 1 / 4  # within which two values of a curvature are the same, and so no rounding error
_COARSER = 12  # bits fewer for a second Hessian from differences, whose steps are 8 times longer
_PROBE_BITS = 40  # a relative move of 2**-40 is tiny, and yet 8,000 times fp64's u
_LEAST_CURVATURE = 1e-12  # of the largest eigenvalue: above the errors of float64's eigenvalues
_ROUNDING_BITS = 2  # rounding x to π_w and π_g and adding a step leave it within 4u|x|
_HOPELESS_BITS = 16  # of excess in g, which no better Hessian would explain
_CLEAR_BITS = 3  # an error 8 times that of rounding or noise is due to neither
# The fast formats to check in, each with the most bits whose errors it measures after allowing for
# those of `Hessian`. Beyond them a check gets guard bits, up to the widest format there is.
_WIDE_FORMATS = {"fp64": 13, "fp128": 80}
_GUARD_BITS, _MOST_BITS = 64, 16384
_FP64 = Arithmetic("fp64")


class Shape(Enum):
    """What f looks like around a point whose gradient is negligible."""

    MINIMUM = auto()
    SADDLE = auto()
    SINGULAR = auto()
    ASYMPTOTE = auto()


class OptimalityCheck:
    """The true gradient and Hessian at a point, and what they say about it.

    The noise ν is the computed gradient less the true one, so ‖ν‖ is a sample of ψ. The Hessian
    is tried in fp64, and formed in the wide arithmetic only where that is not conclusive. A black
    box has no wider arithmetic, so its own noise is sampled, and leaves the true gradient in doubt.

    Parameters
    ----------
    point : Point
    thorough : bool
        Measure the noise even of a gradient that has far more bits than x.

    Attributes
    ----------
    x, g : Array
        The point and its true gradient, in the wide arithmetic.
    gradients : list of Array
        g, and for a black box the samples of its noise: any of them may be the true gradient.
    bits : int
        The significand bits that the true gradient was computed with.
    refinements : int
        The Newton steps taken so far to find the shape, each with a Hessian.
    """

    def __init__(self, point: Point, thorough: bool = False) -> None:
        self.point, context = point, point.context
        self._problem, self._t = context.problem, context.t
        bits = max(context.t_w, context.t_g) if thorough else context.t
        wide = _wider_than(max(bits, math.ceil(context.log2_condition)), context.t_w)
        black_box = context.problem._black_box
        self._wide = wide = _FP64 if black_box and context.t_w <= FLOAT64_BITS else wide
        self.bits = FLOAT64_BITS if black_box else wide.format.t
        self.x, computed = wide.array(point.x), wide.array(point.g)
        same = context.settings.gradient == "analytic" and point.g.arithmetic == wide
        self.noise_is_measured = black_box or not same
        self.g = computed if same else self._problem.gradient(self.x)
        self.H = self.hessian(self.x if black_box else _FP64.array(point.x))
        self._noises, self.gradients, self.refinements = [computed - self.g], [self.g], 0
        if black_box and point.usable and self.H.approx.finite:
            diagonal = Magnitudes.of(self.H.matrix.diagonal())
            samples = noise_samples(point, self.x, self.g, diagonal)
            if 1 in self._problem._differenced:
                # Richardson's estimate of the truncation error, which is too smooth to be sampled.
                coarse = wide.array(self._problem.gradient(self._coarser(self.x)))
                samples.append(np.ldexp(coarse - self.g, -2 * _COARSER // 3))
            self._noises += samples
            self.gradients += samples
        hopeless = self.H.approx.finite and self.gradient_excess(point) > _HOPELESS_BITS
        if not (self.H.definite or hopeless):
            self.widen()

    def excess(self, point: Point) -> float:
        """Return the bits by which `point` misses the limits (3.7) and (3.11) found here.

        Errors count in the plain norm, as in the theorems, and in the norm that balances H, where
        a small parameter has the same weight as a large one.
        """
        excess = self.gradient_excess(point)
        if not self.H.definite:
            return excess
        error = Magnitudes.of(self.H.solve(self._wide.array(point.g)))
        return max(excess, _error_excess(point, error, self._noise_error, self.H.scale))

    def gradient_excess(self, point: Point) -> float:
        """Return the bits by which ‖g‖ exceeds ψ + u‖H‖‖x‖, in the balanced norm."""
        if not self.H.approx.finite:
            return math.inf
        scale = self.H.scale
        norm = log2(np.abs(self.H.balanced).sum(axis=1).max())
        limit = log2_sum(norm + _log2_ulp(point, scale), self.log2_noise)
        return _bits_over(point.approx_g.log2_norm(-scale), limit)

    def unconverged_parameters(self, final: bool) -> np.ndarray:
        """Mark the parameters that are far from their own best values, as no norm would show.

        Such a parameter's derivative is twice what noise and the rounding of the others explain,
        and asks for a move that changes the first half of its digits. Near 0 no move is small,
        so the start gives the scale; after a start at 0, the largest value since, or the last place
        of x as a whole. Until the run can go no further, it is enough that Newton's step asks for
        such a move, clear of the noise. All quantities are base-2 logarithms.
        """
        point, H, scale, t = self.point, self.H.approx.log2_abs(), self.H.scale, self._t
        x = np.maximum(point.approx_x.log2_abs(), point.x.format.emin)
        start = point.context.approx_start.log2_abs()
        peak = np.maximum(point.peak, _log2_ulp(point, scale) - scale)
        start = np.where(start > -np.inf, start, point.peak if self._is_unsettled else peak)
        error = self.error.log2_abs() if self.H.definite else np.inf
        rounding = np.minimum(x + _ROUNDING_BITS - t, error)
        move = np.maximum(x - t / 2, start - (t / 2 if final else t))
        causes = [*(H + rounding).T, _largest(self._noises).log2_abs(), H.diagonal() + move - 1]
        steep = Magnitudes.of(self.g).log2_abs() > np.logaddexp2.reduce(causes) + 1
        if final or not self.H.definite:
            return steep
        noise = self._noise_error.log2_norm(scale) - scale
        return steep | (error > np.maximum(move, np.maximum(x - t, noise) + _CLEAR_BITS))

    @property
    def is_on_concave_kink(self) -> bool:
        """Whether f falls away from a start on a kink, where the mean of both slopes is 0."""
        unmoved = self.point.unmoved & (self.g == 0)
        if not unmoved.any() or self._problem._differenced:
            return False
        sizes = np.where(self.x == 0, 1, self.x)
        move = np.where(unmoved, np.ldexp(sizes, -self._wide.format.t // 2), 0)
        return bool(move @ self._problem.gradient(self.x + move) < 0)

    @property
    def has_truncation_bias(self) -> bool:
        """Whether differences or a black box's noise hold x so far away that H differs."""
        point, context = self.point, self.point.context
        differences = context.settings.gradient != "analytic" or 1 in self._problem._differenced
        if not (differences or self._problem._black_box):
            return False
        far = self.error.log2_abs() > point.approx_x.log2_abs() + _ROUNDING_BITS - context.t_w
        return self._is_unsettled and bool(far.any())

    @property
    def _is_unsettled(self) -> bool:
        """Whether H changes on the way to the regular minimum that refinement finds."""
        return self.shape is Shape.MINIMUM and self.refinements > 1

    @property
    def true_excess(self) -> float:
        """The bits by which x - x* exceeds (3.7), where H changes and so H⁻¹g does not show it."""
        if not self._is_unsettled:
            return -math.inf
        x, H = self._minimum
        noise = _largest(map(H.solve, self._noises))
        return _error_excess(self.point, Magnitudes.of(self.x - x), noise, H.scale)

    def add_noise_of(self, before: Iteration) -> None:
        """Count the noise of an earlier gradient too, if its x had the same first half of digits.

        After a step, the computed g is the difference of two errors. In a cycle of such steps the
        one here may always be the smaller, whereas ψ bounds them all.
        """
        x = self._wide.array(before.x)
        is_near = np.abs(x - self.x) <= np.ldexp(np.abs(self.x), -self._t // 2)
        if before.precisions is self.point.context.precisions and is_near.all():
            self._noises.append(self._wide.array(before.gradient) - self._problem.gradient(x))

    def is_a_step_early(self, before: Point) -> bool:
        """Whether a fast step from `before` left an error that its gradient's noise did not cause.

        That part is the method's own remainder, and one more step removes it. A sample of the noise
        that happens to be large would let it pass for noise.
        """
        if self._problem._black_box or not (self.noise_is_measured and self.H.definite):
            return False
        x, scale = self._wide.array(before.x), self.H.scale
        if Magnitudes.of(self.x - x).log2_norm(scale) < self.error.log2_norm(scale) + _CLEAR_BITS:
            return False
        noise = self._wide.array(before.g) - self._problem.gradient(x)
        caused, remainder = (Magnitudes.of(self.H.solve(v)) for v in (noise, self.g + noise))
        return _error_excess(self.point, remainder, caused, scale) > _ROUNDING_BITS

    @property
    def log2_noise(self) -> float:
        """log₂ ‖ν‖ in the balanced norm."""
        return _largest(self._noises).log2_norm(-self.H.scale)

    @cached_property
    def error(self) -> Magnitudes:
        """|x - x*|, to first order. H must be definite."""
        return _largest(map(self.H.solve, self.gradients))

    @property
    def _noise_error(self) -> Magnitudes:
        """H⁻¹ν, the error in x that the noise causes. H must be definite."""
        return _largest(map(self.H.solve, self._noises))

    @cached_property
    def shape(self) -> Shape:
        """Classify a point whose gradient is as small as the precisions allow."""
        if self.H.definite and self.H.matrix.arithmetic != self._wide:
            # The probe must move x in fp64 too, or any Hessian would seem constant.
            e = self.H.solve(self.g)
            probe = self.x - e - np.copysign(np.ldexp(self.x, -_PROBE_BITS), e)
            if self.H.is_close_to(self.hessian(_FP64.array(probe))):
                return Shape.MINIMUM
            self.widen()
        if self.H.definite:
            return self._refine()
        saddle = self.has_negative_curvature and not self._is_beside_valley()
        return Shape.SADDLE if saddle else Shape.SINGULAR

    def _is_beside_valley(self) -> bool:
        """Whether the negative curvature changes by its own size within the last place of x.

        Beside a valley along an axis, as of (ab)², it is as small as the distance to the floor,
        but scaling magnifies it to 1. A parameter below u² times its start counts as 0.
        """
        H, start = self.H, self.point.context.approx_start
        vanished = self.point.approx_x.exponents < start.exponents - 2 * self._t
        y = np.where(vanished, 0, self.x + np.ldexp(self.x, _ROUNDING_BITS - self._t))
        other = Magnitudes.of(self._problem.hessian(H.matrix.arithmetic.array(y)))
        if not other.finite:
            return False
        change = (other.floats(both_sides(H.scale)) - H.balanced) @ H.spectrum[1][:, 0]
        return math.hypot(*change) >= -H.spectrum[0][0]

    @property
    def has_negative_curvature(self) -> bool:
        """Whether H has a negative eigenvalue that the rounding of x does not explain."""
        eigenvalues = self.H.spectrum[0]
        # Rounding x curves a flat valley either way, by an amount that shrinks with u.
        doubtful = max(2.0 ** (-self._t / 2), _LEAST_CURVATURE) * abs(eigenvalues).max()
        return bool(eigenvalues[0] < -doubtful)

    def hessian(self, x: Array) -> Hessian:
        """Form the Hessian in the arithmetic of x, with what tells how far to trust it."""
        problem = self._problem
        coarser = problem.hessian(self._coarser(x)) if problem._differenced else None
        return Hessian(problem.hessian(x), coarser, problem._black_box)

    def _coarser(self, x: Array) -> Array:
        return Arithmetic(Format(min(x.format.t, self.bits) - _COARSER, x.format.emax)).array(x)

    def widen(self) -> None:
        """Form H in the wide arithmetic, unless it is so already or is known to be indefinite."""
        if self.H.matrix.arithmetic != self._wide and not self._is_indefinite(self.H, self.x):
            self.H = self.hessian(self.x)

    def conclusive_hessian(self, x: Array) -> Hessian:
        """Form the Hessian at a wide x; in fp64 if that is enough to show it indefinite."""
        # Next to a definite H, that would seldom be so.
        cheap = self.bits > FLOAT64_BITS and not self.H.definite
        if cheap and self._is_indefinite(H := self.hessian(_FP64.array(x)), x):
            return H
        return self.hessian(x)

    def _is_indefinite(self, H: Hessian, x: Array) -> bool:
        """Whether a difference of wide gradients confirms a negative eigenvalue of fp64's H.

        On a network, two such gradients cost an eighth of a wide Hessian.
        """
        if not (H.approx.finite and H.spectrum[0][0] < 0 and x.any()):
            return False
        least, v = H.spectrum[0][0], H.spectrum[1][:, 0]
        length = round(Magnitudes.of(x).log2_norm(H.scale)) - self.bits // 2
        gradient = self._problem.gradient
        g = self.g if x is self.x else gradient(x)
        change = gradient(x + np.ldexp(x.arithmetic.array(v), length - H.scale)) - g
        with np.errstate(invalid="ignore"):
            curvature = v @ Magnitudes.of(change).floats(-H.scale - length)
        return bool(abs(curvature - least) <= -least * _AGREEMENT)

    def _refine(self) -> Shape:
        """Take Newton steps until H settles, which it does only at a regular minimum.

        Towards a singular point, such as that of x³ or x⁴, each step changes H by a fixed fraction
        while the steps shrink. Towards an asymptote the steps do not shrink either. In both cases
        their rate is constant, and once it is, further steps would show nothing new.
        """
        x, g, H = self.x, self.g, self.H
        lengths = []
        while self.refinements < _REFINEMENTS:
            e = H.solve(g)
            lengths.append(Magnitudes.of(e).log2_norm(self.H.scale))
            if len(lengths) > 2 and abs(lengths[-1] - 2 * lengths[-2] + lengths[-3]) < _STEADY_RATE:
                break
            self.refinements += 1
            x = x - e
            following = self.hessian(x)
            if H.is_close_to(following):
                self._minimum = x, H
                return Shape.MINIMUM
            if not following.definite:
                return Shape.SINGULAR
            g, H = self._problem.gradient(x), following
        rate = (lengths[0] - lengths[-1]) / (len(lengths) - 1)
        return Shape.ASYMPTOTE if rate < _LEAST_SHRINKAGE else Shape.SINGULAR


def _error_excess(point: Point, error: Magnitudes, noise: Magnitudes, scale: np.ndarray) -> float:
    """Return the bits by which an error exceeds u‖x‖ + ‖noise‖, in the scaled or the plain norm."""
    return max(
        _bits_over(error.log2_norm(s), log2_sum(_log2_ulp(point, s), noise.log2_norm(s)))
        for s in (scale, 0)
    )


def _largest(vectors: Iterable[Array]) -> Magnitudes:
    """Return the largest magnitude of each entry."""
    return Magnitudes.of(reduce(np.maximum, map(np.abs, vectors)))


def _wider_than(t: int, t_w: int) -> Arithmetic:
    """Return a fast arithmetic in which errors of 2**-t can be measured, and x is exact."""
    for name, most_bits in _WIDE_FORMATS.items():
        if t <= most_bits and t_w <= (wide := get_arithmetic(name)).format.t:
            return wide
    return get_arithmetic(f"t{min(max(t + _GUARD_BITS, t_w), _MOST_BITS)}")


def _log2_ulp(point: Point, scale: np.ndarray | int) -> float:
    """Return log₂ u‖x‖, with u that of the working precision."""
    return point.approx_x.log2_norm(scale) - point.context.t_w


def _bits_over(value: float, limit: float) -> float:
    if math.isnan(value) or math.isnan(limit):
        return math.inf
    return -math.inf if value == -math.inf else value - limit
