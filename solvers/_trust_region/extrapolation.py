"""Momentum for a slow run: take the next step from a point further along the last one."""

from contextlib import suppress
from copy import copy

import numpy as np

from mpemu.solvers._history import History
from mpemu.solvers._magnitudes import FLOAT32_BITS
from mpemu.solvers._methods.model import Step
from mpemu.solvers._point import Point
from mpemu.solvers._status import Breakdown
from mpemu.solvers._termination.progress import is_slow
from mpemu.solvers._trust_region.rule import TrustRegion

#: Steps that are the method's own. Few runs take more, and a fit's first try may end here too.
_OWN_STEPS = 128


class Extrapolation:
    """Predicts x + 2d from the last step d, and corrects that by one step in the trust region.

    In a curved valley, or where the curvature oscillates, a quadratic model holds over a tiny part
    of the way, and no radius gives longer steps. Predictions double in length for as long as the
    corrected point has a lower f than x. Where it has not, the step is taken from x as usual.
    """

    def __init__(self, region: TrustRegion, history: History) -> None:
        self._region, self._history = region, history
        self._has_begun = False

    def __call__(self, point: Point) -> Step:
        history = self._history
        # A coarse solve is slow by itself, and its rate is what such a run is meant to show.
        if len(history) > _OWN_STEPS and history.model and point.context.t_solve >= FLOAT32_BITS:
            self._has_begun = self._has_begun or is_slow(history)
        if self._has_begun:
            with suppress(Breakdown):
                if step := self._extrapolated(point):
                    return step
        return self._region(point)

    def _extrapolated(self, point: Point) -> Step | None:
        predicted = point.moved_to(point.x + np.ldexp(self._history[-1].step, 1))
        if predicted is point or not predicted.usable:
            return None
        region = copy(self._region)  # A bad prediction must not change the radius or the scaling.
        step = region(predicted, is_iterate=False)
        d = step.point.x - point.x
        new = step.point.moved_to(point.x + d)
        if not (new.f < point.f and new.usable):
            return None
        self._region = region
        return Step(new, d, "extrapolation", step.model, True, step.shift, step.inner_iterations)
