"""Derivatives of a user's function: automatic where they can be, and else by differences."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mpemu import Array
from mpemu._autodiff import NoRuleError, Recorder, Recording
from mpemu._programs.on_demand import OnDemand
from mpemu._programs.values import users_frame
from mpemu.solvers._problems.cache import same_point

_last_calls: ContextVar[dict["Automatic", tuple[Array, Recording]]] = ContextVar("last calls")


@contextmanager
def sharing_recordings() -> Iterator[None]:
    """Let the derivatives at one point share a recording, in this thread and while a run lasts.

    At other times a function may have changed between two calls, with the data that it reads.
    """
    token = _last_calls.set({})
    try:
        yield
    finally:
        _last_calls.reset(token)


class Automatic:
    """Differentiates one function of a problem.

    Attributes
    ----------
    refusal : str or None
        Why the function cannot be differentiated, once that has been found.
    fell_back : bool
        Whether the last derivative came from differences, which the stopping rule must know.
    """

    def __init__(self, name: str, function: OnDemand, plain: Callable[[Array], Array]) -> None:
        """`plain` is the problem's method that calls the function and checks its result."""
        self._name, self._plain, self._record = name, plain, Recorder(function)
        self._is_checked = self.fell_back = False
        self._notes: set[str] = set()
        self.refusal: str | None = None

    def record(self, x: Array) -> Recording | None:
        """Return the call at x, or None if there is a `refusal`."""
        if not self._is_checked:
            self._check(x)
        calls = {} if x.arithmetic.is_random else _last_calls.get({})
        if (
            (last := calls.get(self))
            and last[0].arithmetic == x.arithmetic
            and same_point(last[0], x)
        ):
            return last[1]
        if self.refusal is None:
            try:
                calls[self] = x.copy(), self._record(x)
                return calls[self][1]
            except NoRuleError as error:
                self._check(x)
                self.refusal = str(error)
        return None

    def clear_cache(self) -> None:
        _last_calls.get({}).pop(self, None)

    def _check(self, x: Array) -> None:
        """Raise the errors of the code itself, find how it is to be run, and use no random draw."""
        stream = x.arithmetic._stream
        drawn = stream.used if stream else 0
        self._plain(x)
        self._is_checked = True
        if stream:
            stream.used = drawn

    def derivative(
        self, x: Array, sweep: Callable[[Recording], Array], differences: Callable[[], Array]
    ) -> Array:
        """Return what `sweep` gives at x; or `differences`, with a warning that says why."""
        recording = self.record(x)
        self.fell_back = recording is None
        if recording is None:
            self._note(f"come from differences, and keep fewer digits: {self.refusal}")
            return differences()
        result = sweep(recording)
        if np.isfinite(result).all() or not np.isfinite(recording.value).all():
            return result
        if not np.isfinite(second := differences()).all():
            return result
        self.fell_back = True
        self._note("come from differences where the chain rule is not finite, as for a norm at 0")
        return second

    def _note(self, text: str) -> None:
        if text not in self._notes:
            frame = users_frame()
            self._notes.add(text)
            text = f"derivatives of the {self._name} function {text}"
            warnings.warn_explicit(text, UserWarning, frame.f_code.co_filename, frame.f_lineno)
