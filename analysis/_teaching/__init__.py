"""Rounding error made visible: in a formula, in a NumPy function, and in a single number."""

from mpemu.analysis._teaching.formula.explanation import Explanation, explain
from mpemu.analysis._teaching.function.record import Trace
from mpemu.analysis._teaching.function.run import trace

__all__ = ["Explanation", "Trace", "explain", "trace"]
