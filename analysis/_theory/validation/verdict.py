"""`validate`: the prediction, the measurement and the verdict."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from mpemu import InputError
from mpemu.analysis._io.output.numbers import compact
from mpemu.analysis._theory.reference.choice import reference_for
from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.minimiser import Minimiser, NoMinimiser, locate
from mpemu.analysis._theory.reference.reference import Reference
from mpemu.analysis._theory.reference.scaled import in_scaled_variables, unit_diagonal_scale
from mpemu.analysis._theory.validation.hypotheses import CheckedTrajectory
from mpemu.analysis._theory.validation.limiting_stage import limiting_stage
from mpemu.analysis._theory.validation.prediction import digits, predict
from mpemu.analysis._theory.validation.record import SLACK, Validation
from mpemu.analysis._theory.validation.trajectory import quotient
from mpemu.solvers import Problem, Result, Status

# A parameter this many digits short of its prediction has not converged, whatever the norms say.
_MISSING_DIGITS = 1.5
_DEGENERATE = "The Hessian is singular at this minimum, so the theorems do not apply."
_AT_A_KINK = "The minimum lies at a kink, where f has no Hessian, so the theorems do not apply."


def validate(problem: Problem, result: Result) -> Validation:
    """Measure a run with an exact reference, and set it beside the limits that theory predicts.

    With u the working unit roundoff and ψ the error of the computed gradient,

        lim_acc = ‖H*⁻¹‖ ψ / ‖x*‖ + u     bounds the relative error, and
        lim_g   = ψ + u ‖H*‖ ‖x*‖         the norm of the gradient,

    up to constants of order one. x*, g and H come from mpmath on the exact data, with more than
    twice the bits of any precision in the run, and x* is confirmed with twice as many again. ψ is
    the largest error over nine points around x* of the gradient as the run computed it.

    Parameters
    ----------
    problem : Problem
    result : Result
        What `minimize` returned for it.

    Returns
    -------
    Validation
        Also for a run that failed. If no minimiser lies next to the last iterate, `x_star` is None,
        `holds` is False and `explanation` says why.

    Raises
    ------
    InputError
        If `result` is no result, or has another number of parameters than `problem`.

    References
    ----------
    G. Carrino, *Frugality in second-order optimization: floating-point approximations for
    Newton's method*, master's thesis, University of Bologna, Theorems 3.1.1 and 3.1.2.
    """
    reference = reference_of_run(problem, result)
    if result.success and result.history[-1].kind == "kink":
        return _without_minimiser(result, reference, _AT_A_KINK)
    # A fit can converge with κ(J) near 1/u, and its Hessian then needs a finer reference.
    for finer in (False, True):
        try:
            return _with_minimiser(
                result, locate(reference.doubled if finer else reference, result.x)
            )
        except NoMinimiser as failure:
            explanation = f"No minimiser was found next to the last iterate: {failure}."
        if not (result.success and "singular" in explanation):
            return _without_minimiser(result, reference, explanation)
    return _without_minimiser(result, reference, _DEGENERATE)


def reference_of_run(problem: Problem, result: Result) -> Reference:
    """Return a reference well beyond a run's precisions, having checked that the two belong."""
    if not isinstance(result, Result):
        raise InputError(f"expected the result of minimize, not {type(result).__name__}")
    reference = reference_for(problem, vars(result.precisions).values())
    if len(problem.parameters) != len(result.names):
        raise InputError(
            f"the result has {len(result.names)} parameters but the problem has "
            f"{len(problem.parameters)}"
        )
    if problem.parameters != result.names and set(problem.parameters) == set(result.names):
        raise InputError("the result and the problem have their parameters in different orders")
    return reference


def _with_minimiser(result: Result, minimiser: Minimiser) -> Validation:
    limits = predict(minimiser, result.precisions, result)
    run = CheckedTrajectory(result, minimiser.reference, minimiser, limits)
    return replace(_compare(run, run), _rescale=partial(_in_scaled_variables, run))


