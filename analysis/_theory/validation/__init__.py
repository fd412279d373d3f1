"""A run measured by an exact reference, beside the limits that the theorems predict."""

from mpemu.analysis._theory.validation.record import Assumption, StepCheck, Validation
from mpemu.analysis._theory.validation.verdict import validate

__all__ = ["Assumption", "StepCheck", "Validation", "validate"]
