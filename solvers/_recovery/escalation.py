"""Raise the precision that a failure is blamed on."""

from mpemu import Arithmetic
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._result import Raise
from mpemu.solvers._status import Status
from mpemu.solvers._termination.record import Termination


def escalate(
    precisions: Precisions, termination: Termination, ladder: tuple[Arithmetic, ...]
) -> tuple[Precisions, tuple[Raise, ...]]:
    """Move the blamed stage to the first rung that is better; change nothing if there is none.

    A raised working precision takes the Hessian's along, if the two were the same.
    """
    if termination.stage is None:
        return precisions, ()
    old = getattr(precisions, termination.stage)
    new = next((rung for rung in ladder if _is_better(rung, old, termination.status)), None)
    if new is None:
        return precisions, ()
    stages = [termination.stage]
    if termination.stage == "working" and precisions.hessian.name == old.name:
        stages.append("hessian")
    raises = tuple(Raise(stage, old.name, new.name, termination.message) for stage in stages)
    return precisions.replace(**dict.fromkeys(stages, new)), raises


def _is_better(rung: Arithmetic, old: Arithmetic, status: Status) -> bool:
    """More range for an overflow and more bits otherwise, with no loss of the other."""
    a, b = rung.format, old.format
    if status is Status.OVERFLOW:
        return a.emax > b.emax and a.t >= b.t
    # A format such as t20 has a range that no other matches, and that it does not need.
    return a.t > b.t and a.emax >= min(b.emax, 1023)
