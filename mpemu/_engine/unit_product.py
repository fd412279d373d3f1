"""Products on a matrix unit: what the kernel of `matrix_unit` is given."""

from functools import partial
from math import prod

import numpy as np

from mpemu._engine.panels import Product, in_panels
from mpemu._engine.storage import DOUBLE
from mpemu._engine.units import MatrixUnit
from mpemu._kernels.build import compiled
from mpemu._kernels.matrix_unit import CEILING, EXPONENT, TILE_HEIGHT, matrix_unit

_FP16_EMIN = -14
# Below the exponent of any product.
_NO_FLOOR = -400
# Roughly the nanoseconds that one term takes.
_COST = 0.3
# Longer stacks are taken in parts, since panels can be many times as large as thin matrices.
_MOST_MATRICES = 2**12


def _powers(x: np.ndarray, emin: int) -> np.ndarray:
    """Return 2^max(⌊log₂|x|⌋, emin), or 0 for a zero."""
    powers = (x.view(np.int64) & EXPONENT).view(np.float64)
    np.clip(powers, 2.0**emin, CEILING, out=powers)
    powers *= x != 0
    return powers


def _in_turns(x: np.ndarray, terms: int) -> np.ndarray:
    """Reorder the last axis so that each two blocks have taken two terms in turn."""
    *outer, count = x.shape
    groups = -(-count // (2 * terms))
    whole = np.zeros((*outer, groups * 2 * terms))
    whole[..., :count] = x
    return whole.reshape(*outer, groups, terms // 2, 2, 2).swapaxes(-2, -3).reshape(whole.shape)


def unit_product(
    unit: MatrixUnit, a: np.ndarray, b: np.ndarray, c: np.ndarray | None = None
) -> np.ndarray:
    """Return a @ b + c for stacks of matrices. `c` has as many elements as the result."""
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    shape = (*batch, a.shape[-2], b.shape[-1])
    c = np.broadcast_to(0.0, shape) if c is None else c.reshape(shape)
    if prod(batch) > _MOST_MATRICES:
        axis = int(np.argmax(batch))
        whole = (np.broadcast_to(x, (*batch, *x.shape[-2:])) for x in (a, b, c))
        halves = zip(*(np.array_split(x, 2, axis) for x in whole), strict=True)
        return np.concatenate([unit_product(unit, *half) for half in halves], axis)
    emin, out = unit.input.emin, unit.output
    if unit.through_fp16:
        a, b, emin = _in_turns(a, unit.terms), _in_turns(b.mT, unit.terms).mT, _FP16_EMIN
    product, right = Product(a, b, DOUBLE.dtype), in_panels(b, DOUBLE.dtype)
    left = np.ascontiguousarray(a).reshape(prod(a.shape[:-2]), *a.shape[-2:])
    product.padded[..., -1:, :] = 0
    product.result[...] = c
    floor = _NO_FLOOR if unit.floor is None else unit.floor
    exponents = [floor, -unit.fraction_bits, out.emin, out.emax + 1, 1 - unit.t, 1 - out.t]
    kernel = compiled(matrix_unit, DOUBLE.dtype, unit.rounding == "nearest", unit.through_fp16)
    given = partial(kernel, np.array([unit.terms], np.int64), np.ldexp(1.0, exponents))
    product.run(given, TILE_HEIGHT, _COST, left, right, _powers(left, emin), _powers(right, emin))
    return np.ascontiguousarray(product.result)
