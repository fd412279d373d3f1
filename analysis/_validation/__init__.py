"""A run measured by an exact reference, beside the limits that the theorems predict."""

from mpemu.analysis._validation.record import Assumption, StepCheck, Validation

__all__ = ["Assumption", "StepCheck", "Validation"]
