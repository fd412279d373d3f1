"""Which precision limits a run's accuracy, and a sentence that says so."""

from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.validation.hypotheses import CUT_SHORT, stopped_at_gtol
from mpemu.analysis._theory.validation.prediction import MARGIN, Prediction
from mpemu.solvers import Problem, Result, Status

# A relative error this large leaves not even the leading bit.
_NO_DIGIT = 0.5


def limiting_stage(
    result: Result, minimiser: Minimiser, limits: Prediction, holds: bool, unconverged: list[str]
) -> tuple[str, str]:
    """Return the stage that limits the accuracy, and the sentence.

    `unconverged` names the parameters that have far fewer digits than predicted.
    """
    precisions = result.precisions
    if not all_finite(limits.rounding_error) or max(limits.rounding_error) >= _NO_DIGIT:
        return "working", f"The minimiser lies outside the range of {precisions.working.name}."
    if not all_finite(limits.gradient_error):
        name = precisions.gradient.name
        return "gradient", f"The gradient is not finite in {name} at the minimiser or next to it."
    if holds and not unconverged:
        return _binding(result, minimiser.reference.problem, limits)
    if _is_gradient_wrong(result, minimiser, limits):
        return "gradient", "The problem's gradient is not the derivative of its value."
    if stopped_at_gtol(result):
        return "iteration", (
            f"The run stopped at the tolerance asked for, gtol = {result.settings.gtol:g}, before "
            "it had every digit that these precisions allow."
        )
    stage, sentence = _shortfall(result, minimiser)
    if holds and result.success and stage == "iteration":
        sentence = f"The run stopped within its limits, before {unconverged[0]} had all its digits."
    return stage, sentence


def _binding(result: Result, problem: Problem, limits: Prediction) -> tuple[str, str]:
    precisions = result.precisions
    if limits.binding(precisions) == "working":
        return "working", (
            f"The working precision ({precisions.working.name}) limits the accuracy: the gradient "
            "is accurate enough for every digit that it can store."
        )
    cause = "The error of the differences" if _uses_differences(result, problem) else "Rounding"
    worst = max(range(len(result.names)), key=lambda j: limits.gradient_error[j])
    error, storage = limits.gradient_error[worst], limits.storage(precisions)[worst]
    effect = (
        f"it leaves a relative error of up to {short_number(error)} in {result.names[worst]}, "
        f"where the working precision alone would leave {short_number(storage)}"
    )
    if error >= _NO_DIGIT:
        effect = f"it leaves no digit of {result.names[worst]} to rely on"
    name = precisions.gradient.name
    return "gradient", f"{cause} in the gradient precision ({name}) limits the accuracy: {effect}."


def _uses_differences(result: Result, problem: Problem) -> bool:
    return 1 in problem._differenced or result.settings.gradient != "analytic"


def _is_gradient_wrong(result: Result, minimiser: Minimiser, limits: Prediction) -> bool:
    reference = minimiser.reference
    if result.settings.gradient != "analytic":
        return False
    last = reference.point(result.x)
    bias = reference.unrounded_gradient(last) - reference.gradient(last)
    return bool(norm(reference.ctx, bias) > limits.psi)


def _shortfall(result: Result, minimiser: Minimiser) -> tuple[str, str]:
    """Why a run ended short of its limits."""
    settings, H = result.settings, minimiser.hessian
    interrupted = result.status in (Status.STOPPED, Status.OVERFLOW, Status.INVALID)
    if settings.method != "adamw" and result.nit and not interrupted:
        # Scaling takes the parameters' units out of the condition number.
        kappa = H.balanced_condition if settings.safeguard else H.condition
        stage = min(("linear", "hessian"), key=lambda s: getattr(result.precisions, s).format.t)
        arithmetic = getattr(result.precisions, stage)
        product = minimiser.reference.ctx.ldexp(kappa, -arithmetic.format.t)
        if product > MARGIN:
            return stage, (
                f"The run ended short of its limits, and the {stage} precision ({arithmetic.name}) "
                f"is too low to be sure of reaching them: u times the condition number of the "
                f"matrix is {short_number(product)}, above 1/8."
            )
    if result.status in CUT_SHORT:
        return "iteration", "The run was cut short before it reached its limits."
    if result.success:
        return "iteration", "The run took itself for converged, but stopped short of its limits."
    return "iteration", f"The run ended short of its limits, with the status {result.status}."
