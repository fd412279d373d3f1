"""Levenberg-Marquardt in Moré's form, with the method's own step wherever that is safe."""

import math
from collections.abc import Callable
from copy import copy

from mpemu.solvers._magnitudes import FLOAT64_BITS, Magnitudes, log2
from mpemu.solvers._methods.model import Method, Step
from mpemu.solvers._methods.square_root import SquareRootModel
from mpemu.solvers._point import Point
from mpemu.solvers._status import Breakdown
from mpemu.solvers._termination.breakdown import check_matrix, failed_solve
from mpemu.solvers._trust_region.gain_ratio import ACCEPTABLE, GOOD, POOR, GainRatio, gain_ratio
from mpemu.solvers._trust_region.scaling import Metric, Scaling
from mpemu.solvers._trust_region.subproblem import Proposal, ShiftedSolver, damping_for

_MOST_TRIALS = 100  # at one point, by when the radius has shrunk by some 150 bits
_SHRINKAGE = math.log2(3)  # a rejected step leaves a third of its length as the radius
_PATIENCE = 4  # steps in a row for which the radius only doubles
# f counts as quadratic if the model's error is below a tenth of the reduction, and is either a
# thousandth of the f that remains or the rounding error, 64u, of the f that was.
_MODEL_ERROR, _REMAINDER_BITS, _ROUNDING_BITS = 0.1, 10, 6


