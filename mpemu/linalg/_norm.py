"""Norms that overflow only if the result does."""

from functools import partial

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import implements
from mpemu._engine.grid import ldexp
from mpemu._errors import InputError, UnsupportedError
from mpemu._numpy.elementwise import arithmetic_of, emulated
from mpemu._numpy.reductions import reduction_terms, round_totals
from mpemu._types import Axis
from mpemu.linalg._operands import also_implements


@also_implements(np.linalg.norm)
def norm(
    x: Array, ord: float | str | None = None, axis: Axis = None, keepdims: bool = False
) -> Array:
    """Return a vector or matrix norm, with NumPy's arguments.

    The 2-norm and the Frobenius norm scale by a power of two, take the dot product and its
    square root in the accumulator's format, and scale back. Unless something overflows or
    underflows, with the scaling or without, the bits are those of the plain formula. Matrix norms
    that need singular values are not emulated.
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
        raise UnsupportedError(
            f"the matrix norm {ord!r} needs singular values, which are not emulated"
        )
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
    extreme = norm(x, np.inf if ord > 0 else -np.inf, axes, keepdims=True)
    shift = arithmetic._storage.exponents(extreme._stored) - 1
    total = (abs(np.ldexp(x, -shift)) ** ord).sum(axis=axes, keepdims=True)
    result = np.ldexp(total ** (1 / emulated(arithmetic, ord, "norm")), shift)
    return result if keepdims else result.squeeze(axes)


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
    arithmetic, accumulator = x.arithmetic, x.arithmetic._accumulator
    terms, shape = reduction_terms(arithmetic, x, axis, keepdims)
    largest = abs(wrap(arithmetic, terms)).max(axis=0, initial=0)
    # The largest term goes just below 2^target: as high as leaves room for the sum of all squares,
    # but not so low that its own square underflows. Beyond 2^16 there is nothing more to gain.
    fmt = accumulator.engine.policy.format
    room = (fmt.emax - len(terms).bit_length()) // 2
    target = min(max(room, (fmt.emin + 1) // 2 + 1), x.format.emax, 16)
    shift = np.asarray(target - arithmetic._storage.exponents(largest._stored))
    scaled = ldexp(arithmetic._engine_without_flips, terms, shift)
    root = accumulator.engine.apply("sqrt", accumulator.dot(scaled, scaled))
    return round_totals(arithmetic, ldexp(accumulator.engine, root, np.asarray(-shift)), shape)
