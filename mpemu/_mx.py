"""Block quantisation as in the OCP Microscaling Formats (MX) specification, version 1.0."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic, get_arithmetic
from mpemu._array import Array
from mpemu._errors import InputError, unknown_name, whole_number
from mpemu._types import ArrayLike

_ELEMENTS = {"mxfp8": "e4m3", "mxfp6": "e3m2", "mxfp4": "e2m1"}
_ELEMENTS |= {f"mxfp8_{name}": name for name in ("e4m3", "e5m2")}
_ELEMENTS |= {f"mxfp6_{name}": name for name in ("e3m2", "e2m3")} | {"mxfp4_e2m1": "e2m1"}

# The range of the E8M0 scale.
_SCALE_LIMIT = 127


@dataclass(frozen=True, eq=False)
class MXArray:
    """Narrow elements that share one power-of-two scale in each block.

    ``np.asarray`` gives the values that they stand for, which float64 holds exactly.

    Attributes
    ----------
    elements
        An emulated array of the input's shape.
    scales
        Float64, with one entry for each block along `axis`. NaN for a block that held NaN or ±∞.
    """

    elements: Array
    scales: np.ndarray
    axis: int
    block_size: int

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        blocks = np.arange(self.elements.shape[self.axis]) // self.block_size
        return np.asarray(np.asarray(self.elements) * self.scales.take(blocks, self.axis), dtype)


def quantize_mx(
    x: ArrayLike,
    format: str = "mxfp8",
    rounding: str = "nearest",
    *,
    axis: int = -1,
    block_size: int = 32,
    seed: int | None = None,
) -> MXArray:
    """Quantise `x` in blocks along `axis`, of which the last may be short.

    A block's scale is 2^(⌊log₂ max|x|⌋ - emax), kept within 2^±127. Each element is x / scale,
    rounded once and saturating.

    Parameters
    ----------
    format
        ``mxfp8`` (elements in e4m3), ``mxfp6`` (e3m2), ``mxfp4`` (e2m1), or with the elements
        spelt out, as in ``mxfp8_e5m2`` and ``mxfp6_e2m3``.
    """
    name = str(format).strip().lower().replace("-", "_")
    if name not in _ELEMENTS:
        raise unknown_name("MX format", format, _ELEMENTS)
    elements = Arithmetic(_ELEMENTS[name], rounding, seed=seed, saturate=True)
    block_size = whole_number("block_size", block_size, 1, 2**31)
    # Rounding to odd at 53 bits changes neither a number's binade nor how it rounds to fewer bits.
    values = get_arithmetic("fp64:odd").array(x)
    if values.ndim == 0:
        raise InputError("quantize_mx needs an array with an axis to cut into blocks, not a scalar")
    axis = normalize_axis_index(axis, values.ndim)
    positions = np.arange(values.shape[axis])
    largest = np.maximum.reduceat(np.abs(np.asarray(values)), positions[::block_size], axis)
    exponents = np.where(
        largest > 0, np.frexp(largest)[1] - 1 - elements.format.emax, -_SCALE_LIMIT
    )
    exponents, finite = np.clip(exponents, -_SCALE_LIMIT, _SCALE_LIMIT), np.isfinite(largest)
    blocks = positions // block_size
    scaled = np.where(finite.take(blocks, axis), np.ldexp(values, -exponents.take(blocks, axis)), 0)
    scales = np.where(finite, np.ldexp(1.0, exponents), np.nan)
    return MXArray(elements.array(scaled), scales, axis, block_size)
