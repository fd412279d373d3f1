"""Mixed-precision Newton methods and linear solvers, written on emulated arrays."""

from mpemu.solvers._linear.cg import cg, cg_smart, cgls_k
from mpemu.solvers._linear.gmres import gmres_ir
from mpemu.solvers._linear.iteration import LinearResult, LinearStatus
from mpemu.solvers._minimize import minimize
from mpemu.solvers._precisions import Precisions
from mpemu.solvers._problems import (
    FitStatistics,
    Function,
    LeastSquares,
    Logistic,
    Objective,
    Problem,
    Regression,
    Residuals,
)
from mpemu.solvers._result import Iteration, Result
from mpemu.solvers._status import Status

__all__ = [
    "FitStatistics",
    "Function",
    "Iteration",
    "LeastSquares",
    "LinearResult",
    "LinearStatus",
    "Logistic",
    "Objective",
    "Precisions",
    "Problem",
    "Regression",
    "Residuals",
    "Result",
    "Status",
    "cg",
    "cg_smart",
    "cgls_k",
    "gmres_ir",
    "minimize",
]