class TrustRegion:
    """Keeps steps inside ‖Dd‖ ≤ radius, and adapts the radius to how well the model predicts f.

    The method's own step is taken if B is positive definite and the step fits. Otherwise the step
    is damped, and for least squares it is Gauss-Newton's. The radius and all lengths are base-2
    logarithms.

    Parameters
    ----------
    method : Method
    metric : Metric
    is_solved : callable
        Asked, once for each point, where a step fails within the rounding errors. True ends the
        search for a step.

    References
    ----------
    J. J. Moré, *The Levenberg-Marquardt algorithm: implementation and theory*, 1978.
    M. K. Transtrum and J. P. Sethna, *Improvements to the Levenberg-Marquardt algorithm for
    nonlinear least-squares minimization*, 2012.
    """

    def __init__(self, method: Method, metric: Metric, is_solved: Callable[[Point], bool]) -> None:
        self._method, self._metric, self._is_solved = method, metric, is_solved
        self._solver, self._scaling = ShiftedSolver(), Scaling(metric)
        self._radius, self._largest_f = math.inf, -math.inf
        self._held = 0
        self._point: Point | None = None
        self._trials, self._iterations, self._asked = 0, 0, False

    def __copy__(self) -> "TrustRegion":
        other = TrustRegion(self._method, self._metric, self._is_solved)
        vars(other).update(vars(self), _solver=copy(self._solver), _scaling=copy(self._scaling))
        return other

    def __call__(self, point: Point, is_iterate: bool = True) -> Step:
        """Find an acceptable step; one that stays at `point` if there is none."""
        # After an absorbed step the point is the same, and so are B and the trials that are left.
        if point is not self._point:
            first = self._point is None
            self._form_models(point)
            if first and (step := self._first_step(point)):
                return step
        while self._trials < _MOST_TRIALS and point.approx_g.fractions.any():
            self._trials += 1
            proposal = self._propose()
            gains = proposal.predicted_reduction > 0
            trial = point.moved_to(point.x + proposal.d) if gains else point
            if trial is point:
                if proposal.model is self._models[-1] or not proposal.shift:
                    return self._step(proposal, point)
                continue
            proposal, trial, gain = self._try(point, proposal, trial)
            self._resize(proposal, gain)
            if gain.ratio > ACCEPTABLE:
                return self._step(proposal, trial)
            if gain.below_noise and not self._asked:
                self._asked = True
                if not is_iterate or self._is_solved(point):
                    break
        fallback = self._models[-1]
        return Step(point, point.x.arithmetic.zeros(point.x.shape), fallback.kind, fallback, True)

    def _form_models(self, point: Point) -> None:
        """Form the method's model of a new point, and the semidefinite one to fall back on."""
        model = self._method(point)
        fallback = model.fallback or model
        check_matrix(fallback)
        both = model is not fallback and model.approx.finite
        if root := SquareRootModel.replacing(fallback):
            both, fallback = both and model.spectrum[0][0] > root.resolution, root
        self._models = [model, fallback] if both else [fallback]
        self._undamped = list(self._models)
        self._D = self._scaling.at(fallback)
        if point.approx_f.finite:
            self._largest_f = max(self._largest_f, point.approx_f.log2_norm())
        self._point, self._trials, self._iterations, self._asked = point, 0, 0, False

    def _first_step(self, point: Point) -> Step | None:
        """Set the first radius from ‖Dx‖, but take a longer step if f proves to be quadratic."""
        model = self._models[0]
        distance = model.estimate_error(point.approx_g)
        length = (distance or point.approx_g).log2_norm(self._D if distance else -self._D)
        self._radius = point.approx_x.log2_norm(self._D) + self._metric.value
        if not point.approx_x.fractions.any():
            self._radius = length + 1
        if distance is None or length <= self._radius or not point.approx_f.finite:
            return None
        proposal = self._solver.propose(model, 0.0, self._D, length)
        if proposal is None or proposal.predicted_reduction <= 0:
            return None
        trial = point.moved_to(point.x + proposal.d)
        ratio = gain_ratio(point, trial, proposal, self._largest_f).ratio
        error = abs(ratio - 1) * proposal.predicted_reduction
        t = min(point.context.t_g, point.context.t_h, FLOAT64_BITS)
        remainder = min(trial.approx_f.log2_norm(), self._largest_f)
        allowed = max(remainder - _REMAINDER_BITS, self._largest_f + _ROUNDING_BITS - t)
        if not (abs(ratio - 1) < _MODEL_ERROR and log2(error) + 2 * proposal.unit <= allowed):
            return None
        self._radius, self._iterations = length + 1, proposal.iterations
        return self._step(proposal, trial) if trial.usable else None

    def _propose(self) -> Proposal:
        """Solve for the longest step that has not failed at this point."""
        radius = self._radius
        proposal = None
        while self._undamped and proposal is None:
            model = self._undamped.pop(0)
            distance = model.estimate_error(model.point.approx_g)
            if distance is not None and distance.log2_norm(self._D) <= radius:
                proposal = self._solver.propose(model, 0.0, self._D, radius)
        if proposal is None:
            model = self._models[-1]
            damping = damping_for(model, self._D, radius)
            proposal = self._solver.propose(model, damping, self._D, radius)
        if proposal is None:
            raise Breakdown(failed_solve(model))
        self._iterations += proposal.iterations
        return proposal

    def _try(
        self, point: Point, proposal: Proposal, trial: Point
    ) -> tuple[Proposal, Point, GainRatio]:
        """Rate a step, and replace it by its geodesic correction if that is better."""
        gain = gain_ratio(point, trial, proposal, self._largest_f)
        whole = proposal.model.kind == "gauss-newton" and point.context.settings.subsample is None
        improvable = whole and -math.inf < gain.ratio < GOOD and not gain.below_noise
        if improvable and (corrected := self._geodesic_correction(point, proposal, trial)):
            other = point.moved_to(point.x + corrected.d)
            second = gain_ratio(point, other, corrected, self._largest_f)
            if second.ratio > gain.ratio and other is not point:
                proposal, trial, gain = corrected, other, second
        if gain.ratio > ACCEPTABLE and not trial.usable:
            gain = GainRatio(-math.inf)
        return proposal, trial, gain

    def _geodesic_correction(
        self, point: Point, proposal: Proposal, trial: Point
    ) -> Proposal | None:
        """Correct a step for the curvature of r that its trial revealed: geodesic acceleration.

        This follows a curved valley in several times fewer steps, for one more solve with the
        same factors. A correction above half the step is no correction, and is dropped.
        """
        J = proposal.model.J
        excess = J.arithmetic.array(trial.r - point.r) - J @ J.arithmetic.array(proposal.d)
        correction, iterations, _ = proposal.system.solve(excess @ J)
        self._iterations += iterations
        half = proposal.approx.log2_norm(self._D) - 1
        if not Magnitudes.of(correction).log2_norm(self._D) <= half:
            return None
        return proposal._replace(d=proposal.d + correction, corrected=True)

    def _resize(self, proposal: Proposal, gain: GainRatio) -> None:
        length, ratio = proposal.approx.log2_norm(self._D), gain.ratio
        # While the radius holds good steps below what f can show, it grows ever faster.
        held = ratio > GOOD and gain.below_noise and length > self._radius - 1
        self._held = self._held + 1 if held else 0
        if ratio > GOOD:
            self._radius = max(self._radius, length + max(1, self._held - _PATIENCE))
        elif ratio > ACCEPTABLE:
            self._radius = length - 1 if ratio < POOR else self._radius
        elif proposal.model is self._models[-1]:
            self._radius = length - _SHRINKAGE

    def _step(self, proposal: Proposal, point: Point) -> Step:
        model, shift = proposal.model, proposal.shift
        damped = bool(shift) or proposal.corrected
        return Step(point, proposal.d, model.kind, model, damped, shift, self._iterations)
