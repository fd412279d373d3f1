"""A problem's numbers: held exactly, and rounded once into each arithmetic that asks."""

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.solvers._problems.cache import ArithmeticCache


class Data:
    """An array of exact numbers.

    Attributes
    ----------
    exact : ndarray
        float64 where the numbers came as binary floats or small integers; otherwise objects (int,
        float, Decimal, Fraction), each of which `Fraction` converts exactly.
    """

    def __init__(self, exact: np.ndarray) -> None:
        self.exact = exact
        self._rounded: ArithmeticCache[Array] = ArithmeticCache(size=6)

    def rounded(self, arithmetic: Arithmetic) -> Array:
        """Return the numbers in an arithmetic. The array is shared: do not change it."""
        array = self._rounded.get(arithmetic)
        if array is None:
            array = arithmetic.array(self.exact)
            # Converting again lets whoever counts overflows see this one.
            if np.isfinite(array).all():
                self._rounded.put(arithmetic, array)
        return array

    def clear_cache(self) -> None:
        self._rounded.clear()


def describe_rows(rows: np.ndarray) -> str:
    """Name the first of some 0-based rows, counting from 1, and say how many more there are."""
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return f"row {rows[0] + 1} (index {rows[0]}){more}"
