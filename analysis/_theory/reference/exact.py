"""Private mpmath contexts, and the way into them from any number that mpemu accepts."""

import threading
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

import mpemu

Context = Any


def context(bits: int) -> Context:
    """Return the context of `bits` bits. It is shared, so its precision must not be changed."""
    # mpmath's functions raise the precision while they work, so each thread needs its own.
    return _context(bits, threading.get_ident())


@lru_cache(maxsize=64)
def _context(bits: int, thread: int) -> Context:
    ctx = mpmath.MPContext()
    ctx.prec = bits
    # Each context has a number class of its own, which pickle cannot find by name.
    ctx.mpf.__reduce__ = lambda value: (_unpickle, (bits, *map(int, value._mpf_)))
    return ctx


def _unpickle(bits: int, sign: int, significand: int, exponent: int, length: int) -> Any:
    return context(bits).make_mpf((sign, libmp.MPZ(significand), exponent, length))


def number(ctx: Context, value: Any) -> Any:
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


def numbers(ctx: Context, values: Any) -> np.ndarray:
    """Return an object array of `values` in `ctx`, each converted as by `number`."""
    if isinstance(values, mpemu.Array):
        values = values.to_mpmath()
    values = np.asarray(values, dtype=object)
    converted = np.empty(values.size, dtype=object)
    converted[:] = [number(ctx, value) for value in values.ravel().tolist()]
    return converted.reshape(values.shape)


def norm(ctx: Context, vector: np.ndarray) -> Any:
    """Return the Euclidean norm."""
    return ctx.sqrt(ctx.fdot(vector, vector))


def all_finite(values: np.ndarray) -> bool:
    """Return whether no entry of an array of floats or of mpf is infinite or NaN."""
    if values.dtype != object:
        return bool(np.isfinite(values).all())
    return all(mpmath.isfinite(value) for value in values.flat)
