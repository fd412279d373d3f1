"""Write the history of a run, and show each entry to the callback."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mpemu.solvers._magnitudes import real
from mpemu.solvers._point import Point, Step
from mpemu.solvers._result import Iteration, Raise

Callback = Callable[[Iteration], Any]


class Recorder:
    """Keeps of each point only what a result needs, so that no Jacobian outlives its step.

    Attributes
    ----------
    history : list of Iteration
    raises : tuple of Raise
        Those that the next entry will carry.
    stopped : bool
        Whether the callback has asked to stop.
    """

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._began = time.perf_counter()
        self.history: list[Iteration] = []
        self.raises: tuple[Raise, ...] = ()
        self.stopped = False

    def add(self, point: Point, step: Step | None) -> None:
        """Append a point, with the step to it. Without one it is the start, or follows a raise."""
        details: dict[str, Any] = {}
        if step is not None:
            details = {
                "step": step.d,
                "kind": step.kind,
                "damped": step.damped,
                "shift": step.shift,
                "inner_iterations": step.inner_iterations,
                "rows": step.model.rows if step.model else None,
            }
        elif self.history:
            details = {"step": point.x - point.x, "kind": "raise", "damped": True}
        entry = Iteration(
            index=len(self.history),
            x=point.x,
            f=real(float(point.approx_f.fractions), int(point.approx_f.exponents)),
            gradient_norm=point.approx_g.norm(),
            gradient=point.g,
            precisions=point.context.precisions,
            elapsed=time.perf_counter() - self._began,
            raises=self.raises,
            **details,
        )
        self.history.append(entry)
        self.raises = ()
        answer = None if self._callback is None else self._callback(entry)
        # A callback that ends with a call such as file.write returns a count, and means nothing.
        self.stopped |= isinstance(answer, bool | np.bool_) and bool(answer)
