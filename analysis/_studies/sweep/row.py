"""A row of a sweep: its fields, and how one run fills them."""

import math
from typing import TYPE_CHECKING, Any

from mpemu._errors import MpemuError
from mpemu.analysis._io.output.strict_json import plain

if TYPE_CHECKING:
    from mpemu.analysis._studies.sweep.grid import Run

Row = dict[str, Any]

FIGURES = (
    "loss", "psi", "lim_acc", "lim_g", "kappa", "error", "gradient_norm", "error_ratio",
    "gradient_ratio",
)  # fmt: skip
_NUMBER, _NOTHING = (int, float), type(None)
#: The fields in order, with their types. A figure beyond float64 is a decimal string.
FIELDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("problem", "precision", "rounding", "method", "options", "start"), (str,)),
    "seed": (int, _NOTHING),
    "status": (str,),
    "success": (bool,),
    "iterations": (int, _NOTHING),
    **dict.fromkeys(("digits", "predicted_digits"), (*_NUMBER, _NOTHING)),
    **dict.fromkeys(("holds", "assumptions_met"), (bool,)),
    "unmet": (list,),
    "limited_by": (str, _NOTHING),
    **dict.fromkeys(FIGURES, (*_NUMBER, str, _NOTHING)),
    "parameters": (dict,),
    **dict.fromkeys(("message", "explanation"), (str,)),
    "bits": (list,),
    "data_seed": (int, _NOTHING),
    **dict.fromkeys(("fingerprint", "key"), (str,)),
}


def compute_row(run: "Run") -> Row:
    """Minimise and validate. Whatever goes wrong becomes the row's status and message."""
    from mpemu.analysis._theory.validation import validate
    from mpemu.solvers import minimize

    found: Row = {}
    try:
        result = minimize(run.problem, run.start, **run.keywords)
        found["parameters"] = {name: str(value) for name, value in result.parameters.items()}
        found["iterations"] = result.nit
        check = validate(run.problem, result)
        found |= {name: getattr(check, name) for name in FIGURES}
        found |= {
            "status": result.status,
            "success": result.success,
            "message": result.message,
            "digits": min(check.correct_digits),
            "predicted_digits": min(check.predicted_digits),
            "holds": check.holds,
            "assumptions_met": check.assumptions_met,
            "unmet": list(dict.fromkeys(a.name for a in check.assumptions if not a.met)),
            "limited_by": check.limited_by,
            "explanation": check.explanation,
        }
    except Exception as error:
        kind = "" if isinstance(error, MpemuError) else f"{type(error).__name__}: "
        return failed_row(run, f"{kind}{error}") | plain(found)
    return failed_row(run, "") | plain(found)


def failed_row(run: "Run", reason: str) -> Row:
    """The row of a run that gave no result."""
    row = dict.fromkeys(FIELDS) | run.labels
    row |= {"status": "error", "message": reason, "explanation": "", "parameters": {}, "unmet": []}
    return row | dict.fromkeys(("success", "holds", "assumptions_met"), False)


def exponent(figure: float | str | None) -> float:
    """Return log₁₀ of a row's figure: NaN where it is missing, and -∞ where it is zero."""
    mantissa, _, power = str("nan" if figure is None else figure).partition("e")
    return math.log10(abs(float(mantissa))) + int(power or 0) if float(mantissa) else -math.inf
