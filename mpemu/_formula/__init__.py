"""Formulas: their parser, the programs it makes, and the programs of their derivatives."""

from mpemu._formula.derivatives import Derivatives, differentiate
from mpemu._formula.emulated import EmulatedBackend
from mpemu._formula.multiprecision import MpmathBackend
from mpemu._formula.operations import OPERATIONS, POLYGAMMA
from mpemu._formula.parser import FUNCTIONS, Equation, parse, parse_equation
from mpemu._formula.program import LEAVES, Backend, Program, Step, single_operation

__all__ = [
    "FUNCTIONS",
    "LEAVES",
    "OPERATIONS",
    "POLYGAMMA",
    "Backend",
    "Derivatives",
    "EmulatedBackend",
    "Equation",
    "MpmathBackend",
    "Program",
    "Step",
    "differentiate",
    "parse",
    "parse_equation",
    "single_operation",
]
