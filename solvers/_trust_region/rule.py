"""Levenberg-Marquardt in Moré's form, with the method's own step wherever that is safe."""

import math
from collections.abc import Callable

from mpemu.solvers._magnitudes import Magnitudes, log2
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._point import Point, RunContext, Step
from mpemu.solvers._termination.breakdown import check_matrix, failed_solve
from mpemu.solvers._termination.record import Breakdown
from mpemu.solvers._trust_region.gain_ratio import GainRatio, gain_ratio
from mpemu.solvers._trust_region.scaling import Metric, Region
from mpemu.solvers._trust_region.subproblem import Proposal, ShiftedSolver, damping_for

_POOR, _GOOD, _ACCEPTABLE = 0.25, 0.75, 1e-4
_MOST_TRIALS = 100


class TrustRegion:
    """Keeps steps inside ‖Dd‖ ≤ radius, and adapts the radius to how well the model predicts f.

    The method's own step is taken if B is positive definite and the step fits. Otherwise the step
    is damped, and for least squares it is Gauss-Newton's.

    References
    ----------
    J. J. Moré, *The Levenberg-Marquardt algorithm: implementation and theory*, 1978.
    M. K. Transtrum and J. P. Sethna, *Improvements to the Levenberg-Marquardt algorithm for
    nonlinear least-squares minimization*, 2012.
    """

    def __init__(
        self, context: RunContext, method: Callable[[Point], QuadraticModel], metric: Metric
    ) -> None:
        self._settings = context.settings
        self._method = method
        self._solver = ShiftedSolver()
        self._metric, self._shape = metric, Region(metric)
        self._radius = math.inf
        self._largest_f = -math.inf
        self._point: Point | None = None
        self._trials, self._iterations, self._doubted = 0, 0, False

    def attempt(self, point: Point) -> Step | None:
        """Find an acceptable step; one that stays at `point` if there is none.

        None is returned, once for each point, where a step fails within the rounding errors. The
        caller can then see whether the run is over, and otherwise calls again.
        """
        if point is not self._point:
            first = self._point is None
            self._arrive(point)
            if first and (step := self._begin(point)):
                return step
        while self._trials < _MOST_TRIALS and point.approx_g.fractions.any():
            self._trials += 1
            proposal = self._propose()
            trial = point.moved(proposal.d) if proposal.predicted_reduction > 0 else point
            if trial is point:
                if proposal.model is self._models[-1] or not proposal.shift:
                    return self._step(proposal, point)
                continue
            proposal, trial, gain = self._try(point, proposal, trial)
            self._resize(proposal, gain.ratio)
            if gain.ratio > _ACCEPTABLE:
                return self._step(proposal, trial)
            if gain.below_noise and not self._doubted:
                self._doubted = True
                return None
        safest = self._models[-1]
        return Step(point, point.x.arithmetic.zeros(point.x.shape), safest.kind, safest, True)

    def _arrive(self, point: Point) -> None:
        """Form the model of a new point."""
        model = self._method(point)
        safest = model.fallback or model
        check_matrix(safest)
        self._models = [model, safest] if model is not safest and model.approx.finite else [safest]
        self._undamped = list(self._models)
        self._region = self._shape.at(safest)
        if point.approx_f.finite:
            self._largest_f = max(self._largest_f, point.approx_f.log2_norm())
        self._point, self._trials, self._iterations, self._doubted = point, 0, 0, False

    def _begin(self, point: Point) -> Step | None:
        """Set the first radius from ‖Dx‖, but take a longer step if f proves to be quadratic."""
        model = self._models[0]
        distance = model.distance(point.approx_g)
        length = (distance or point.approx_g).log2_norm(self._region if distance else -self._region)
        self._radius = point.approx_x.log2_norm(self._region) + self._metric.value
        if not point.approx_x.fractions.any():
            self._radius = length + 1
        if distance is None or length <= self._radius or not point.approx_f.finite:
            return None
        proposal = self._solver.propose(model, 0.0, self._region, length)
        if proposal is None or proposal.predicted_reduction <= 0:
            return None
        trial = point.moved(proposal.d)
        miss = (
            abs(gain_ratio(point, trial, proposal, self._largest_f).ratio - 1)
            * proposal.predicted_reduction
        )
        t = min(point.f.format.t, point.context.precisions.hessian.format.t, 53)
        allowed = max(
            min(trial.approx_f.log2_norm(), self._largest_f) - 10, self._largest_f + 6 - t
        )
        if not (
            log2(miss) + 2 * proposal.unit <= allowed and miss < 0.1 * proposal.predicted_reduction
        ):
            return None
        self._radius, self._iterations = length + 1, proposal.iterations
        return self._step(proposal, trial) if trial.usable else None

    def _propose(self) -> Proposal:
        """Solve for the boldest step that has not failed at this point."""
        radius = self._radius
        proposal = None
        while self._undamped and proposal is None:
            model = self._undamped.pop(0)
            distance = model.distance(model.point.approx_g)
            if distance is not None and distance.log2_norm(self._region) <= radius:
                proposal = self._solver.propose(model, 0.0, self._region, radius)
        if proposal is None:
            model = self._models[-1]
            damping = damping_for(model, self._region, radius)
            proposal = self._solver.propose(model, damping, self._region, radius)
        if proposal is None:
            raise Breakdown(failed_solve(model))
        self._iterations += proposal.iterations
        return proposal

    def _try(
        self, point: Point, proposal: Proposal, trial: Point
    ) -> tuple[Proposal, Point, GainRatio]:
        """Judge a step, and bend it if that helps."""
        gain = gain_ratio(point, trial, proposal, self._largest_f)
        bendable = proposal.model.kind == "gauss-newton" and self._settings.subsample is None
        if bendable and -math.inf < gain.ratio < _GOOD and not gain.below_noise:
            bent = self._bend(point, proposal, trial)
            if bent is not None:
                other = point.moved(bent.d)
                second = gain_ratio(point, other, bent, self._largest_f)
                if second.ratio > gain.ratio and other is not point:
                    proposal, trial, gain = bent, other, second
        if gain.ratio > _ACCEPTABLE and not trial.usable:
            gain = GainRatio(-math.inf)
        return proposal, trial, gain

    def _bend(self, point: Point, proposal: Proposal, trial: Point) -> Proposal | None:
        """Correct a step for the curvature of r that its trial revealed: geodesic acceleration.

        This follows a curved valley in several times fewer steps, for one more solve with the
        same factors. A correction above half the step is no correction, and is dropped.
        """
        J = proposal.model.J
        excess = J.arithmetic.array(trial.r - point.r) - J @ J.arithmetic.array(proposal.d)
        correction, iterations, _ = proposal.system.solve(excess @ J)
        self._iterations += iterations
        if (
            not Magnitudes.of(correction).log2_norm(self._region)
            <= proposal.approx.log2_norm(self._region) - 1
        ):
            return None
        return proposal._replace(d=proposal.d + correction, bent=True)

    def _resize(self, proposal: Proposal, ratio: float) -> None:
        length = proposal.approx.log2_norm(self._region)
        if ratio > _GOOD:
            self._radius = max(self._radius, length + 1)
        elif ratio > _ACCEPTABLE:
            self._radius = length - 1 if ratio < _POOR else self._radius
        elif proposal.model is self._models[-1]:
            self._radius = length - math.log2(3)

    def _step(self, proposal: Proposal, point: Point) -> Step:
        model, shift = proposal.model, proposal.shift
        damped = bool(shift) or proposal.bent
        return Step(point, proposal.d, model.kind, model, damped, shift, self._iterations)