def _compare(run: CheckedTrajectory, unscaled: CheckedTrajectory) -> Validation:
    """Norms are those of `run`. What concerns one parameter comes from the `unscaled` run."""
    result, limits, reference, ctx = run.result, run.prediction, run.reference, run.ctx
    assert run.minimiser and limits and unscaled.minimiser and unscaled.prediction
    x, x_star, working = reference.point(result.x), unscaled.minimiser.x, result.precisions.working
    error = norm(ctx, (x - x_star) / run.scale) / limits.size
    gradient_norm = norm(ctx, reference.gradient(x / run.scale))
    ratios = quotient(error, limits.lim_acc), quotient(gradient_norm, limits.lim_g)
    if not ctx.isfinite(limits.psi):  # There is no limit, and a ratio of 0 would read as a pass.
        ratios = ctx.nan, ctx.nan
    holds = bool(ratios[0] <= SLACK and ratios[1] <= SLACK)
    holds = holds and not _failed(result, excludes_nothing=SLACK * limits.lim_acc >= 1)
    predicted = limits.digits(result.precisions)
    correct = digits(abs(x - x_star) / limits.units, working.format)
    pairs = zip(result.names, correct, predicted, strict=True)
    unconverged = [name for name, found, due in pairs if found < due - _MISSING_DIGITS]
    limited_by, explanation = limiting_stage(
        result, unscaled.minimiser, unscaled.prediction, holds, unconverged
    )
    return Validation(
        parameters=tuple(reference.problem.parameters),
        x_star=x_star,
        loss=compact(unscaled.reference.value(x_star)),
        psi=compact(limits.psi),
        lim_acc=compact(limits.lim_acc),
        lim_g=compact(limits.lim_g),
        kappa=compact(run.minimiser.hessian.condition),
        error=compact(error),
        gradient_norm=compact(gradient_norm),
        relative=any(x_star),
        error_ratio=compact(ratios[0]),
        gradient_ratio=compact(ratios[1]),
        holds=holds,
        predicted_digits=predicted,
        correct_digits=correct,
        limited_by=limited_by,
        explanation=explanation,
        reference_bits=reference.bits,
        _details=run,
    )


def _in_scaled_variables(run: CheckedTrajectory) -> Validation:
    assert run.minimiser and run.prediction
    scale = unit_diagonal_scale(run.minimiser.hessian)
    minimiser = in_scaled_variables(run.minimiser, scale)
    limits = run.prediction.scaled(minimiser, scale, run.result.precisions.working.format)
    scaled = CheckedTrajectory(run.result, minimiser.reference, minimiser, limits, scale)
    scaled.unscaled = run
    return replace(_compare(scaled, run), scale=tuple(map(compact, scale)))


def _failed(result: Result, excludes_nothing: bool) -> bool:
    """Whether a run broke down, or gave up where limits that exclude nothing are no evidence."""
    if result.status in (Status.OVERFLOW, Status.INVALID):
        return True
    took_all_steps = result.status is Status.MAX_ITERATIONS and not result.settings.early_stop
    return excludes_nothing and not (result.success or took_all_steps)


def _without_minimiser(result: Result, reference: Reference, explanation: str) -> Validation:
    x, nan = reference.point(result.x), math.nan
    gradient_norm = norm(reference.ctx, reference.gradient(x)) if all_finite(x) else nan
    names = ("loss", "psi", "lim_acc", "lim_g", "kappa", "error", "error_ratio", "gradient_ratio")
    unknown: dict[str, Any] = dict.fromkeys(names, nan)
    check = Validation(
        parameters=tuple(reference.problem.parameters),
        x_star=None,
        **unknown,
        gradient_norm=compact(gradient_norm),
        relative=True,
        holds=False,
        predicted_digits=(nan,) * len(x),
        correct_digits=(nan,) * len(x),
        limited_by=None,
        explanation=explanation,
        reference_bits=reference.bits,
        _details=CheckedTrajectory(result, reference),
    )
    return replace(check, _rescale=partial(replace, check, scale=(1.0,) * len(x)))
