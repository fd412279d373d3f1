"""Watch the steps of a run, and decide when a point is worth an examination."""

import math

import numpy as np

from mpemu.solvers._magnitudes import Magnitudes, both_sides
from mpemu.solvers._methods.model import QuadraticModel
from mpemu.solvers._point import Point, RunContext, Step
from mpemu.solvers._termination.optimality import OptimalityCheck
from mpemu.solvers._termination.record import Termination
from mpemu.solvers._termination.stationary import converged, verdict

# Steps without a new best f or ‖g‖ before a run has stalled. AdamW is slow to turn around.
_PATIENCE = {"adamw": 2000}
_USUAL_PATIENCE = 25


class Monitor:
    """The stopping rule: end when the error is down to u‖x‖ plus what the gradient's noise causes.

    That takes an `OptimalityCheck`, which costs about two iterations. It is made once the steps are
    tiny or have ceased to shrink, and ever more rarely while it finds that the run should go on.
    """

    def __init__(self, context: RunContext) -> None:
        self._patience = _PATIENCE.get(context.settings.method, _USUAL_PATIENCE)
        self._steps: list[Step] = []
        self._length = self._worst = self._best_g = math.inf
        self._best_f: Point | None = None
        self._idle = self._wait = self._gap = 0
        self._examination: OptimalityCheck | None = None

    @property
    def stuck(self) -> bool:
        """Whether many steps in a row have changed f by little, and improved nothing."""
        return self._idle >= self._patience

    def after(self, point: Point, step: Step) -> Termination | None:
        """Take note of a step from `point`, and return the termination if it ends the run."""
        self._steps = [*self._steps[-1:], step]
        new, model = step.point, step.model
        scale = 0 if model is None else model.scale
        t = min(new.x.format.t, new.g.format.t)
        size_x = new.approx_x.log2_norm(scale)
        before, self._length = self._length, Magnitudes.of(step.d).log2_norm(scale)
        self._wait -= 1
        flat = self._length <= size_x - t / 2 or _same_value(point, new, t)
        self._note_progress(new, flat)
        error = None if model is None else model.distance(new.approx_g)
        if error is not None and error.log2_norm(scale) <= size_x - t + 1:
            if self._is_polishing(new, error):
                return None
            if self._length <= before and self._is_plainly_converged(new, error):
                # The noise in g has not been measured, and may be most of the error.
                return converged(new, error if new.g.format.t >= 2 * new.x.format.t else None)
            return self.examine(new)
        slow = self._length > before - 1
        return self.examine(new) if flat and slow else None

    def examine(self, point: Point) -> Termination | None:
        """Return the termination that `point` deserves, if it is due for an examination."""
        last = self._examination
        if last is not None and last.point is point:
            return None
        if last is not None and self._wait > 0 and not last.excess(point) <= 3:
            return None
        self._examination = OptimalityCheck(point)
        self._gap = max(2 * self._gap, 1)
        self._wait = self._gap
        return verdict(self._examination, final=False)

    def _note_progress(self, point: Point, flat: bool) -> None:
        size_g = point.approx_g.log2_norm()
        best = self._best_f
        lower = best is None or not point.f >= best.f
        if lower:
            self._best_f = point
        if lower or size_g < self._best_g - 0.01 or not flat:
            self._idle = 0
        else:
            self._idle += 1
        self._best_g = min(self._best_g, size_g)

    def _is_polishing(self, point: Point, error: Magnitudes) -> bool:
        """Whether some parameter is still gaining digits, although x as a whole has them all."""
        t_w, t_g = point.x.format.t, point.g.format.t
        exponents = np.where(
            error.fractions == 0, -np.inf, error.exponents - point.approx_x.exponents
        )
        before, self._worst = self._worst, float(exponents.max())
        enough = -t_w if t_g >= t_w + 8 else 5 - min(t_w, t_g)
        return enough < self._worst < before - 1

    def _is_plainly_converged(self, point: Point, error: Magnitudes) -> bool:
        """Whether the run's own Hessians already prove what an examination would find."""
        models = [step.model for step in self._steps if not step.damped]
        analytic = point.context.settings.gradient == "analytic"
        if len(models) < 2 or not analytic or point.context.problem._differenced:
            return False
        older, model = models
        if older is None or model is None or not (older.exact and model.exact):
            return False
        t_w = point.x.format.t
        t = min(t_w, point.g.format.t, point.context.precisions.hessian.format.t, 53)
        within = all(
            error.log2_norm(s) <= point.approx_x.log2_norm(s) - t_w for s in (0, model.scale)
        )
        within = within and bool((error.log2_abs() <= point.approx_x.log2_abs() - t_w / 2).all())
        sound = t >= 24 and point.g.format.t >= 53 and point.approx_f.finite
        return sound and within and not point.at_rest.any() and _is_regular(model, older, t)


def _is_regular(model: QuadraticModel, older: QuadraticModel, t: int) -> bool:
    """Whether H is far from singular, and all but unchanged since the iterate before."""
    inverse = model.inverse
    if inverse is None or np.trace(inverse) > 2.0 ** (t / 2):
        return False
    change = inverse @ (older.approx.floats(both_sides(model.scale)) - model.balanced)
    return bool(abs(np.sum(change * change.T)) <= 1 / 64)


def _same_value(before: Point, after: Point, t: int) -> bool:
    """Whether f kept half its digits. An f that overflowed says nothing to the contrary."""
    if not (before.approx_f.finite and after.approx_f.finite):
        return True
    top = before.approx_f.max_exponent()
    old, new = float(before.approx_f.floats(-top)), float(after.approx_f.floats(-top))
    return abs(new - old) <= abs(old) * 2.0 ** -min(t / 2, 45)
