"""Detect classes that a hyperplane separates, and features that depend on one another."""

import numpy as np

# The rounding error allowed for each term of a margin, and the factor that is clearly above it.
_NOISE, _CLEAR = 16 * np.finfo(np.float64).eps, 1024


def separated_rows(signed: np.ndarray, direction: np.ndarray) -> int:
    """Count the rows strictly on their side of a hyperplane that has no row on the wrong side.

    Along such a direction d every unpenalised loss falls for ever, so it has no minimiser (Albert
    and Anderson's complete or quasi-complete separation). An iterate that has diverged along d is
    d plus a bounded part. That part is removed by putting each misplaced row on the hyperplane,
    which takes at most n rounds since each lowers the dimension that is left for d.

    Parameters
    ----------
    signed : ndarray
        The features, with the rows of class 0 negated, so that ``signed @ d`` are the margins.
    direction : ndarray
        The guess at d.

    Returns
    -------
    int
        0 if no such hyperplane was found. Margins count as zero at the level of float64's rounding.
    """
    if not (np.isfinite(signed).all() and np.isfinite(direction).all() and direction.any()):
        return 0
    A, scale = _equilibrated(signed)
    d = direction / np.abs(direction).max() * scale
    n = len(d)
    noise = n * _NOISE * np.linalg.norm(A, axis=1) * np.abs(d).sum()
    on_plane = np.zeros(len(A), dtype=bool)
    for _ in range(n + 1):
        margins = A @ d
        misplaced = margins < -noise
        if not misplaced.any():
            return int(np.count_nonzero(margins > _CLEAR * noise))
        on_plane |= misplaced
        _, sigma, Vt = np.linalg.svd(A[on_plane], full_matrices=False)
        spanned = Vt[sigma > n * _NOISE * sigma[0]]
        d = d - (spanned @ d) @ spanned
    return 0


def has_full_rank(X: np.ndarray) -> bool:
    """Whether the columns are independent, by clearly more than float64's rounding."""
    if len(X) < X.shape[1] or not np.isfinite(X).all():
        return False
    sigma = np.linalg.svd(_equilibrated(X)[0], compute_uv=False)
    return bool(sigma[-1] > _CLEAR * _NOISE * sigma[0])


def _equilibrated(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide each column by its median size, and then each row by its largest entry.

    Neither changes the rank or what can be separated. Unlike the largest entry of a column, its
    median does not let one far row make the others look like zeros. The medians are returned too.
    """
    sizes = (np.abs(column[column != 0]) for column in X.T)
    scale = np.array([np.quantile(s, 0.5, method="lower") if s.size else 1 for s in sizes])
    A = X / scale
    rows = np.abs(A).max(axis=1, keepdims=True)
    return A / np.where(rows == 0, 1, rows), scale
