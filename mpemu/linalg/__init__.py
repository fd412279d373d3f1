"""Dense linear algebra with every operation rounded. `numpy.linalg` leads here too.

Plain operands are rounded into the arithmetic of the emulated ones. Eliminations honour
``accumulate`` and ``fma``, and always subtract their products one at a time, in ascending order.
"""

from mpemu.linalg import _polyfit  # noqa: F401
from mpemu.linalg._cholesky import Cholesky, cholesky, cholesky_factor
from mpemu.linalg._eigh import eigh, eigvalsh
from mpemu.linalg._lstsq import lstsq
from mpemu.linalg._lu import LU, det, inv, lu_factor, solve
from mpemu.linalg._norm import norm
from mpemu.linalg._operands import LinAlgError
from mpemu.linalg._qr import QR, qr, qr_factor
from mpemu.linalg._svd import cond, matrix_rank, pinv, svd, svdvals
from mpemu.linalg._triangular import solve_triangular

__all__ = [
    "LU",
    "QR",
    "Cholesky",
    "LinAlgError",
    "cholesky",
    "cholesky_factor",
    "cond",
    "det",
    "eigh",
    "eigvalsh",
    "inv",
    "lstsq",
    "lu_factor",
    "matrix_rank",
    "norm",
    "pinv",
    "qr",
    "qr_factor",
    "solve",
    "solve_triangular",
    "svd",
    "svdvals",
]
