"""What is known about a run: its reference, its limits, studies of them, and explanations.

Names are imported on first use, so that the command line starts without Numba or sympy.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "validate": "_theory.validation",
    "Validation": "_theory.validation",
    "forecast": "_theory.forecast",
    "Forecast": "_theory.forecast",
    "certify": "_theory.certificate",
    "Certificate": "_theory.certificate",
    "structured_condition": "_theory.condition",
    "structured_backward_error": "_theory.condition",
    "advise": "_theory.advice",
    "Advice": "_theory.advice",
    "read_table": "_io.reading.reader",
    "Table": "_io.reading.table",
    "sweep": "_studies.sweep",
    "load_sweep": "_studies.sweep",
    "Sweep": "_studies.sweep",
    "explain": "_diagnostics.explain.explanation",
    "Explanation": "_diagnostics.explain.explanation",
    "trace": "_diagnostics.trace.run",
    "Trace": "_diagnostics.trace.record",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
