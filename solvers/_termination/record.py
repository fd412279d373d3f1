"""The verdict on a run."""

from typing import NamedTuple

from mpemu.solvers._status import Status


class Termination(NamedTuple):
    """A status with its message, and the stage whose precision is to blame, if one is."""

    status: Status
    message: str
    stage: str | None = None


class Breakdown(Exception):
    """No step can be computed. The driver turns this into a result; users never see it."""

    def __init__(self, termination: Termination) -> None:
        super().__init__(termination.message)
        self.termination = termination
