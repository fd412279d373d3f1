"""Problems: functions to minimise, with their derivatives and their exact data."""

from mpemu.solvers._problems.base import LeastSquares, Problem

__all__ = ["LeastSquares", "Problem"]
