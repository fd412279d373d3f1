"""What is known about a run: its reference, its limits, studies of them, and explanations.

Names are imported on first use, so that the command line starts without Numba or sympy.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "validate": "_validation",
    "Validation": "_validation",
    "certify": "_certificate",
    "Certificate": "_certificate",
    "structured_condition": "_structured_condition",
    "advise": "_advice",
    "Advice": "_advice",
    "read_table": "_reading",
    "Table": "_reading",
    "sweep": "_sweep",
    "load_sweep": "_sweep",
    "Sweep": "_sweep",
    "explain": "_teaching",
    "Explanation": "_teaching",
    "trace": "_teaching",
    "Trace": "_teaching",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
