"""Convolutions and their gradients, each element as one sum of a matrix product."""

import itertools
from collections.abc import Callable, Sequence
from math import prod

import numpy as np
import torch
from torch import Tensor

from mpemu._arithmetic import Arithmetic
from mpemu._array import wrap
from mpemu.torch._products import product
from mpemu.torch._tensors import as_tensor, operand

Sizes = Sequence[int]


class _Convolution:
    """A convolution from x to y. A transposed one is the same, run from y to x.

    Along each axis, tap k of y[p] reads x[p·stride + k·dilation - padding]. Sums run over the
    channels and, within each, over the taps.
    """

    def __init__(
        self, arithmetic: Arithmetic, stride: Sizes, padding: Sizes, dilation: Sizes, groups: int
    ) -> None:
        self.arithmetic, self.groups, self._steps = arithmetic, groups, (stride, padding, dilation)

    def _axes(self, *sizes: Sizes) -> list[list[int]]:
        """Return, for each axis, its `sizes`, stride, padding and dilation."""
        return np.transpose(np.broadcast_arrays(*sizes, *self._steps)).tolist()

    def _columns(self, x: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
        """Gather (batch, group, channel and tap, position). Places outside `x` give zeros.

        `places` has a table for each axis, with a row for each tap and a column for each position.
        """
        index = np.zeros((1, 1), np.intp)
        for at, size in zip(places, x.shape[2:], strict=True):
            inside = np.where((at >= 0) & (at < size), at, size)
            index = index[:, None, :, None] * (size + 1) + inside[:, None, :]
            index = index.reshape(prod(index.shape[:2]), prod(index.shape[2:]))
        padded = np.pad(x, [(0, 0)] * 2 + [(0, 1)] * len(places))
        columns = padded.reshape(*x.shape[:2], prod(padded.shape[2:])).take(index, axis=2)
        terms = x.shape[1] // self.groups * len(index)
        return columns.reshape(len(x), self.groups, terms, index.shape[1])

    def _windows(self, x: np.ndarray, kernel: Sizes, y_sizes: Sizes) -> np.ndarray:
        places = [
            np.arange(taps)[:, None] * dilation + np.arange(size) * stride - padding
            for taps, size, stride, padding, dilation in self._axes(kernel, y_sizes)
        ]
        return self._columns(x, places)

    def _grouped(self, w: np.ndarray) -> np.ndarray:
        return w.reshape(self.groups, len(w) // self.groups, prod(w.shape[1:]))

    def _filter(self, w: np.ndarray, columns: np.ndarray, bias: np.ndarray | None) -> np.ndarray:
        added = None if bias is None else self._grouped(bias)
        return product(self.arithmetic, self._grouped(w), columns, added)

    def to_y(
        self, x: np.ndarray, w: np.ndarray, shape: Sizes, bias: np.ndarray | None = None
    ) -> np.ndarray:
        return self._filter(w, self._windows(x, w.shape[2:], shape[2:]), bias).reshape(shape)

    def to_x(
        self, y: np.ndarray, w: np.ndarray, shape: Sizes, bias: np.ndarray | None = None
    ) -> np.ndarray:
        """Positions that are equal modulo the stride are read by the same taps: one product."""
        x, kernel = np.empty(shape), w.shape[2:]
        w = w.reshape(self.groups, -1, *w.shape[1:]).swapaxes(1, 2).reshape(shape[1], -1, *kernel)
        phases = []
        for taps, size, stride, padding, dilation in self._axes(kernel, shape[2:]):
            axis = []
            for first in range(min(stride, size)):
                offsets = padding - np.arange(taps) * dilation
                used = np.flatnonzero((first + offsets) % stride == 0)
                places = (offsets[used, None] + np.arange(first, size, stride)) // stride
                axis.append((slice(first, None, stride), used, places))
            phases.append(axis)
        for phase in itertools.product(*phases):
            positions, taps_used, tables = zip(*phase, strict=True)
            part, weights = x[..., *positions], w[..., *np.ix_(*taps_used)]
            part[...] = self._filter(weights, self._columns(y, tables), bias).reshape(part.shape)
        return x

    def to_w(self, x: np.ndarray, y: np.ndarray, shape: Sizes) -> np.ndarray:
        """Sums run over the batch and, within each sample, over the positions."""
        columns = self._windows(x, shape[2:], y.shape[2:]).transpose(1, 0, 3, 2)
        rows = self._grouped(y.swapaxes(0, 1))
        columns = columns.reshape(self.groups, rows.shape[-1], prod(shape[1:]))
        return product(self.arithmetic, rows, columns).reshape(shape)


def _convolution(
    arithmetic: Arithmetic,
    given: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: Sizes,
    padding: Sizes,
    dilation: Sizes,
    transposed: bool,
    output_padding: Sizes,
    groups: int,
) -> Tensor:
    # On an empty batch, PyTorch only checks the arguments and finds the shape.
    options = stride, padding, dilation, transposed, output_padding, groups
    shape = (len(given), *torch.convolution(given[:0], weight, bias, *options).shape[1:])
    convolution = _Convolution(arithmetic, stride, padding, dilation, groups)
    apply = convolution.to_x if transposed else convolution.to_y
    added = None if bias is None else operand(arithmetic, bias)
    out = apply(operand(arithmetic, given), operand(arithmetic, weight), shape, added)
    return as_tensor(out).contiguous()


def _convolution_backward(
    arithmetic: Arithmetic,
    gradient: Tensor,
    given: Tensor,
    weight: Tensor,
    bias_sizes: Sizes | None,
    stride: Sizes,
    padding: Sizes,
    dilation: Sizes,
    transposed: bool,
    output_padding: Sizes,
    groups: int,
    output_mask: Sequence[bool],
) -> tuple[Tensor | None, ...]:
    convolution = _Convolution(arithmetic, stride, padding, dilation, groups)
    g, x, w = (operand(arithmetic, t) for t in (gradient, given, weight))
    gradients = (
        lambda: (convolution.to_y if transposed else convolution.to_x)(g, w, x.shape),
        lambda: convolution.to_w(g, x, w.shape) if transposed else convolution.to_w(x, g, w.shape),
        lambda: np.asarray(np.sum(wrap(arithmetic, g), axis=(0, *range(2, g.ndim)))),
    )
    pairs = zip(gradients, output_mask, strict=True)
    return tuple(as_tensor(find()).contiguous() if wanted else None for find, wanted in pairs)


CONVOLUTIONS: dict[str, Callable[..., object]] = {
    "convolution": _convolution,
    "convolution_backward": _convolution_backward,
}
