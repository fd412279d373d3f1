"""Numbers of any type, copied into plain arrays without rounding."""

import math
from collections.abc import Iterator, Mapping, ValuesView
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from itertools import pairwise
from numbers import Integral, Rational
from typing import Any

import numpy as np

from mpemu._engine.conversion import as_ndarray
from mpemu._errors import InputError, UnsupportedError
from mpemu._formula.parser import MAX_EXPONENT

_EXACT_INTEGERS = 2**53


def exact_array(values: object, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Copy numbers of any type into an array of float64 or of objects, without rounding any.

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


def exact_number(value: object, what: str) -> np.ndarray:
    """Return one finite number as a 0-d array, as `exact_array` does."""
    exact, unusable = exact_array(value, what)
    if exact.ndim or unusable:
        raise InputError(f"{what} must be one finite number, not {value!r:.60}")
    return exact


def require_same_index(objects: Mapping[str, object]) -> None:
    """Refuse to pair, by position, the rows of pandas objects whose labels say otherwise.

    Aligning them instead would spoil data whose order is right and whose index is stale.
    """
    indexes = {name: getattr(given, "index", ()) for name, given in objects.items()}
    labelled = [(name, index) for name, index in indexes.items() if hasattr(index, "equals")]
    for (first, a), (second, b) in pairwise(labelled):
        if not a.equals(b):
            raise InputError(
                f"the indexes of {first} and {second} differ, so their rows may not belong "
                "together; pair them by label with .loc[other.index], or by position with "
                ".to_numpy()"
            )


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
