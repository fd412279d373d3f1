"""A row of a sweep: its fields and their types."""

import math
from typing import Any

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


def exponent(figure: float | str | None) -> float:
    """Return log₁₀ of a row's figure: NaN where it is missing, and -∞ where it is zero."""
    mantissa, _, power = str("nan" if figure is None else figure).partition("e")
    return math.log10(abs(float(mantissa))) + int(power or 0) if float(mantissa) else -math.inf
