"""New arrays in the arithmetic of another: the ``*_like`` functions, and ``like=``."""

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import implements
from mpemu._engine.storage import DOUBLE
from mpemu._errors import whole_number
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike, Order, ShapeLike

implements(np.zeros, np.empty)(lambda arithmetic, shape: arithmetic.zeros(shape))
implements(np.identity)(lambda arithmetic, n: arithmetic.eye(n))
implements(np.ones)(lambda arithmetic, shape, *, order="C": arithmetic.ones(shape))
implements(np.array, np.asarray)(Arithmetic.array)
# NumPy passes on its default dtype, which cannot be told from one that was asked for.
implements(np.eye)(
    lambda arithmetic, N, M=None, k=0, *, dtype=0, order="C": arithmetic.eye(N, M, k)
)


@implements(np.full)
def _full(
    arithmetic: Arithmetic, shape: ShapeLike, fill_value: ArrayLike, *, order: Order = "C"
) -> Array:
    return np.broadcast_to(emulated(arithmetic, fill_value, "full"), shape).copy()


@implements(np.zeros_like, np.empty_like, np.imag)
def _zeros_like(arithmetic: Arithmetic, a: Array, *, shape: ShapeLike | None = None) -> Array:
    return arithmetic.zeros(a.shape if shape is None else shape)


@implements(np.ones_like)
def _ones_like(arithmetic: Arithmetic, a: Array, *, shape: ShapeLike | None = None) -> Array:
    return arithmetic.ones(a.shape if shape is None else shape)


@implements(np.full_like)
def _full_like(
    arithmetic: Arithmetic, a: Array, fill_value: ArrayLike, *, shape: ShapeLike | None = None
) -> Array:
    return _full(arithmetic, a.shape if shape is None else shape, fill_value)


@implements(np.linspace)
def _linspace(
    arithmetic: Arithmetic, start: ArrayLike, stop: ArrayLike, num: int = 50, endpoint: bool = True
) -> Array:
    """start + k·((stop - start) / steps), with the counts k and steps taken exactly."""
    from mpemu._engine.engine import move

    start, stop = emulated(arithmetic, start, "linspace"), emulated(arithmetic, stop, "linspace")
    engine, span = arithmetic._engine, (stop - start)._stored
    counts = np.arange(whole_number("num", num, 0, 2**53), dtype=np.float64)
    steps = np.array(max(num - bool(endpoint), 1), np.float64)
    counts, steps = (move(x, DOUBLE, engine.storage) for x in (counts, steps))
    step = engine.apply("divide", span, steps, members=False)
    offsets = engine.apply("multiply", counts.reshape(-1, *[1] * span.ndim), step, members=False)
    points = start + wrap(arithmetic, offsets)
    if endpoint and num > 1:
        points[-1] = stop
    return points
