"""Problems: functions to minimise, with their derivatives and their exact data."""

from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.functions import Function, Residuals
from mpemu.solvers._problems.logistic import Logistic
from mpemu.solvers._problems.objective import Objective
from mpemu.solvers._problems.regression import Regression
from mpemu.solvers._problems.uncertainty import FitStatistics

__all__ = [
    "FitStatistics",
    "Function",
    "LeastSquares",
    "Logistic",
    "Objective",
    "Problem",
    "Regression",
    "Residuals",
]
