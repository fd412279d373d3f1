"""Loops over the blocks of a block format, which run along the second of three axes."""

from numpy import ndarray

from mpemu._kernels.interface import Kernel
from mpemu._kernels.primitives import from_bits, inline, pointer, to_bits

# A number this small is far below every element's last place, whatever the scale.
_NEGLIGIBLE = 2.0**-800


@inline
def _size(x: float) -> int:
    """Return an integer that orders magnitudes, with NaN above infinity."""
    return to_bits(abs(x))


def maxima() -> Kernel:
    """Give each block's largest magnitude, in an array that starts as zeros."""

    def kernel(x: ndarray, size: int, out: ndarray) -> None:
        (outer, length, inner), blocks = x.shape, out.shape[1]
        for i in range(outer):
            for block in range(blocks):
                values = pointer(x, (i * length + block * size) * inner)
                largest = pointer(out, (i * blocks + block) * inner)
                count = min(size, length - block * size)
                if inner == 1:
                    top = 0
                    for k in range(count):
                        top = max(top, _size(values[k]))
                    largest[0] = from_bits(top)
                    continue
                for row in range(0, count * inner, max(inner, 1)):
                    for j in range(inner):
                        largest[j] = from_bits(max(to_bits(largest[j]), _size(values[row + j])))

    return kernel, "c3 i o3"


@inline
def _times(x: float, factor: float) -> float:
    # Left as it is, a negligible number cannot underflow to a zero that would round otherwise.
    product = x if abs(x) < _NEGLIGIBLE else x * factor
    return product if factor == factor else 0.0


def products() -> Kernel:
    """Multiply each block by its factor. A factor of NaN gives zeros."""

    def kernel(x: ndarray, size: int, factors: ndarray, out: ndarray) -> None:
        (outer, length, inner), blocks = x.shape, factors.shape[1]
        for i in range(outer):
            for block in range(blocks):
                start = (i * length + block * size) * inner
                values, result = pointer(x, start), pointer(out, start)
                factor = pointer(factors, (i * blocks + block) * inner)
                count = min(size, length - block * size)
                if inner == 1:
                    shared = factor[0]
                    for k in range(count):
                        result[k] = _times(values[k], shared)
                    continue
                for row in range(0, count * inner, max(inner, 1)):
                    for j in range(inner):
                        result[row + j] = _times(values[row + j], factor[j])

    return kernel, "c3 i c3 o3"
