"""The assumptions of the theorems, checked on a run."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mpemu import Arithmetic
from mpemu._number import FloatOrMpf
from mpemu.analysis._io.output.numbers import compact
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.reference.tall_reference import MANY_ROWS
from mpemu.analysis._theory.validation.prediction import MARGIN
from mpemu.analysis._theory.validation.trajectory import Trajectory
from mpemu.solvers import LeastSquares, Result, Status

CUT_SHORT = (Status.MAX_ITERATIONS, Status.STOPPED)
# These rest on L_H, which is sampled.
_SAMPLED = ("neighbourhood", "limit-inside")


@dataclass(frozen=True)
class Assumption:
    """One hypothesis of the theorems, with the evidence for it.

    Attributes
    ----------
    name : str
        ``minimiser``, ``range``, ``finished``, ``neighbourhood``, ``limit-inside``,
        ``backward-error``, ``forcing-term``, ``discarded-curvature`` or ``newton-type``.
    equation : str
        Its number in the thesis, such as ``"3.5"``; empty if it has none.
    statement : str
        The inequality, in ASCII.
    value, bound : float
        Its two sides; NaN for an assumption that is a plain fact, or could not be measured.
    met : bool
    evidence : {"measured", "sampled"}
        ``measured`` values come from the reference at the run's own iterates; ``sampled`` ones
        stand for a supremum over points that were not all visited. Proofs are in a `Certificate`.
    """

    name: str
    equation: str
    statement: str
    value: FloatOrMpf
    bound: FloatOrMpf
    met: bool
    evidence: Literal["measured", "sampled"]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that strict JSON can hold."""
        return plain(self)


class CheckedTrajectory(Trajectory):
    """The details of a `Validation`: the measurements, and the assumptions checked on them."""

    #: In scaled variables, the same run in the problem's own, which are the ones that are stored.
    unscaled: Trajectory | None = None

    @cached_property
    def assumptions(self) -> tuple[Assumption, ...]:
        return check_assumptions(self)


def check_assumptions(run: CheckedTrajectory) -> tuple[Assumption, ...]:
    """Return the assumptions that apply to the run's method and linear solver.

    The theorems may be started from any iterate. They are started from the first that meets (3.6),
    so that a safeguarded approach from far away does not count against them. The last step always
    counts.
    """
    result, minimiser, prediction = run.result, run.minimiser, run.prediction
    settings = result.settings
    checks = [_fact("minimiser", "a minimiser x* with H* nonsingular", minimiser is not None)]
    if minimiser is None or prediction is None:
        return tuple(checks)
    mus = [run.mu(distance) for distance in run.distances]
    entry = next((i for i, mu in enumerate(mus) if mu <= MARGIN), len(mus) - 1)
    limit = run.mu(prediction.lim_acc * prediction.size)
    checks += [
        _fact("range", "no overflow or underflow at x*", _in_range(run.unscaled or run)),
        _fact("finished", "the run was not cut short", _is_finished(result)),
        _bound("neighbourhood", "3.6", "L_H |H*^-1| |x - x*| <= 1/8", mus[entry]),
        _bound("limit-inside", "3.9", "L_H |H*^-1| lim_acc |x*| <= 1/8", limit),
    ]
    if settings.method == "adamw":
        return (*checks, _fact("newton-type", "each step solves B d = -g", False))
    checks += _solve_checks(run, minimiser, range(result.nit)[min(entry, result.nit - 1) :])
    if settings.method in ("gauss-newton", "gn-k") and settings.tail_precision is None:
        checks.append(_discarded_curvature(result, minimiser, run.scale))
    return tuple(checks)


def _fact(name: str, statement: str, met: bool) -> Assumption:
    return Assumption(name, "", statement, math.nan, math.nan, met, "measured")


def _bound(
    name: str, equation: str, statement: str, value: FloatOrMpf, bound: FloatOrMpf = MARGIN
) -> Assumption:
    evidence: Literal["measured", "sampled"] = "sampled" if name in _SAMPLED else "measured"
    met = bool(value <= bound)
    return Assumption(name, equation, statement, compact(value), compact(bound), met, evidence)


