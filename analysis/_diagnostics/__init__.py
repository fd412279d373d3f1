"""Rounding error made visible: in a formula, and in a NumPy function."""

from mpemu.analysis._diagnostics.explain.explanation import Explanation, explain
from mpemu.analysis._diagnostics.trace.record import Trace
from mpemu.analysis._diagnostics.trace.run import trace

__all__ = ["Explanation", "Trace", "explain", "trace"]
