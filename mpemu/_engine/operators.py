"""+ - * and / for scalars and short vectors, where the calls cost more than the arithmetic."""

import operator
from collections.abc import Callable
from math import inf

import numpy as np

from mpemu._engine.storage import quietly
from mpemu._events import COUNTERS
from mpemu._format import Format
from mpemu._subnormals import flushes

Operator = Callable[[np.ndarray, np.ndarray], np.ndarray]
# The magnitudes between which a float is rounded in Python, and the factor that does it.
Splitting = tuple[float, float, float]

ON_FLOATS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}
NO_SPLITTING: Splitting = (inf, 0.0, 0.0)


def splitting(fmt: Format) -> Splitting:
    """Return the normal range of `fmt`, and the c for which cx - (cx - x) is x rounded there.

    This is Veltkamp's splitting, which rounds to nearest with ties to even (Boldo, 2006).
    """
    return 2.0**fmt.emin, fmt._largest.to_float(), 2.0 ** (53 - fmt.t) + 1


def for_scalars(
    name: str, split: Splitting, from_float: Callable[[float], np.ndarray], otherwise: Operator
) -> Operator:
    """Operate on two scalars as Python floats, where rounding that result to nearest is right."""
    on_floats, counting, array = ON_FLOATS[name], COUNTERS.get, np.asarray
    least, largest, factor = split

    def operate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if a.ndim or b.ndim or counting():
            return otherwise(a, b)
        try:
            x = on_floats(float(a), float(b))
        except ZeroDivisionError:
            return otherwise(a, b)
        if least <= x <= largest or least <= -x <= largest:
            high = x * factor
            return array(high - (high - x))
        return from_float(x)

    return operate


def for_float64(name: str, otherwise: Operator) -> Operator:
    """Leave the operation to NumPy, for fp64 to nearest."""
    ufunc, counting = getattr(np, name), COUNTERS.get

    def operate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return otherwise(a, b) if counting() or flushes() else quietly(ufunc, a, b)

    return operate


def for_vectors(
    launch: Callable[..., None], reserve: Callable[[int], int], most: int, otherwise: Operator
) -> Operator:
    """Call a kernel of `loops.elementwise` directly, if at most a scalar has to be broadcast."""
    counting, empty = COUNTERS.get, np.empty

    def operate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shape, size = (a.shape, a.size) if a.ndim else (b.shape, b.size)
        if size >= most or (b.ndim and b.shape != shape) or counting():
            return otherwise(a, b)
        out = empty(shape, a.dtype)
        a = a.ravel() if a.ndim else a.repeat(size)
        b = b.ravel() if b.ndim else b.repeat(size)
        launch(reserve(size), a, b, b, out.ravel(), 0, size)
        return out

    return operate
