"""A matrix of features, and the products with it that a linear classifier needs."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._errors import InputError
from mpemu._formula.inputs import exact_array
from mpemu._types import ArrayLike
from mpemu.solvers._problems.cache import ArithmeticCache
from mpemu.solvers._problems.data import Data, describe_rows
from mpemu.solvers._problems.means import block_length, mean_over_rows

# A packed entry also costs a gather and some padding, so packing needs under 1 in 3 non-zero.
_PACKING_COST = 3


class Features(Data):
    """The exact N × n matrix X. Its products are laid out for speed, with the plain ones' bits."""

    def __init__(self, X: ArrayLike) -> None:
        exact, unusable = exact_array(X, "X")
        if exact.ndim == 1:
            exact, unusable = exact[:, None], unusable[:, None]
        if exact.ndim != 2 or exact.size == 0:
            raise InputError(f"X must be a matrix with a row a label, but has shape {exact.shape}")
        if unusable.any():
            rows = np.flatnonzero(unusable.any(axis=1))
            raise InputError(
                f"column {unusable[rows[0]].argmax() + 1} of X has a missing, infinite or "
                f"non-numeric value in {describe_rows(rows)}"
            )
        super().__init__(np.ascontiguousarray(exact))
        self._transposes: ArithmeticCache[Array] = ArithmeticCache(size=3)
        self._packed: tuple[_PackedRows, _PackedRows] | None = None

    def times(self, x: Array, rows: np.ndarray | None = None) -> Array:
        """Return Xx, on all rows or the given ones."""
        if rows is not None:
            return self.rounded(x.arithmetic)[rows] @ x
        packed = self._without_zeros(x.arithmetic)
        return packed[0].times(x) if packed else x @ self._transposed(x.arithmetic)

    def mean_row(self, weights: Array) -> Array:
        """Return the mean of w_j X_j over the rows."""
        arithmetic, count = weights.arithmetic, len(weights)
        packed = self._without_zeros(arithmetic)
        if packed and count <= block_length(arithmetic):
            return packed[1].times(weights) / count
        X = self.rounded(arithmetic)
        return mean_over_rows(lambda block: weights[block] @ X[block], count, arithmetic)

    def mean_outer(self, weights: Array, rows: np.ndarray | None = None) -> Array:
        """Return the mean of w_j X_j X_jᵀ over all rows or the given ones, exactly symmetric."""
        X = self.rounded(weights.arithmetic)
        if rows is not None:
            X = X[rows]
        XT = self._transposed(weights.arithmetic) if rows is None else X.T

        def total(block: slice) -> Array:
            return XT[:, block] @ (weights[block, None] * X[block])

        mean = mean_over_rows(total, len(weights), weights.arithmetic)
        return np.where(np.tri(len(mean), dtype=bool), mean, mean.T)

    def clear_cache(self) -> None:
        super().clear_cache()
        self._transposes.clear()
        self._packed = None

    def _transposed(self, arithmetic: Arithmetic) -> Array:
        """Xᵀ with contiguous rows, along which a product's kernel can vectorise."""
        XT = self._transposes.get(arithmetic)
        if XT is None:
            XT = self.rounded(arithmetic).T.copy()
            if np.isfinite(XT).all():
                self._transposes.put(arithmetic, XT)
        return XT

    def _without_zeros(self, arithmetic: Arithmetic) -> tuple[_PackedRows, _PackedRows] | None:
        """Return X and Xᵀ packed, where that is faster and changes no value.

        Adding a zero leaves a left-to-right sum as it is. Formats wider than float64 do not
        vectorise, so there it pays to leave out the zeros of one-hot features.
        """
        plain = arithmetic.summation == "recursive" and not arithmetic.is_random
        if not (plain and arithmetic.format.t > 53 and self._is_sparse):
            return None
        if self._packed is None:
            self._packed = _PackedRows(self.exact), _PackedRows(self.exact.T)
        return self._packed

    @cached_property
    def _is_sparse(self) -> bool:
        return bool(np.count_nonzero(self.exact) < self.exact.size / _PACKING_COST)


class _PackedRows:
    """A matrix's non-zero entries in their order. Rows with about as many form one padded block."""

    def __init__(self, matrix: np.ndarray) -> None:
        is_zero = np.ascontiguousarray(matrix == 0)
        counts = np.maximum(matrix.shape[1] - is_zero.sum(axis=1), 1)
        classes = np.ceil(2 * np.log2(counts))  # so padding lengthens a row by less than √2
        self._length = len(matrix)
        self._blocks = []
        for size in np.unique(classes):
            rows = np.flatnonzero(classes == size)
            order = np.argsort(is_zero[rows], axis=1, kind="stable")
            columns = np.ascontiguousarray(order[:, : counts[rows].max()].T)
            self._blocks.append((rows, columns, Data(matrix[rows, columns])))

    def times(self, vector: Array) -> Array:
        product = vector.arithmetic.zeros(self._length)
        for rows, columns, entries in self._blocks:
            product[rows] = np.vecdot(entries.rounded(vector.arithmetic).T, vector[columns].T)
        return product
