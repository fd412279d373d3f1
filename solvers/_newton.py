"""Newton's method in mixed precision, and the loop that every method runs in.

Each array carries its arithmetic, so every operation below is rounded in the precision of its
stage: π_g for the gradient, π_h for the matrix, π_l for the solve and π_w for the update.

References
----------
G. Carrino, *Frugality in second-order optimization: floating-point approximations for Newton's
method*, Algorithm 2. An iterative solver makes it Algorithm 3, and B = JᵀJ + S_k Algorithm 5.
"""

from mpemu.linalg import LinAlgError
from mpemu.solvers._history import History
from mpemu.solvers._methods.model import Method, Step, StepRule
from mpemu.solvers._methods.system import System
from mpemu.solvers._point import Point
from mpemu.solvers._status import Breakdown, Cause
from mpemu.solvers._termination.breakdown import check_matrix, failed_solve
from mpemu.solvers._termination.rule import StoppingRule


def newton_step(point: Point, method: Method) -> Step:
    """Take the plain step, with no scaling, damping or test. Raise `Breakdown` if there is none."""
    g = point.g  # ∇f(x), in π_g
    model = method(point)  # B, in π_h: the Hessian, JᵀJ, JᵀJ + S_k or the BFGS matrix
    check_matrix(model)
    try:
        solution = System(model).solve(g)  # B d = -g, in π_l
    except LinAlgError:
        raise Breakdown(failed_solve(model)) from None
    if solution.failed:
        raise Breakdown(failed_solve(model))
    d = solution.d
    x = point.x + d  # in π_w
    return Step(point.moved_to(x), d, model.kind, model, inner_iterations=solution.iterations)


def iterate(point: Point, step_rule: StepRule, stopping: StoppingRule, history: History) -> Cause:
    """Step from `point` until the stopping rule ends the iteration, and return why it did.

    The step rule is `newton_step`, a `TrustRegion` or `AdamW`.
    """
    while not (cause := stopping.limit_reached(point)):
        try:
            step = step_rule(point)
        except Breakdown as breakdown:
            return breakdown
        if cause := stopping.rejects(point, step):
            break
        history.add(step)
        if cause := stopping.after(point, step):
            break
        point = step.point
    return cause
