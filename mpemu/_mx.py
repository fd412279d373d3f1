"""Block quantisation: the OCP Microscaling Formats (MX), version 1.0, and NVIDIA's NVFP4."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nextafter, prod
from numbers import Real

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic, chop
from mpemu._array import Array
from mpemu._engine.conversion import as_ndarray
from mpemu._errors import InputError, unknown_name, whole_number
from mpemu._events import uncounted
from mpemu._format import Format
from mpemu._subnormals import flush_error, flushes
from mpemu._types import ArrayLike

_ELEMENTS = {"mxfp8": "e4m3", "mxfp6": "e3m2", "mxfp4": "e2m1"}
_ELEMENTS |= {f"mxfp8_{name}": name for name in ("e4m3", "e5m2")}
_ELEMENTS |= {f"mxfp6_{name}": name for name in ("e3m2", "e2m3")} | {"mxfp4_e2m1": "e2m1"}

# The range of the E8M0 scale.
_SCALE_LIMIT = 127

# Each rule doubles the OCP scale if the significand of the block's maximum is above this.
_SCALINGS: dict[str, Callable[[Format], float]] = {
    "floor": lambda elements: 2.0,
    "ceil": lambda elements: 1.0,
    "even": lambda elements: nextafter(2 - 2.0**-elements.t, 0),
    "rceil": lambda elements: elements._largest.to_float() / 2**elements.emax,
}

_NVFP4_BLOCK = 16
_E2M1_MAX, _E4M3_TINY, _E4M3_MAX = np.float32([6, 2**-6, 448])
# Below this, the reciprocal of a block's two scales could overflow float32.
_LEAST_TENSOR_SCALE = 2.0**-121


@dataclass(frozen=True, eq=False)
class MXArray:
    """Narrow elements that share one scale in each block.

    ``np.asarray`` gives the values that they stand for, in float64. For MX they are exact. For
    NVFP4 they are element·(scale·tensor_scale), with both products rounded to float32.

    Attributes
    ----------
    elements
        An emulated array of the input's shape.
    scales
        Float64, with one entry for each block along `axis`: a power of two for MX, and a number
        of e4m3 for NVFP4. NaN for a block that held NaN or ±∞.
    tensor_scale
        NVFP4's scale for the whole array, a number of fp32. None for MX.
    """

    elements: Array
    scales: np.ndarray
    axis: int
    block_size: int
    tensor_scale: float | None = field(default=None, repr=False)

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        values, scales = np.asarray(self.elements), self.scales
        if self.tensor_scale is not None:
            scales = _single(scales * self.tensor_scale)
        values *= scales.take(np.arange(values.shape[self.axis]) // self.block_size, self.axis)
        if self.tensor_scale is not None:
            values = _single(values).astype(np.float64)
        return np.asarray(values, dtype)


@np.errstate(all="ignore")
def _single(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float32)


class _Blocks:
    """An input cut into blocks along `axis`, with the `largest` magnitude of each."""

    @np.errstate(invalid="ignore")
    def __init__(self, x: ArrayLike, axis: int, size: int, rounding: str) -> None:
        x = as_ndarray(x) if hasattr(x, "detach") else x
        kept = ("e", "f") if rounding == "fp32" else ("e", "f", "d")
        if isinstance(x, np.ndarray) and type(x) is np.ndarray and x.dtype.char in kept:
            values = np.asarray(x, np.float64, order="C")
        else:
            values = chop(x, rounding)
        if values.ndim == 0:
            raise InputError(
                "quantising needs an array with an axis to cut in blocks, not a scalar"
            )
        self.shape, self.size = values.shape, size
        self.axis = axis = normalize_axis_index(axis, values.ndim)
        before, length, after = self.shape[:axis], self.shape[axis], self.shape[axis + 1 :]
        self._values = np.ascontiguousarray(values).reshape(prod(before), length, prod(after))
        self._grid = (prod(before), -(-length // size), prod(after))
        self.largest = np.zeros((*before, self._grid[1], *after))
        self._run("maxima", self.largest.reshape(self._grid))

    def times(self, factors: np.ndarray) -> np.ndarray:
        """Multiply each block by its factor in float64, or clear it if that is NaN."""
        out = np.empty(self._values.shape)
        self._run("products", np.asarray(factors, np.float64).reshape(self._grid), out)
        return out.reshape(self.shape)

    def _run(self, name: str, *arrays: np.ndarray) -> None:
        # Imported here so that mpemu can be imported without loading Numba.
        from mpemu._kernels import blocks
        from mpemu._kernels.build import compiled

        if flushes():
            raise flush_error("the scales of blocks")
        compiled(getattr(blocks, name), self._values.dtype)(self._values, self.size, *arrays)


def quantize_mx(
    x: ArrayLike,
    format: str = "mxfp8",
    rounding: str = "nearest",
    *,
    axis: int = -1,
    block_size: int = 32,
    seed: int | None = None,
    scaling: str = "floor",
) -> MXArray:
    """Quantise `x` in blocks along `axis`, of which the last may be short.

    A block's scale is a power of two within 2^±127. Each element is x / scale, rounded once and
    saturating.

    Parameters
    ----------
    format
        ``mxfp8`` (elements in e4m3), ``mxfp6`` (e3m2), ``mxfp4`` (e2m1), or with the elements
        spelt out, as in ``mxfp8_e5m2`` and ``mxfp6_e2m3``.
    scaling
        How the scale follows from m, the block's largest magnitude. ``"floor"`` is the OCP rule,
        2^(⌊log₂ m⌋ - emax), and ``"ceil"`` is 2^(⌈log₂ m⌉ - emax). ``"even"`` is ``"floor"`` after
        rounding m to the elements' precision. ``"rceil"`` is NVIDIA's rule: m over the largest
        element, rounded up to a power of two.
    """
    name = str(format).strip().lower().replace("-", "_")
    if name not in _ELEMENTS:
        raise unknown_name("MX format", format, _ELEMENTS)
    if (rule := _SCALINGS.get(str(scaling).strip().lower())) is None:
        raise unknown_name("scaling", scaling, _SCALINGS)
    elements = Arithmetic(_ELEMENTS[name], rounding, seed=seed, saturate=True)
    # Rounding to odd at 53 bits changes neither a number's binade nor how it rounds to fewer bits.
    blocks = _Blocks(x, axis, whole_number("block_size", block_size, 1, 2**31), "fp64:odd")
    finite = np.isfinite(blocks.largest)
    halves, exponents = np.frexp(np.where(finite, np.maximum(blocks.largest, 2.0**-1022), 1))
    exponents += (halves > rule(elements.format) / 2) - (elements.format.emax + 1)
    scales = np.ldexp(np.where(finite, 1, np.nan), exponents.clip(-_SCALE_LIMIT, _SCALE_LIMIT))
    return MXArray(elements.array(blocks.times(1 / scales)), scales, blocks.axis, blocks.size)


def quantize_nvfp4(
    x: ArrayLike,
    rounding: str = "nearest",
    *,
    axis: int = -1,
    tensor_scale: float | None = None,
    seed: int | None = None,
) -> MXArray:
    """Quantise `x` to NVFP4: blocks of 16 e2m1 elements along `axis`, each with an e4m3 scale.

    As on a GPU, `x` and every step are rounded to float32. A block's scale is
    (max|x| / 6) / tensor_scale, kept between 2^-6 and 448 and rounded to nearest. Each element is
    x·((1 / tensor_scale) / scale), rounded by `rounding` and saturating.

    Parameters
    ----------
    tensor_scale
        One fp32 scale for the whole array, at least 2^-121. By default it is max|x| / (448·6),
        over the blocks that are finite.
    """
    elements = Arithmetic("e2m1", rounding, seed=seed, saturate=True)
    blocks = _Blocks(x, axis, _NVFP4_BLOCK, "fp32")
    finite = np.isfinite(blocks.largest)
    largest = _single(np.where(finite, blocks.largest, 0))
    with np.errstate(all="ignore"), uncounted():
        if tensor_scale is None:
            whole = max(largest.max(initial=0) / (_E4M3_MAX * _E2M1_MAX), _LEAST_TENSOR_SCALE)
        elif isinstance(tensor_scale, Real) and _LEAST_TENSOR_SCALE <= tensor_scale < inf:
            whole = chop(tensor_scale, "fp32", saturate=True)
        else:
            raise InputError(f"tensor_scale must be a number from 2**-121 on, not {tensor_scale!r}")
        whole = np.float32(whole)
        wanted = (largest / _E2M1_MAX / whole).clip(_E4M3_TINY, _E4M3_MAX)
        scales = np.where(finite, chop(wanted, "e4m3"), np.nan)
        # The product of two float32 numbers is exact in float64.
        scaled = _single(blocks.times(1 / whole / _single(scales)))
    return MXArray(elements.array(scaled), scales, blocks.axis, blocks.size, float(whole))
