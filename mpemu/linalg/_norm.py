"""Norms that overflow only if the result does."""

from functools import partial
from math import ceil, log2

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import implements
from mpemu._engine.grid import ldexp
from mpemu._errors import InputError
from mpemu._numpy.elementwise import arithmetic_of, emulated
from mpemu._numpy.ranges import exponent_span, in_range
from mpemu._numpy.reductions import reduction_terms, round_totals
from mpemu._types import Axis
from mpemu.linalg._complex import singular_value_norm
from mpemu.linalg._operands import also_implements, complex_as

# Scaling by a power of two is exact, but needs exponents up to p. Beyond this, p-norms divide.
_MOST_SCALED_ORDER = 2**13


@complex_as(np.linalg.norm)
@also_implements(np.linalg.norm)
def norm(
    x: Array, ord: float | str | None = None, axis: Axis = None, keepdims: bool = False
) -> Array:
    """Return a vector or matrix norm, with NumPy's arguments.

    The 2-norm and the Frobenius norm scale by a power of two, take the dot product and its
    square root in the accumulator's format, and scale back. Unless something overflows or
    underflows, with the scaling or without, the bits are those of the plain formula. The matrix
    norms 2, -2 and "nuc" come from `svd`.
    """
    arithmetic = arithmetic_of("norm", x)
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if ord is None or (len(axes), ord) in ((1, 2), (2, "fro")):
        return _euclidean(x, axis, keepdims)
    if len(axes) == 2 and ord in (1, -1, np.inf, -np.inf):
        summed, across = axes if ord in (1, -1) else axes[::-1]
        sums = abs(x).sum(axis=summed, keepdims=True)
        select = partial(sums.max, initial=0) if ord in (1, np.inf) else sums.min
        result = select(across, keepdims=True)
        return result if keepdims else result.squeeze(axes)
    if len(axes) == 2 and ord in (2, -2, "nuc"):
        return singular_value_norm(x, ord, axes, keepdims)
    if len(axes) != 1 or isinstance(ord, str):
        raise InputError(f"there is no norm {ord!r} over {len(axes)} axes")
    if ord == 0:
        return emulated(arithmetic, np.count_nonzero(x, axis=axes, keepdims=keepdims), "norm")
    if ord == 1:
        return abs(x).sum(axis=axes, keepdims=keepdims)
    if ord == np.inf:
        return abs(x).max(axes, keepdims=keepdims, initial=0)
    if ord == -np.inf:
        return abs(x).min(axes, keepdims=keepdims)
    result = _power_norm(abs(x), ord, axes[0])
    return result if keepdims else result.squeeze(axes)


def _power_norm(sizes: Array, p: float, axis: int) -> Array:
    """Return (Σ xᵖ)^(1/p), scaled by the term that counts most, and keep the axis."""
    extreme = norm(sizes, np.inf if p > 0 else -np.inf, axis, keepdims=True)
    bits = sizes.shape[axis].bit_length()
    shift = sizes.arithmetic._storage.exponents(extreme._stored) - 1

    def formula(sizes: Array, extreme: Array) -> Array:
        def root_of_powers(x: Array) -> Array:
            return (x**p).sum(axis, keepdims=True) ** (1 / emulated(x.arithmetic, p, "norm"))

        if abs(p) <= _MOST_SCALED_ORDER:
            return np.ldexp(root_of_powers(np.ldexp(sizes, -shift)), shift)
        scale = np.where(np.isfinite(extreme) & (extreme != 0), extreme, 1)
        return root_of_powers(sizes / scale) * scale

    # The scaled term is from 1 to 2, the others reach 2^±spread, and the root grows as n^(1/p).
    least, most = exponent_span(sizes)
    spread, order = most - least, abs(float(p))
    power, root = ceil(order if order <= _MOST_SCALED_ORDER else log2(order)), ceil(bits / order)
    high = max(power + bits, root + 1, spread * (p < 0))
    low = -max(power * (p < 0) + 1, root * (p < 0), spread * (order < 1), ceil(log2(order)))
    return in_range(formula, sizes, extreme, low=low, high=high)


@implements(np.linalg.vector_norm)
def _vector_norm(
    arithmetic: Arithmetic, x: Array, *, axis: Axis = None, keepdims: bool = False, ord: float = 2
) -> Array:
    terms, shape = reduction_terms(arithmetic, x, axis, keepdims)
    return norm(wrap(arithmetic, terms), ord, 0).reshape(shape)


@implements(np.linalg.matrix_norm)
def _matrix_norm(
    arithmetic: Arithmetic, x: Array, *, keepdims: bool = False, ord: float | str = "fro"
) -> Array:
    return norm(x, ord, (-2, -1), keepdims)


def _euclidean(x: Array, axis: Axis, keepdims: bool) -> Array:
    arithmetic = x.arithmetic
    terms, shape = reduction_terms(arithmetic, x, axis, keepdims)
    largest = abs(wrap(arithmetic, terms)).max(axis=0, initial=0)
    # The largest term goes just below 2^target: as high as leaves room for the sum of all squares,
    # but not so low that its own square underflows. Beyond 2^16 there is nothing more to gain.
    fmt, bits = arithmetic._accumulator.engine.policy.format, len(terms).bit_length()
    room = (fmt.emax - bits) // 2
    target = min(max(room, (fmt.emin + 1) // 2 + 1), x.format.emax, 16)
    shift = np.asarray(target - arithmetic._storage.exponents(largest._stored))

    def formula(terms: Array) -> Array:
        arithmetic, accumulator = terms.arithmetic, terms.arithmetic._accumulator
        scaled = ldexp(arithmetic._engine_without_flips, terms._stored, shift)
        root = accumulator.engine.apply("sqrt", accumulator.dot(scaled, scaled))
        return round_totals(arithmetic, ldexp(accumulator.engine, root, np.asarray(-shift)), shape)

    if target <= room:
        return formula(wrap(arithmetic, terms))
    return in_range(formula, wrap(arithmetic, terms), high=2 * target + bits)
