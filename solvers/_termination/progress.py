"""Watch the steps of a run: decide when a point is worth an optimality check, and see a stall."""

import math

import numpy as np

from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import FLOAT32_BITS, FLOAT64_BITS, Magnitudes, both_sides
from mpemu.solvers._methods.balanced import satisfies_kantorovich
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point, RunContext
from mpemu.solvers._problems.kinks import kink_steps
from mpemu.solvers._status import Status, Termination
from mpemu.solvers._termination.optimality import NEAR_LIMIT, OptimalityCheck
from mpemu.solvers._termination.stationary import classify_point, converged

_MOST_BITS_OF_F = 45  # that a comparison in float64 resolves, with room for its own errors
_GUARD_BITS = 8  # more than x has, with which g is good for the last bit of every parameter
_NOISY_BITS = 5  # the last ones of a parameter, which the noise of any other g decides
_KANTOROVICH_BOUND = 1 / 8  # half that of the optimality check, since these Hessians are rounded

# Steps without a new best f or ‖g‖ before a run has stalled. AdamW is slow to turn around: its
# second moment has a memory of 1,000 steps.
_PATIENCE, _ADAMW_PATIENCE = 25, 2000
_LEAST_GAIN = 0.01  # bits of ‖g‖; a new best by less than this is rounding noise

