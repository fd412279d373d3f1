"""Stacks of matrices, laid out for the kernels that work on tiles."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from mpemu._kernels.vectors import VECTOR_BYTES
from mpemu._threads import parallel_for


def on_cache_line(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = prod(shape) * dtype.itemsize
    raw = np.empty(size + VECTOR_BYTES, np.uint8)
    start = -raw.__array_interface__["data"][0] % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def in_panels(b: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Copy (..., terms, columns) to (matrices, panels, terms, lanes), filled up with zeros."""
    *batch, terms, columns = b.shape
    lanes = VECTOR_BYTES // dtype.itemsize
    whole, rest = divmod(columns, lanes)
    panels = on_cache_line((*batch, whole + (rest > 0), terms, lanes), dtype)
    view = panels.swapaxes(-2, -3)
    view[..., :whole, :] = b[..., : columns - rest].reshape(*batch, terms, whole, lanes)
    if rest:
        view[..., whole, :rest], view[..., whole, rest:] = b[..., -rest:], 0
    return panels.reshape(prod(batch), *panels.shape[-3:])


class Product:
    """The shapes of a @ b for stacks that broadcast, and room for the result in whole vectors."""

    def __init__(self, a: np.ndarray, b: np.ndarray, dtype: np.dtype) -> None:
        (rows, self._terms), columns = a.shape[-2:], b.shape[-1]
        left, right = (np.arange(prod(x.shape[:-2])).reshape(x.shape[:-2]) for x in (a, b))
        batch, lanes = np.broadcast(left, right).shape, VECTOR_BYTES // dtype.itemsize
        pairs = np.empty((*batch, 2), np.int64)
        pairs[..., 0], pairs[..., 1] = left, right
        self._pairs, panels = pairs.reshape(-1), -(-columns // lanes)
        self.padded = on_cache_line((prod(batch), rows, panels, lanes), dtype)
        self.result = self.padded.reshape(*batch, rows, panels * lanes)[..., :columns]

    def run(
        self, kernel: Callable[..., None], height: int, cost: float, *operands: np.ndarray
    ) -> None:
        """Run a kernel on all tiles of `height` rows. A term takes `cost` nanoseconds."""
        count, rows, panels, _ = self.padded.shape
        work = partial(kernel, self._pairs, *operands, self.padded)
        tiles = count * panels * -(-rows // height)
        parallel_for(work, tiles, cost * self.padded.size * self._terms)
