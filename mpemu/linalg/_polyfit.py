"""The least-squares polynomial."""

import numpy as np

from mpemu._array import Array
from mpemu._errors import InputError, whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, OptionalArray
from mpemu.linalg._lstsq import lstsq
from mpemu.linalg._norm import norm
from mpemu.linalg._operands import also_implements, right_hand_side
from mpemu.linalg._qr import qr_factor
from mpemu.linalg._triangular import solve_triangular


@also_implements(np.polyfit)
def _polyfit(
    x: Array,
    y: ArrayLike,
    deg: int,
    rcond: float | None = None,
    full: bool = False,
    w: OptionalArray = None,
    cov: bool | str = False,
) -> Array | tuple[object, ...]:
    """`lstsq` on the Vandermonde matrix, whose columns are scaled to length 1."""
    arithmetic, count = x.arithmetic, whole_number("deg", deg, 0, 2**31) + 1
    a, b = np.vander(x, count), right_hand_side("polyfit", arithmetic, y, len(x))
    if w is not None:
        w = right_hand_side("polyfit", arithmetic, w, len(x)).reshape(len(x))
        a, b = a * w[:, None], (b.T * w).T
    scale = norm(a, axis=0)
    a = a / scale
    scaled, residuals, rank, values = lstsq(a, b, rcond)
    coefficients = (scaled.T / scale).T
    if full:
        limit = 4 * arithmetic.u if rcond is None else rcond
        return coefficients, residuals, rank, values, emulated(arithmetic, limit, "polyfit")
    if not cov:
        return coefficients
    if len(x) <= count and cov != "unscaled":
        raise InputError(f"a covariance needs more than {count} points, not {len(x)}")
    root = solve_triangular(qr_factor(a).R, np.eye(count)) / scale[:, None]
    factor = 1 if cov == "unscaled" else residuals / (len(x) - count)
    return coefficients, (root @ root.T)[(..., *[None] * (b.ndim - 1))] * factor