#: Steps over which the rate of convergence is measured. Less than a bit in four steps is slow.
WINDOW = 16
_SLOW_FACTOR = 2 ** (WINDOW // 4)
_WINDOW_END = 4  # steps whose best ‖g‖ counts, since ‖g‖ need not fall at each


class ConvergenceDetector:
    """Finds the step at which the error is down to u‖x‖ plus what the gradient's noise causes.

    That takes an `OptimalityCheck`, which costs about two iterations. It is made once the steps
    are tiny or have ceased to shrink, and ever more rarely while it finds that the run should go
    on. Lengths are base-2 logarithms, in the norm that balances B.
    """

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._length = self._previous_length = self._worst_error = math.inf
        self._wait = self._interval = 0
        self._last_check: OptimalityCheck | None = None

    def observe(self, point: Point, step: Step) -> bool:
        """Take note of a step from `point`. Return whether x or f kept half its digits."""
        new, t = step.point, point.context.t
        scale = 0 if step.model is None else step.model.scale
        self._steps = [*self._steps[-1:], step]
        self._previous_length, self._length = self._length, Magnitudes.of(step.d).log2_norm(scale)
        self._log2_x = new.approx_x.log2_norm(scale)
        self._wait -= 1
        return self._length <= self._log2_x - t / 2 or _same_value(point, new, t)

    def has_converged(self, point: Point, flat: bool) -> Termination | None:
        """Return the termination if the step just observed led to a stationary point."""
        context, model = point.context, self._steps[-1].model
        error = model and model.estimate_error(point.approx_g)
        if model and error and error.log2_norm(model.scale) <= self._log2_x - context.t + 1:
            if self._is_gaining_digits(point, error):
                return None
            if self._length <= self._previous_length and self._needs_no_check(point, error):
                # The noise in g has not been measured, and may be most of the error.
                return converged(point, error if context.t_g >= 2 * context.t_w else None)
            return self.check(point)
        halved = not self._length > self._previous_length - 1
        return self.check(point) if flat and not halved else None

    def check(self, point: Point) -> Termination | None:
        """Return the termination at `point`, if it is due for a check and passes it."""
        last = self._last_check
        if last and last.point is point:
            return None
        # Near the limits a check is due at once, unless the last one was costly and in vain.
        if (
            last
            and self._wait > 0
            and (last.refinements > 1 or not last.excess(point) <= NEAR_LIMIT)
        ):
            return None
        self._last_check = OptimalityCheck(point)
        self._wait = self._interval = max(2 * self._interval, 1)
        found = classify_point(self._last_check, final=False)
        model = self._steps[-1].model if self._steps else None
        if found and found.status is Status.CONVERGED and model:
            return None if self._last_check.is_a_step_early(model.point) else found
        return found

    def _is_gaining_digits(self, point: Point, error: Magnitudes) -> bool:
        """Whether the worst parameter's error still falls fast, although that of x is below u."""
        context = point.context
        bits = np.where(error.fractions == 0, -np.inf, error.exponents - point.approx_x.exponents)
        before, self._worst_error = self._worst_error, float(bits.max())
        accurate = context.t_g >= context.t_w + _GUARD_BITS
        attainable = -context.t_w if accurate else _NOISY_BITS - context.t
        return attainable < self._worst_error < before - 1

    def _needs_no_check(self, point: Point, error: Magnitudes) -> bool:
        """A shortcut: whether the run's last two Hessians already show what a check would find.

        They must be exact, far from singular and all but equal, and g must be all but noiseless.
        """
        context, x = point.context, point.approx_x
        models = [s.model for s in self._steps if s.model and s.model.exact and not s.damped]
        analytic = context.settings.gradient == "analytic" and not context.problem._differenced
        t = min(context.t, context.t_h, FLOAT64_BITS)
        if len(models) < 2 or not analytic or t < FLOAT32_BITS or context.t_g < FLOAT64_BITS:
            return False
        older, model = models
        within = all(error.log2_norm(s) <= x.log2_norm(s) - context.t_w for s in (0, model.scale))
        within = within and bool((error.log2_abs() <= x.log2_abs() - context.t_w / 2).all())
        if not (within and point.approx_f.finite) or point.unmoved.any():
            return False
        if model.inverse is None or np.trace(model.inverse) > 2.0 ** (t / 2):
            return False
        change = older.approx.floats(both_sides(model.scale)) - model.balanced
        return satisfies_kantorovich(model.inverse @ change, _KANTOROVICH_BOUND)


def _same_value(before: Point, after: Point, t: int) -> bool:
    """Whether f kept half its digits. An f that overflowed says nothing to the contrary."""
    if not (before.approx_f.finite and after.approx_f.finite):
        return True
    top = before.approx_f.max_exponent()
    old, new = float(before.approx_f.floats(-top)), float(after.approx_f.floats(-top))
    if new > old and before.context.log2_condition:
        return True  # The safeguard accepts a rise only within the noise, which is then that large.
    return abs(new - old) <= abs(old) * 2.0 ** -min(t / 2, _MOST_BITS_OF_F)


class StallDetector:
    """Counts the steps in a row that have changed x or f by little, and improved nothing.

    Attributes
    ----------
    is_deterministic : bool
        Whether a step depends on x alone, so that one that left x as it was will do so again.
    """

    def __init__(self, context: RunContext) -> None:
        adamw = context.settings.method == "adamw"
        random = any(stage.is_random for stage in vars(context.precisions).values())
        self.is_deterministic = not (adamw or random or context.settings.subsample)
        self._patience = _ADAMW_PATIENCE if adamw else _PATIENCE
        # Steps across a kink and back lower f by next to nothing, for ever.
        self._is_smooth = not kink_steps(context.problem)
        self._best: Point | None = None
        self._best_g, self._idle = math.inf, 0

    def has_stalled(self, point: Point, flat: bool) -> bool:
        """Take note of a step to `point`, which is `flat` if it changed x or f by little."""
        log2_g = point.approx_g.log2_norm()
        lower = self._best is None or not point.f >= self._best.f
        if lower:
            self._best = point
        progress = (lower and self._is_smooth) or log2_g < self._best_g - _LEAST_GAIN or not flat
        self._idle = 0 if progress else self._idle + 1
        self._best_g = min(self._best_g, log2_g)
        return self._idle >= self._patience


def is_slow(history: History) -> bool:
    """Whether ‖g‖ fell slowly over the last `WINDOW` steps, all in the same precisions."""
    recent = history[-WINDOW - 1 :]
    best = min(entry.gradient_norm for entry in recent[-_WINDOW_END:])
    fast = best < recent[0].gradient_norm / _SLOW_FACTOR
    return not (fast or any(entry.raises for entry in recent))
