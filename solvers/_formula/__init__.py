"""Formulas: their parser, the programs it makes, and the programs of their derivatives."""

from mpemu.solvers._formula.emulated import EmulatedBackend
from mpemu.solvers._formula.multiprecision import MpmathBackend
from mpemu.solvers._formula.program import (
    EXACT_OPERATIONS,
    LEAVES,
    OPERATIONS,
    Backend,
    Program,
    Step,
)

__all__ = [
    "EXACT_OPERATIONS",
    "LEAVES",
    "OPERATIONS",
    "Backend",
    "EmulatedBackend",
    "MpmathBackend",
    "Program",
    "Step",
]
