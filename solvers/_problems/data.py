"""A problem's numbers: held exactly, and rounded once into each arithmetic that asks."""

from __future__ import annotations

import math
from collections.abc import Iterator, ValuesView
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from numbers import Integral, Rational
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._engine.conversion import as_ndarray
from mpemu._errors import InputError, UnsupportedError
from mpemu._formula.parser import MAX_EXPONENT
from mpemu.solvers._problems.cache import ArithmeticCache

if TYPE_CHECKING:
    from mpemu import Arithmetic, Array

_EXACT_INTEGERS = 2**53


class Data:
    """An array of exact numbers.

    Attributes
    ----------
    exact : ndarray
        float64 where the numbers came as binary floats or small integers; otherwise objects (int,
        float, Decimal, Fraction), each of which `Fraction` converts exactly.
    """

    def __init__(self, exact: np.ndarray) -> None:
        self.exact = exact
        self._rounded: ArithmeticCache[Array] = ArithmeticCache(size=6)

    def rounded(self, arithmetic: Arithmetic) -> Array:
        """Return the numbers in an arithmetic. The array is shared: do not change it."""
        array = self._rounded.get(arithmetic)
        if array is None:
            array = arithmetic.array(self.exact)
            # Converting again lets whoever counts overflows see this one.
            if np.isfinite(array).all():
                self._rounded.put(arithmetic, array)
        return array

    def clear_cache(self) -> None:
        self._rounded.clear()


def exact_array(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Copy numbers of any type into an array fit for `Data`, without rounding any.

    Returns
    -------
    exact : ndarray
        The numbers; NaN in place of each unusable cell.
    unusable : ndarray of bool
        True where a cell is missing, masked, infinite or no number.
    """
    array = _as_ndarray(values, what)
    kind = array.dtype.kind
    if kind in "cmM":
        raise UnsupportedError(f"{what} holds {array.dtype} values; only real numbers can be used")
    if kind in "iu":
        binary = array.size == 0 or max(-int(array.min()), int(array.max())) <= _EXACT_INTEGERS
    else:
        binary = kind not in "OSUT" and np.can_cast(array.dtype, np.float64)
    exact = array.astype(np.float64) if binary else _exact_objects(array, what)
    if np.ma.isMaskedArray(values):
        exact[np.ma.getmaskarray(values)] = math.nan
    if exact.dtype == object:
        return exact, np.asarray(exact != exact, dtype=bool)
    return exact, ~np.isfinite(exact)


def exact_number(value: Any, what: str) -> np.ndarray:
    """Return one finite number as a 0-d array fit for `Data`."""
    exact, unusable = exact_array(value, what)
    if exact.ndim or unusable:
        raise InputError(f"{what} must be one finite number, not {value!r:.60}")
    return exact


def describe_rows(rows: np.ndarray) -> str:
    """Name the first of some 0-based rows, counting from 1, and say how many more there are."""
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return f"row {rows[0] + 1} (index {rows[0]}){more}"


def _as_ndarray(values: Any, what: str) -> np.ndarray:
    if hasattr(values, "to_decimal"):
        nearest = np.asarray(values)
        fits = np.array_equal(values.arithmetic.array(nearest), values)
        return nearest if fits else np.asarray(values.to_decimal(), dtype=object)
    if hasattr(values, "toarray"):
        return values.toarray()
    if hasattr(values, "__array__"):
        return as_ndarray(values)
    if isinstance(values, Iterator | ValuesView):
        values = list(values)
    if isinstance(values, list | tuple) and any(map(_is_foreign, set(map(type, values)))):
        values = [as_ndarray(item) if _is_foreign(type(item)) else item for item in values]
    try:
        return np.asarray(values, dtype=object)
    except ValueError as error:
        raise InputError(f"{what} has rows of different lengths") from error


def _is_foreign(kind: type) -> bool:
    """Whether this is the array type of a library such as PyTorch or JAX."""
    return hasattr(kind, "__dlpack__") and not issubclass(kind, np.ndarray)


def _exact_objects(array: np.ndarray, what: str) -> np.ndarray:
    cells = array.ravel().tolist()
    if set(map(type, cells)) != {float}:
        cells = [_exact_cell(cell, what) for cell in cells]
    binary = all(type(cell) is float for cell in cells)
    return np.fromiter(cells, np.float64 if binary else object, len(cells)).reshape(array.shape)


def _exact_cell(cell: Any, what: str) -> float | int | Decimal | Fraction:
    """Convert one cell exactly; NaN stands for anything that is no finite number."""
    if isinstance(cell, str):
        try:
            cell = Decimal(cell.replace("_", "?"))  # Decimal would read the label 1_2 as twelve
        except InvalidOperation:
            return math.nan
    if isinstance(cell, Decimal):
        _check_exponent(cell.adjusted(), what)
        return cell if cell.is_finite() else math.nan
    if isinstance(cell, float):
        return float(cell) if math.isfinite(cell) else math.nan
    if isinstance(cell, int | Integral | np.bool_):
        return float(cell) if abs(int(cell)) <= _EXACT_INTEGERS else int(cell)
    return _exact_rare_cell(cell, what)


def _exact_rare_cell(cell: Any, what: str) -> float | int | Decimal | Fraction:
    if isinstance(cell, Rational):
        return Fraction(int(cell.numerator), int(cell.denominator))
    if isinstance(cell, bytes):
        return _exact_cell(cell.decode("latin-1"), what)
    if isinstance(cell, complex | np.complexfloating) or hasattr(cell, "_mpc_"):
        raise UnsupportedError(f"{what} holds complex values; only real numbers can be used")
    if isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0:
        raise InputError(f"{what} has rows of different lengths")
    if hasattr(cell, "to_mpmath"):
        cell = cell.to_mpmath()
    if hasattr(cell, "_mpf_"):
        sign, significand, exponent, bits = cell._mpf_
        if bits < 0:
            return math.nan
        _check_exponent(int(exponent + bits) * 3 // 10, what)
        return (-1) ** sign * int(significand) * Fraction(2) ** int(exponent)
    if _is_foreign(type(cell)):
        cell = as_ndarray(cell)
    if isinstance(cell, np.longdouble):
        return Fraction(*cell.as_integer_ratio()) if np.isfinite(cell) else math.nan
    if isinstance(cell, np.generic | np.ndarray) and cell.dtype.kind not in "mM":
        return _exact_cell(cell.item(), what)
    return math.nan


def _check_exponent(exponent: int, what: str) -> None:
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(
            f"{what} holds a number whose exponent passes the limit of ±{MAX_EXPONENT}"
        )
