"""Numbers and arrays of any type as those of an mpmath context."""

from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any

import mpmath
import numpy as np
from mpmath import MPContext, libmp, mpf

import mpemu
from mpemu._types import ArrayLike


def number(ctx: MPContext, value: Any) -> mpf:
    """Return `value` in `ctx`: binary numbers exactly, decimals and fractions rounded once."""
    if hasattr(value, "_mpf_"):
        return ctx.make_mpf(value._mpf_)
    if isinstance(value, float):
        return ctx.make_mpf(libmp.from_float(value))
    if isinstance(value, Integral | np.bool_):
        return ctx.make_mpf(libmp.from_int(int(value)))
    if isinstance(value, str | Decimal):
        value = Fraction(value)
    p, q = value.as_integer_ratio()
    return ctx.make_mpf(libmp.from_rational(p, q, ctx.prec, "n"))


def numbers(ctx: MPContext, values: ArrayLike) -> np.ndarray:
    """Return an object array of `values` in `ctx`, each converted as by `number`."""
    if isinstance(values, mpemu.Array):
        values = values.to_mpmath()
    given = np.asarray(values, dtype=object)
    converted = (number(ctx, value) for value in given.ravel().tolist())
    return np.fromiter(converted, dtype=object, count=given.size).reshape(given.shape)


def norm(ctx: MPContext, vector: np.ndarray) -> mpf:
    """Return the Euclidean norm."""
    return ctx.sqrt(ctx.fdot(vector, vector))


def product(ctx: MPContext, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply by a matrix of mpf, or of float64, into whose range the vector is then scaled."""
    if matrix.dtype == object:
        return matrix @ vector
    size = max(abs(vector)) or ctx.one
    return numbers(ctx, matrix @ (vector / size).astype(float)) * size


def all_finite(values: np.ndarray) -> bool:
    """Return whether no entry of an array of floats or of mpf is infinite or NaN."""
    if values.dtype != object:
        return bool(np.isfinite(values).all())
    return all(mpmath.isfinite(value) for value in values.flat)
