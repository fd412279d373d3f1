"""Raise the precision that a failure is blamed on."""

from mpemu.solvers._history import History
from mpemu.solvers._precisions import next_precision, with_streams
from mpemu.solvers._problems.parameters import PointLike
from mpemu.solvers._result import Raise
from mpemu.solvers._start import starting_point
from mpemu.solvers._termination.record import Termination


def raise_precision(
    termination: Termination, history: History, x0: PointLike | None, epoch: int
) -> bool:
    """Go on with the blamed stage in the next better precision, if there is one.

    A raised working precision takes the Hessian's along, if the two were the same. Where the start
    itself was unusable, `x0` is rounded again.
    """
    context, stage = history.point.context, termination.stage
    settings, precisions = context.settings, context.precisions
    new = next_precision(precisions, stage, termination.status, settings.raise_precision)
    if stage is None or new is None:
        return False
    old = getattr(precisions, stage).name
    both = stage == "working" and precisions.hessian.name == old
    stages = (stage, "hessian") if both else (stage,)
    raised = with_streams(precisions.replace(**dict.fromkeys(stages, new)), settings.seed, epoch)
    x, start = (history.point.x, history[0].x) if history else (x0, None)
    raises = tuple(Raise(each, old, new.name, termination.message) for each in stages)
    history.start_at(starting_point(context.problem, settings, raised, x, start), raises)
    return True
