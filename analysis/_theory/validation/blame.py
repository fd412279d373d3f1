"""Which precision limits a run's accuracy, and a sentence that says so."""

from mpemu.analysis._io.output.numbers import short_number
from mpemu.analysis._theory.reference.exact import all_finite, norm
from mpemu.analysis._theory.reference.minimiser import Minimiser
from mpemu.analysis._theory.validation.hypotheses import CUT_SHORT
from mpemu.analysis._theory.validation.prediction import Prediction
from mpemu.solvers import Function, Problem, Residuals, Result, Status


def blame(
    result: Result, minimiser: Minimiser, prediction: Prediction, holds: bool, lagging: list[str]
) -> tuple[str, str]:
    """Return the stage that limits the accuracy, and the sentence.

    `lagging` names the parameters that have far fewer digits than predicted.
    """
    precisions = result.precisions
    if not all_finite(prediction.floor) or max(prediction.floor) >= 0.5:
        return "working", f"The minimiser lies outside the range of {precisions.working.name}."
    if not all_finite(prediction.spread):
        name = precisions.gradient.name
        return "gradient", f"The gradient is not finite in {name} at the minimiser or next to it."
    if holds and not lagging:
        return prediction.binding(precisions), _binding(
            result, minimiser.reference.problem, prediction
        )
    if _is_gradient_wrong(result, minimiser, prediction):
        return "gradient", "The problem's gradient is not the derivative of its value."
    stage, sentence = _shortfall(result, minimiser)
    if holds and result.success and stage == "iteration":
        sentence = f"The run stopped within its limits, before {lagging[0]} had all its digits."
    return stage, sentence


def _binding(result: Result, problem: Problem, prediction: Prediction) -> str:
    precisions = result.precisions
    if prediction.binding(precisions) == "working":
        return (
            f"The working precision ({precisions.working.name}) limits the accuracy: the gradient "
            "is accurate enough for every digit that it can store."
        )
    cause = "The error of the differences" if _uses_differences(result, problem) else "Rounding"
    worst = max(range(len(result.names)), key=lambda j: prediction.spread[j])
    spread, floor = prediction.spread[worst], prediction.storage(precisions)[worst]
    effect = (
        f"it leaves a relative error of up to {short_number(spread)} in {result.names[worst]}, "
        f"where the working precision alone would leave {short_number(floor)}"
    )
    if spread >= 0.5:
        effect = f"it leaves no digit of {result.names[worst]} to rely on"
    name = precisions.gradient.name
    return f"{cause} in the gradient precision ({name}) limits the accuracy: {effect}."


def _uses_differences(result: Result, problem: Problem) -> bool:
    given = problem._definition().functions
    if isinstance(problem, Function | Residuals) and not {"gradient", "jacobian"} & set(given):
        return True
    return result.settings.gradient != "analytic"


def _is_gradient_wrong(result: Result, minimiser: Minimiser, prediction: Prediction) -> bool:
    reference = minimiser.reference
    if result.settings.gradient != "analytic":
        return False
    last = reference.point(result.x)
    bias = reference.intended_gradient(last) - reference.gradient(last)
    return bool(norm(reference.ctx, bias) > prediction.psi)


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
        if product > 1 / 8:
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
