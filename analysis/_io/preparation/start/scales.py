"""Trial values of parameters, of the sizes that the formula and the data suggest.

This is dimensional analysis: terms that are added have one size, and the argument of a function
such as exp has size 1. In logarithms these are linear equations. Their solution gives each
parameter as a product of powers of the data, so that b in exp(-b*x) is of the size of 1/x.
"""

import numpy as np

from mpemu.analysis._io.preparation.start.batch import Batch, FloatBackend

_ALIKE = frozenset({"add", "subtract", "minimum", "maximum", "hypot"})
_POWERS = {"negative": 1, "absolute": 1, "square": 2, "sqrt": 1 / 2, "cbrt": 1 / 3}
# Where the equations leave a choice, a linear parameter takes up the size, as it is solved for.
_LINEAR_WEIGHT = 1e4
_DECADES = 0.7  # the standard deviation of the logarithm of a trial value about its size
_NEGATIVE_SHARE = 0.3


class Scales:
    """Draws trial points for a `Batch`."""

    def __init__(self, batch: Batch, rng: np.random.Generator) -> None:
        self._rng = rng
        known = _parameter_free(batch)
        equations, n = _equations(batch, known), len(batch.names)
        weights = np.where(batch.linear, _LINEAR_WEIGHT, 1)
        inverse = weights[:, None] * np.linalg.pinv(equations[:, :n] * weights, 1e-10)
        powers = -(inverse @ equations[:, n:]).round(6)
        values = np.array([np.broadcast_to(v, batch.n_rows) for v in known.values()])
        values = np.nan_to_num(values, posinf=0, neginf=0)
        largest = np.abs(values).max(axis=1, keepdims=True)
        sizes = np.log(np.where(values != 0, np.abs(values), largest + (largest == 0)))
        ranges = np.ptp(values, axis=1)
        # The logarithm and the sign of each parameter, if the data have their size on each row.
        self._on_row = powers @ sizes
        self._signs = np.where((powers @ (values < 0)).round() % 2, -1, 1)
        # Its logarithm if they have the size of their range, and its change towards their spacing.
        self._on_range = powers @ np.where(ranges > 0, np.log(ranges), sizes[:, 0])
        self._to_spacing = powers @ (ranges > 0) * -np.log(batch.n_rows)
        #: A typical size of each parameter.
        self.typical = np.exp(self._on_range)

    def draw(self, count: int) -> np.ndarray:
        """Return points. Each entry is a position in the data, a size, or a width, by chance."""
        rng, n = self._rng, len(self.typical)
        shape = count, n
        row = np.arange(n), rng.integers(self._on_row.shape[1], size=shape)
        position = self._signs[row] * np.exp(self._on_row[row])
        width = np.exp(self._on_range + rng.random(shape) * self._to_spacing)
        factor = 10 ** rng.normal(0, _DECADES, shape)
        factor[rng.random(shape) < _NEGATIVE_SHARE] *= -1
        return np.choose(rng.integers(3, size=shape), (position, position * factor, width * factor))


def _parameter_free(batch: Batch) -> dict[int, np.ndarray]:
    """The values of the steps that hold no parameter. Each counts as data, as log(x) does."""
    known: dict[int, np.ndarray] = {}

    def keep(index: int, operands: object, value: np.ndarray) -> None:
        if value.ndim < 2:
            known[index] = value

    unknown = dict.fromkeys(batch.names, np.ones((1, 1)))
    batch.program.run(FloatBackend(), batch.data | unknown, observe=keep)
    return known


def _equations(batch: Batch, known: dict[int, np.ndarray]) -> np.ndarray:
    """Rows that are orthogonal to the logarithms of the parameters and then of the `known`."""
    symbols = [*batch.names, *known]
    basis = dict(zip(symbols, np.eye(len(symbols)), strict=True))
    sizes: dict[int, np.ndarray] = {}
    one = np.zeros(len(symbols))
    equations = [one]
    for index in sorted(batch.program.last_uses()):
        op, operands, value, _ = batch.program.steps[index]
        given = [sizes[operand] for operand in operands]
        if index in known or op == "input":
            size = basis[index if index in known else value]
        elif op in _ALIKE or op == "arctan2":
            equations.append(given[0] - given[1])
            size = given[operands[1] in known] if op in _ALIKE else one
        elif op in ("multiply", "guarded_multiply", "divide"):
            size = given[0] - given[1] if op == "divide" else given[0] + given[1]
        elif op in _POWERS:
            size = _POWERS[op] * given[0]
        elif op == "power" and operands[1] not in known:
            equations.append(given[1])
            size = given[0]
        elif op == "power" and not known[operands[1]].ndim:
            size = np.nan_to_num(known[operands[1]], posinf=0, neginf=0) * given[0]
        else:
            equations.append(given[0])
            size = one
        sizes[index] = size
    return np.array(equations)
