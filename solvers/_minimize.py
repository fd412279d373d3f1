"""`minimize`: choose the parts of a run, iterate, and recover from a failure where possible."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial

from mpemu import InputError, UnsupportedError
from mpemu._types import ArithmeticLike
from mpemu.solvers._history import Callback, History
from mpemu.solvers._kinks import settle_on_kinks
from mpemu.solvers._methods.adamw import AdamW
from mpemu.solvers._methods.bfgs import Bfgs
from mpemu.solvers._methods.model import StepRule
from mpemu.solvers._methods.newton import NewtonFamily
from mpemu.solvers._newton import iterate, newton_step
from mpemu.solvers._point import starting_point
from mpemu.solvers._precisions import PrecisionsLike, with_streams
from mpemu.solvers._problems.automatic import sharing_recordings
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.parameters import PointLike
from mpemu.solvers._recovery import Restarts, escape_saddle, raise_precision
from mpemu.solvers._result import Result
from mpemu.solvers._settings import Settings, read_settings
from mpemu.solvers._termination.final_status import final_status
from mpemu.solvers._termination.rule import EarlyStopping, StoppingRule
from mpemu.solvers._trust_region.extrapolation import Extrapolation
from mpemu.solvers._trust_region.rule import TrustRegion
from mpemu.solvers._trust_region.scaling import Metric


def minimize(
    problem: Problem,
    x0: PointLike | None = None,
    *,
    precision: PrecisionsLike = "fp64",
    method: str = "newton",
    linear: str = "lu",
    gradient: str = "analytic",
    safeguard: bool = True,
    maxiter: int = 1000,
    seed: int | None = None,
    callback: Callback | None = None,
    eta: float | None = None,
    inner_maxiter: int | None = None,
    k: float | None = None,
    shrink_k: bool = False,
    tail_precision: ArithmeticLike | None = None,
    subsample: float | None = None,
    difference_step: float | None = None,
    learning_rate: float | None = None,
    weight_decay: float | None = None,
    raise_precision: bool | ArithmeticLike | Sequence[ArithmeticLike] | None = False,
    early_stop: bool = True,
    gtol: float | None = None,
) -> Result:
    """Minimise f with a mixed-precision Newton-type method, rounding every operation.

    Each step computes g in π_g, forms B in π_w, solves B d = -g in π_l, and adds d in π_w.
    The run ends at the accuracy that these precisions can attain; no tolerance is needed.
    A run that fails returns a `Result` that says why. Only bad input raises.

    Parameters
    ----------
    problem : Problem
    x0 : sequence, Array, or mapping from parameter names
        The start; by default the problem's own. It is rounded once, to the working precision.
    precision : Precisions, name, or sequence of names
        Gradient, working and linear precision, as ``("fp128", "fp64", "fp32")`` or
        ``"fp128,fp64,fp32"``. One name sets all three; a fourth forms B.
    method : {"newton", "gauss-newton", "gn-k", "bfgs", "adamw"}
        B is the Hessian; JᵀJ; JᵀJ + Σ r_j ∇²r_j over the largest residuals; or the BFGS matrix.
        AdamW has no B and works in π_w.
    linear : {"lu", "cholesky", "qr", "cg", "cg-smart", "cgls-k", "gmres-ir"}
        The last four are iterative, which makes the method inexact. "cg-smart" and "cgls-k"
        never form JᵀJ, and need a least-squares problem.
    gradient : {"analytic", "central", "forward"}
        The problem's own gradient, or differences of f in π_g.
    safeguard : bool
        Scale the system by powers of two and damp steps that fail. False is the plain iteration.
    maxiter : int
        The most steps to take.
    seed : int, optional
        Seeds stochastic rounding (a stream for each stage) and `subsample`. By default it is the
        seed of a stochastic stage, or else drawn; ``result.settings.seed`` repeats the run.
    callback : callable, optional
        Called with each `Iteration`, the start included. Returning True ends the run.
    eta : float, optional
        An iterative solve ends at ‖Bd + g‖ ≤ η‖g‖. The theorems need η ≤ 1/7. By default it is
        about the square root of the solver's unit roundoff, and at most 1/8.
    inner_maxiter : int, optional
        The most iterations of one iterative solve; by default 10 for each parameter.
    k : float, default 0.3
        GN_k evaluates ∇²r_j for the ⌈k m⌉ largest of the m residuals.
    shrink_k : bool
        GN_k halves k after each fast step, and doubles it, up to `k`, after a slow one.
    tail_precision : name or Arithmetic, optional
        GN_k computes r_j ∇²r_j for the other rows in this precision, instead of dropping them.
    subsample : float, optional
        Form B from this fraction of the rows, drawn anew at each step. The gradient uses all.
    difference_step : float, optional
        The step h of the differences. By default it is the parameter's size times about
        u_g^(1/3) for central ones, and √u_g for forward ones.
    learning_rate : float, default 1e-3
    weight_decay : float, default 0
        AdamW's settings. A decay moves the point that AdamW tends to away from the minimiser.
    raise_precision : bool or sequence of names
        When a run stalls or overflows, move the stage that is to blame to the next of these
        formats and go on. True stands for fp16, fp32, fp64, fp128. See ``result.raises``.
    early_stop : bool
        False takes all `maxiter` steps unless one fails, to show the plateau in a figure.
    gtol : float, optional
        Also succeed once ‖g‖ ≤ gtol and f has no negative curvature, even in a valley.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For an unknown name, a start of the wrong length or not finite, an option that the
        method does not have, or a method that the problem cannot serve.

    References
    ----------
    G. Carrino, *Frugality in second-order optimization: floating-point approximations for
    Newton's method*, master's thesis, University of Bologna, Algorithms 2, 3 and 5.
    """
    given = locals()
    settings = read_settings(**{field.name: given[field.name] for field in fields(Settings)})
    _check_problem(problem, settings)
    with sharing_recordings():
        return _run(problem, x0, settings, callback)


def _check_problem(problem: Problem, settings: Settings) -> None:
    """Raise unless the problem has what the method and the linear solver need."""
    if not isinstance(problem, Problem):
        raise UnsupportedError(
            f"minimize needs a problem such as Objective, Regression, Logistic or Function, not a "
            f"{type(problem).__name__}"
        )
    for name in (settings.method, settings.linear):
        needs_residuals = name in ("gauss-newton", "gn-k", "cg-smart", "cgls-k")
        if needs_residuals and not isinstance(problem, LeastSquares):
            raise InputError(
                f"{name} needs a least-squares problem: Regression, Residuals, or Logistic with "
                "the squared loss"
            )
    if settings.subsample is not None and not problem.n_rows:
        raise InputError("subsample needs a problem with rows of data")


def _run(
    problem: Problem, x0: PointLike | None, settings: Settings, callback: Callback | None
) -> Result:
    """Iterate, and again for as long as a way of recovery gives a new start.

    Each iteration is an epoch, with a new step rule, stopping rule and sample of rows.
    """
    epoch = 0
    precisions = with_streams(settings.precision, settings.seed, epoch)
    history = History(starting_point(problem, settings, precisions, x0, None), callback)
    has_trust_region = settings.safeguard and settings.method != "adamw"
    restarts = Restarts(
        history, has_trust_region and settings.early_stop and isinstance(problem, LeastSquares)
    )
    stopping_rule = EarlyStopping if settings.early_stop else StoppingRule
    while True:
        stopping = stopping_rule(history, restarts.budget_spent)
        step_rule = _step_rule(history, epoch, restarts.metric, stopping)
        cause = iterate(history.point, step_rule, stopping, history)
        termination = final_status(history.point, history, cause)
        epoch += 1
        if has_trust_region and settings.early_stop:
            termination = settle_on_kinks(termination, history)
        if history.is_full or not (
            (has_trust_region and escape_saddle(termination, history))
            or (not restarts.budget_spent() and raise_precision(termination, history, x0, epoch))
            or restarts.restart(termination)
        ):
            return history.result(termination.status, termination.message)


def _step_rule(history: History, epoch: int, metric: Metric, stopping: StoppingRule) -> StepRule:
    context = history.point.context
    settings = context.settings
    if settings.method == "adamw":
        return AdamW(context)
    method = Bfgs(context) if settings.method == "bfgs" else NewtonFamily(context, epoch)
    if not settings.safeguard:
        return partial(newton_step, method=method)
    rule = TrustRegion(method, metric, stopping.is_solved)
    # A slow fit has the geodesic correction and restarts instead.
    newton = settings.method == "newton" and settings.subsample is None
    if newton and settings.early_stop and not isinstance(context.problem, LeastSquares):
        return Extrapolation(rule, history)
    return rule