def stopped_at_gtol(result: Result) -> bool:
    """Whether the run succeeded within `gtol`, and so did not have to go on to its limits."""
    gtol = result.settings.gtol
    return bool(result.success and gtol and result.history[-1].gradient_norm <= gtol)


def _is_finished(result: Result) -> bool:
    """A run that is told to take all its steps has not been cut short by taking them."""
    if result.status is Status.MAX_ITERATIONS:
        return not result.settings.early_stop
    return result.status not in CUT_SHORT and not stopped_at_gtol(result)


def _in_range(run: Trajectory) -> bool:
    """Whether the theorems' model of rounding, a relative error of u, fits the end of the run."""
    result, minimiser, prediction = run.result, run.minimiser, run.prediction
    assert minimiser is not None and prediction is not None
    ctx, precisions = run.ctx, result.precisions
    working, size = precisions.working.format, norm(ctx, minimiser.x)
    if result.status in (Status.OVERFLOW, Status.INVALID) or not ctx.isfinite(prediction.psi):
        return False
    if size and not working.tiny <= size:
        return False
    # Without the safeguard's scaling, a small g is lost on its way into the linear precision.
    return result.settings.safeguard or precisions.linear.format.min_positive <= prediction.lim_g


def _solve_checks(run: Trajectory, minimiser: Minimiser, steps: range) -> list[Assumption]:
    """(3.5), in which η takes the place of the measured φ if the solver is iterative (3.18)."""
    ctx, eta = run.ctx, run.result.settings.eta
    measured = [run.solve_errors(i) for i in steps]
    least = ctx.ldexp(minimiser.hessian.condition, -run.result.precisions.linear.format.t)
    if eta is None:
        nu = _largest([least, *(errors.nu for errors in measured)])
        return [_bound("backward-error", "3.5", "max(phi, u_l) kappa(H) <= 1/8", nu)]
    attained = _largest([eta, *(errors.residual for errors in measured)])
    return [
        _bound("backward-error", "3.5", "u_l kappa(H*) <= 1/8", least),
        _bound("forcing-term", "3.18", "max(eta, |Hd + g| / |g|) <= 1/7", attained, 1 / 7),
    ]


def _largest(values: list[FloatOrMpf]) -> FloatOrMpf:
    return math.nan if any(value != value for value in values) else max(values)


def _discarded_curvature(
    result: Result, minimiser: Minimiser, scale: np.ndarray | int
) -> Assumption:
    """σ = ‖Σ r_j ∇²r_j‖ over the rows that B leaves out, against λ_min(JᵀJ), both at x*."""
    reference, settings = minimiser.reference, result.settings
    problem, ctx = reference.problem, reference.ctx
    assert isinstance(problem, LeastSquares)
    wide = "fp128" if problem.n_rows > MANY_ROWS else f"t{min(reference.bits, 1024)}"
    x = Arithmetic(wide).array(minimiser.x * scale)
    r, J = problem.residuals(x), problem.jacobian(x)
    kept = math.ceil((settings.k or 0) * len(r))
    last = result.history[-1]
    if last.kind == "gn-k" and last.rows is not None and settings.subsample is None:
        kept = last.rows  # k may have shrunk
    rest = np.sort(np.argsort(-abs(r))[kept:])
    S = problem.curvature(x, r[rest], rest) if len(rest) else x.arithmetic.zeros((len(x),) * 2)
    S, normal = (reference.point(M) * np.outer(scale, scale) for M in (S, J.T @ J))
    sigma = smallest = ctx.nan
    if all_finite(S) and all_finite(normal):
        sigma, smallest = Hessian(ctx, S).norm, 1 / Hessian(ctx, normal).inverse_norm
    equation = "4.6" if settings.method == "gn-k" else "3.27"
    statement = "|S left out of B| <= least eigenvalue of J'J"
    return _bound("discarded-curvature", equation, statement, sigma, smallest)
