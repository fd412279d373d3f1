"""The history of a run: written entry by entry, shown to the callback, and closed in a result."""

import time
from collections.abc import Callable

import numpy as np

from mpemu.solvers._magnitudes import real
from mpemu.solvers._methods.model import QuadraticModel, Step
from mpemu.solvers._point import Point
from mpemu.solvers._result import Iteration, Raise, Result
from mpemu.solvers._status import Status

Callback = Callable[[Iteration], object]


class History(list[Iteration]):
    """Keeps of each point only what a result needs, so that Jacobians do not pile up.

    Attributes
    ----------
    point : Point
        Where the run is now.
    model : QuadraticModel or None
        That of the last step.
    stopped : bool
        Whether the callback has asked to stop.
    """

    def __init__(self, point: Point, callback: Callback | None) -> None:
        self._callback, self._began = callback, time.perf_counter()
        self._raises: tuple[Raise, ...] = ()  # those that the next entry will carry
        self.stopped = False
        self.model: QuadraticModel | None = None
        self.start_at(point)

    @property
    def is_full(self) -> bool:
        """Whether `maxiter` steps have been taken."""
        return len(self) > self.point.context.settings.maxiter

    def start_at(self, point: Point, raises: tuple[Raise, ...] = ()) -> None:
        """Begin, or go on in raised precisions. An unusable point awaits a further raise."""
        self.point = point
        self._raises += raises
        if point.usable:
            self.add(None)

    def add(self, step: Step | None) -> None:
        """Append the point that a step leads to. Without a step, append the current point."""
        if step is None and self:
            step = Step(self.point, self.point.x - self.point.x, "raise", damped=True)
        self.point = point = step.point if step else self.point
        self.model = step.model if step else None
        entry = Iteration(
            index=len(self),
            x=point.x,
            f=real(float(point.approx_f.fractions), int(point.approx_f.exponents)),
            gradient_norm=point.approx_g.norm(),
            gradient=point.g,
            precisions=point.context.precisions,
            step=step.d if step else None,
            kind=step.kind if step else "start",
            damped=step.damped if step else False,
            shift=step.shift if step else 0.0,
            inner_iterations=step.inner_iterations if step else 0,
            rows=step.model.rows if step and step.model else None,
            elapsed=time.perf_counter() - self._began,
            raises=self._raises,
        )
        self.append(entry)
        self._raises = ()
        answer = None if self._callback is None else self._callback(entry)
        # A callback that ends with a call such as file.write returns a count, and means nothing.
        self.stopped |= isinstance(answer, bool | np.bool_) and bool(answer)

    def result(self, status: Status, message: str) -> Result:
        """End the run at the current point."""
        if not self or self._raises:
            self.add(None)
        point, context = self.point, self.point.context
        names = tuple(context.problem.parameters)
        return Result(point.x, point.f, status, message, names, context.settings, tuple(self))
