"""`advise`: find the minimiser, let the theorems choose, and confirm the choice by a run."""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

from mpemu import Arithmetic, InputError, get_arithmetic
from mpemu._types import ArithmeticLike
from mpemu.analysis._io.output.numbers import compact, digits_text
from mpemu.analysis._theory.advice.record import Advice, Trial
from mpemu.analysis._theory.advice.theory import Theory, stores
from mpemu.analysis._theory.reference.choice import reference_for
from mpemu.analysis._theory.reference.minimiser import Minimiser, NoMinimiser, locate
from mpemu.analysis._theory.validation import validate
from mpemu.analysis._theory.validation.prediction import digits as to_digits
from mpemu.analysis._theory.validation.prediction import units_of
from mpemu.solvers import Precisions, Problem, minimize
from mpemu.solvers._internal import PointLike

FORMATS = ("bf16", "fp16", "fp32", "fp64", "fp128")
MAX_FORMATS = 32
# After this many failed runs, ever more of the remaining triples are passed over.
_PATIENCE = 12


def advise(
    problem: Problem,
    x0: PointLike | None = None,
    digits: float | None = None,
    *,
    formats: Iterable[ArithmeticLike] = FORMATS,
    **options: Any,
) -> Advice:
    """Find the cheapest (π_g, π_w, π_l) that gives `digits` correct digits in every parameter.

    A run in high precision finds the minimiser. The theorems then allow the triples with
    u_g ≤ u_w ≤ u_l whose predicted digits suffice and for which u_l κ ≤ 1/8. These are run from
    `x0`, in the order of their total width in bits, until one converges with the digits. The
    digits allow for three times the typical error of `forecast`, or its bound if that is less.
    Where there is no forecast they are sampled, as by `validate`. κ belongs to the Hessian scaled
    to a unit diagonal, or to the Hessian itself without the safeguard.

    Parameters
    ----------
    problem : Problem
    x0 : sequence, Array, or mapping from parameter names, optional
        By default the problem's own start.
    digits : float
        Decimal digits, relative to each parameter. They must be given.
    formats : iterable of names, formats or arithmetics, or names joined by commas
        Up to 32 to choose from.
    **options
        Passed to `minimize` in every confirming run: `method`, `linear`, `seed` and so on.

    Returns
    -------
    Advice
        Its `precision` is None if no triple serves, and its `explanation` says why.
    """
    if digits is None:
        raise InputError("say how many digits are wanted, as in advise(problem, x0, digits=6)")
    is_number = isinstance(digits, numbers.Real) and not isinstance(digits, bool)
    if not (is_number and 0 < float(digits) < math.inf):
        raise InputError(f"digits must be a positive number, not {digits!r:.60}")
    if "precision" in options or options.get("raise_precision"):
        raise InputError("advise chooses the precision itself; give it formats to choose from")
    wanted, choices = float(digits), _read_formats(formats)
    if any(arithmetic.is_random for arithmetic in choices) and options.get("seed") is None:
        options["seed"] = 0
    at_start = options.copy()
    at_start.update(precision="fp128", maxiter=0)
    template = minimize(problem, x0, **at_start)
    try:
        theory = Theory(_find_minimiser(problem, x0, choices), template)
    except NoMinimiser as failure:
        message = f"No advice: no minimiser was found from this start, even in fp128: {failure}."
        return Advice(wanted, None, None, message, math.nan)
    trials, kappa = [], compact(theory.kappa)
    for precision in _thinned(theory.allowed(choices, wanted)):
        result = minimize(problem, x0, precision=precision, **options)
        x_star, _, reference = theory.minimiser
        errors = abs(reference.point(result.x) - x_star) / units_of(theory.minimiser)
        correct = min(to_digits(errors, precision.working.format))
        confirmed = result.success and correct >= wanted
        trials.append(Trial(precision, theory.digits(precision), correct, confirmed, result))
        if confirmed:
            stage, message = _recommend(theory, trials, choices, wanted)
            check = validate(problem, result)
            return Advice(
                wanted, precision, stage, message, kappa, (*trials,), check, theory.kappa_of
            )
    lacking, reason = _refuse(theory, trials, choices, wanted)
    return Advice(
        wanted, None, lacking, f"No advice: {reason}", kappa, (*trials,), None, theory.kappa_of
    )


def _read_formats(formats: Iterable[ArithmeticLike]) -> list[Arithmetic]:
    if isinstance(formats, str):
        formats = [name.strip() for name in formats.split(",")]
    specs = list(formats) if isinstance(formats, Iterable) else [formats]
    if not 1 <= len(specs) <= MAX_FORMATS:
        raise InputError(f"give from 1 to {MAX_FORMATS} formats to choose from, not {len(specs)}")
    return list(dict.fromkeys(map(get_arithmetic, specs)))


def _find_minimiser(problem: Problem, x0: PointLike | None, choices: list[Arithmetic]) -> Minimiser:
    reference = reference_for(problem, choices)
    pilot = minimize(problem, x0, precision=("fp128", "fp64", "fp64"))
    if not pilot.success:
        pilot = minimize(problem, x0, precision="fp128")
    return locate(reference, pilot.x)


def _thinned(candidates: Iterator[Precisions]) -> Iterator[Precisions]:
    """The first few candidates, then ever fewer, and always the last."""
    due, pending = 0, None
    for place, pending in enumerate(candidates):
        if place == due:
            yield pending
            due, pending = place + max(1, place - _PATIENCE + 2), None
    if pending is not None:
        yield pending


def _recommend(
    theory: Theory, trials: list[Trial], choices: list[Arithmetic], wanted: float
) -> tuple[str, str]:
    """The stage that binds, and the advice in words."""
    trial = trials[-1]
    precision = trial.precision
    stage = theory.expect(precision)[1]
    reason = f"The {stage} precision ({getattr(precision, stage).name}) binds: it sets the digits."
    if (working := theory.too_narrow_to_solve(precision, choices, wanted)) is not None:
        stage = "linear"
        reason = (
            f"The linear precision ({precision.linear.name}) binds: {working.name} would hold the "
            "digits, but is too narrow for the solve."
        )
    message = (
        f"Use {precision}: {digits_text(trial.predicted_digits)} digits are predicted and a run "
        f"attained {digits_text(trial.correct_digits)}, for {wanted:g} wanted. {reason} "
        f"The solve needs u kappa <= 1/8, and {theory.condition}."
    )
    if len(trials) > 1:
        message += f" Cheaper choices that failed when run: {len(trials) - 1}."
    return stage, message


def _refuse(
    theory: Theory, trials: list[Trial], choices: list[Arithmetic], wanted: float
) -> tuple[str | None, str]:
    """The stage that falls short even with the widest format, and why."""
    widest = max(choices, key=lambda arithmetic: arithmetic.format.t)
    best = Precisions(widest)
    if trials:
        last = trials[-1]
        return None, (
            f"no run confirmed the theorems' choices. With {last.precision} it ended as "
            f"{last.result.status}, with {digits_text(last.correct_digits)} digits of this "
            "minimiser."
        )
    if theory.digits(best) < wanted:
        stage = theory.expect(best)[1] if stores(widest, wanted) else "working"
        return stage, (
            f"the {stage} precision binds. Even {widest.name} throughout promises only "
            f"{digits_text(theory.digits(best))} digits, not {wanted:g}; offer a wider format."
        )
    return "linear", (
        f"the linear precision binds: {theory.condition}, which is too large even for "
        f"{widest.name}; offer a wider format."
    )
