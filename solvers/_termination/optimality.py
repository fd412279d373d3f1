"""Look at a point in a wider arithmetic, to tell a minimum from the other places to stop.

Nothing here changes an iterate. It only decides whether the run ends, and how.
"""

import math
from enum import Enum, auto
from functools import cached_property

import numpy as np

from mpemu import Arithmetic, Array, Format, get_arithmetic
from mpemu.solvers._magnitudes import Magnitudes, log2, log2_sum
from mpemu.solvers._point import Point
from mpemu.solvers._termination.hessian import Hessian

_REFINEMENTS = 8
_COARSER = 12  # bits fewer for a second Hessian from differences, whose steps are 8 times longer
_FP64 = Arithmetic("fp64")


class Shape(Enum):
    """What f looks like around a point."""

    MINIMUM = auto()
    SADDLE = auto()
    FLAT = auto()
    RECEDING = auto()


class OptimalityCheck:
    """The true gradient and Hessian at a point, and what they say about it.

    The noise ν is the computed gradient less the true one, so ‖ν‖ is a sample of ψ. The Hessian
    is tried in fp64, and formed in the wide arithmetic only where that leaves a doubt.

    Parameters
    ----------
    point : Point
    thorough : bool
        Measure the noise even of a gradient that has far more bits than x.
    """

    def __init__(self, point: Point, thorough: bool = False) -> None:
        self.point = point
        t_w, t_g = point.x.format.t, point.g.format.t
        self._wide = wide = _wider_than(max(t_w, t_g) if thorough else min(t_w, t_g), t_w)
        self._x = wide.array(point.x)
        self.noise_is_measured = not (
            point.g.arithmetic == wide and point.context.settings.gradient == "analytic"
        )
        problem, computed = point.context.problem, wide.array(point.g)
        self.g = problem.gradient(self._x) if self.noise_is_measured else computed
        self._noise = computed - self.g
        self._refinements = 0
        self.H = self._hessian(_FP64.array(point.x))
        if not self.H.definite:
            self._widen()

    def excess(self, point: Point) -> float:
        """Return the bits by which `point` misses the limits (3.7) and (3.11) found here.

        Errors count in the plain norm, as in the theorems, and in the norm that balances H, where
        a small parameter has the same say as a large one.
        """
        if not self.H.definite:
            return self.gradient_excess(point)
        error = Magnitudes.of(self.H.solve(self._wide.array(point.g)))
        blur = Magnitudes.of(self.H.solve(self._noise))
        excesses = [self.gradient_excess(point)]
        for scale in (self.H.scale, 0):
            limit = log2_sum(_spacing(point, scale), blur.log2_norm(scale))
            excesses.append(_over(error.log2_norm(scale), limit))
        return max(excesses)

    def gradient_excess(self, point: Point) -> float:
        """Return the bits by which ‖g‖ exceeds ψ + u‖H‖‖x‖, in the balanced norm."""
        if not self.H.approx.finite:
            return math.inf
        scale = self.H.scale
        norm = log2(np.abs(self.H.balanced).sum(axis=1).max())
        limit = log2_sum(norm + _spacing(point, scale), self.noise_size)
        return _over(point.approx_g.log2_norm(-scale), limit)

    def unconverged_parameters(self, final: bool) -> np.ndarray:
        """Mark the parameters that are far from their own best values, as no norm would show.

        Such a parameter's slope is explained neither by noise nor by the rounding of the others,
        and asks for a move that changes the first half of its digits. Near 0 no move is small,
        so the start gives the scale; after a start at 0, the way since, or the last place of x as
        a whole. Until the run can go no further, it is enough that Newton's step asks for such a
        move, clear of the noise.
        """
        point, H = self.point, self.H.approx.log2_abs()
        t = min(point.x.format.t, point.g.format.t)
        x, start = point.approx_x.log2_abs(), Magnitudes.of(point.context.start).log2_abs()
        reach = np.maximum(point.reach, _spacing(point, self.H.scale) - self.H.scale)
        start = np.where(start > -np.inf, start, reach)
        x = np.maximum(x, point.x.format.emin)
        rounding = np.minimum(x + 2 - t, self.error.log2_abs() if self.H.definite else np.inf)
        move = np.maximum(x - t / 2, start - (t / 2 if final else t))
        causes = [*(H + rounding).T, Magnitudes.of(self._noise).log2_abs(), H.diagonal() + move - 1]
        steep = Magnitudes.of(self.g).log2_abs() > np.logaddexp2.reduce(causes) + 1
        if final or not self.H.definite:
            return steep
        blur = Magnitudes.of(self.H.solve(self._noise)).log2_norm(self.H.scale) - self.H.scale
        return steep | (self.error.log2_abs() > np.maximum(np.maximum(move, x + 3 - t), blur + 3))

    @property
    def is_on_ridge(self) -> bool:
        """Whether f falls away from a start on a kink, where the mean of both slopes is 0."""
        point = self.point
        resting = point.at_rest & (self.g == 0)
        if not resting.any() or point.context.problem._differenced:
            return False
        sizes = np.where(self._x == 0, 1, self._x)
        move = np.where(resting, np.ldexp(sizes, -self._wide.format.t // 2), 0)
        return bool(move @ point.context.problem.gradient(self._x + move) < 0)

    @property
    def has_truncation_bias(self) -> bool:
        """Whether differences, and not rounding, hold x so far from a minimum that H differs."""
        point, context = self.point, self.point.context
        if not (context.settings.gradient == "central" or 1 in context.problem._differenced):
            return False
        far = self.error.log2_abs() > point.approx_x.log2_abs() + 2 - point.x.format.t
        return self.shape is Shape.MINIMUM and self._refinements > 1 and bool(far.any())

    @cached_property
    def noise_size(self) -> float:
        """The size of ν in the balanced norm."""
        return Magnitudes.of(self._noise).log2_norm(-self.H.scale)

    @cached_property
    def error(self) -> Magnitudes:
        """x - x*, to first order. H must be definite."""
        return Magnitudes.of(self.H.solve(self.g))

    @cached_property
    def shape(self) -> Shape:
        """Classify a point whose gradient is as small as the precisions allow."""
        if self.H.definite and self.H.matrix.arithmetic != self._wide:
            # The probe must move x in fp64 too, or any Hessian would seem to hold still.
            e = self.H.solve(self.g)
            probe = self._x - e - np.copysign(np.ldexp(self._x, -40), e)
            if self.H.satisfies_kantorovich(self._hessian(_FP64.array(probe))):
                return Shape.MINIMUM
            self._widen()
        if self.H.definite:
            return self._refine()
        t = min(self.point.x.format.t, self.point.g.format.t)
        eigenvalues = self.H.spectrum[0]
        # Rounding x bends a flat valley either way, by an amount that shrinks with u.
        clear = eigenvalues[0] < -max(2.0 ** (-t / 2), 1e-12) * abs(eigenvalues).max()
        return Shape.SADDLE if clear else Shape.FLAT

    def _hessian(self, x: Array) -> Hessian:
        problem, fmt = self.point.context.problem, x.format
        if not problem._differenced:
            return Hessian(problem.hessian(x))
        coarse = Arithmetic(Format(fmt.t - _COARSER, fmt.emax)).array(x)
        return Hessian(problem.hessian(x), problem.hessian(coarse))

    def _widen(self) -> None:
        if self.H.matrix.arithmetic != self._wide:
            self.H = self._hessian(self._x)

    def _refine(self) -> Shape:
        """Take Newton steps until H holds still, which it does only at a regular minimum.

        Towards a singular point, such as that of x³ or x⁴, each step changes H by a fixed share
        while the steps shrink. Towards an asymptote the steps do not shrink either.
        """
        x, g, H = self._x, self.g, self.H
        lengths = []
        while self._refinements < _REFINEMENTS:
            self._refinements += 1
            e = H.solve(g)
            lengths.append(Magnitudes.of(e).log2_norm(self.H.scale))
            x = x - e
            following = self._hessian(x)
            if H.satisfies_kantorovich(following):
                return Shape.MINIMUM
            if not following.definite:
                break
            g, H = self.point.context.problem.gradient(x), following
        receding = len(lengths) == _REFINEMENTS and lengths[-1] > lengths[0] - 0.5
        return Shape.RECEDING if receding else Shape.FLAT


def _wider_than(t: int, t_w: int) -> Arithmetic:
    """Return a fast arithmetic in which errors of 2**-t can be measured, and x is exact."""
    if t <= 13 and t_w <= 53:
        return _FP64
    return get_arithmetic("fp128" if t <= 80 and t_w <= 113 else f"t{min(max(t + 64, t_w), 16384)}")


def _spacing(point: Point, scale: np.ndarray | int) -> float:
    """Return the size of u‖x‖, with u that of the working precision."""
    return point.approx_x.log2_norm(scale) - point.x.format.t


def _over(size: float, limit: float) -> float:
    if math.isnan(size) or math.isnan(limit):
        return math.inf
    return -math.inf if size == -math.inf else size - limit
