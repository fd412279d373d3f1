"""How an iteration ended."""

from typing import NamedTuple, TypeAlias

from mpemu.solvers._status import Status


class Termination(NamedTuple):
    """A status with its message, and the stage whose precision is to blame, if one is."""

    status: Status
    message: str
    stage: str | None = None


class Breakdown(Exception):
    """No step can be computed. The loop catches this; users never see it."""

    def __init__(self, termination: Termination) -> None:
        super().__init__(termination.message)
        self.termination = termination


#: Why the loop stopped. After a `Breakdown`, STALLED or MAX_ITERATIONS the last point is yet to be
#: checked, and may be a minimum after all. A `Termination` needs no further check.
Cause: TypeAlias = Termination | Breakdown | Status
