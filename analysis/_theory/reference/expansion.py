"""The partial derivatives of a formula problem's f, of any order, on any kind of scalar."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np
from mpmath import mpf
from mpmath.ctx_iv import ivmpf

from mpemu._formula import Backend, Program
from mpemu.solvers import Objective, Regression

_BLOCK = 2048
# A multiprecision number takes some 200 bytes, so the blocks past these are converted at each use.
_KEPT_BLOCKS = 32
_RING = ("add", "subtract", "multiply", "square", "negative")

Index = tuple[int, ...]
Scalar: TypeAlias = mpf | ivmpf


class _Columns:
    """Applies a backend for scalars to every entry of object arrays."""

    def __init__(self, scalars: Backend) -> None:
        self.constant, self.pi, self._scalars = scalars.constant, scalars.pi, scalars
        # Numbers' own operators need none of the checks that intervals do, and take half the time.
        self._direct = () if isinstance(scalars.pi(), ivmpf) else _RING

    def apply(self, op: str, *operands: np.ndarray | Scalar) -> np.ndarray | Scalar:
        if op in self._direct:
            return getattr(np, op)(*operands)
        return np.frompyfunc(partial(self._scalars.apply, op), len(operands), 1)(*operands)


class Expansion:
    """Runs the programs of an `Objective`, whose formula is f, or of a `Regression`, a row's r.

    Parameters
    ----------
    problem : Regression or Objective
    backend : Backend
        For scalars.
    convert : callable
        Turns an exact number of the data into such a scalar.
    dot : callable
        The inner product of two columns of them.
    inspect : callable, optional
        Sees the columns of the formula and of its derivatives, up to the order asked for.
    """

    def __init__(
        self,
        problem: Regression | Objective,
        backend: Backend,
        convert: Callable[[Any], Scalar],
        dot: Callable[[np.ndarray, np.ndarray], Scalar],
        inspect: Callable[[Iterable[np.ndarray]], None] = lambda _: None,
    ) -> None:
        self._problem, self._backend, self._dot = problem, _Columns(backend), dot
        model = problem._definition().model
        assert model is not None
        self._model, self._inspect = model, inspect
        self._convert = np.frompyfunc(convert, 1, 1)
        self._blocks: dict[int, dict[str, np.ndarray]] = {}

    def derivatives(self, x: np.ndarray, order: int) -> dict[Index, Scalar]:
        """Return f's derivatives of one order by ascending indices, without the structural zeros.

        For a regression they follow from those of r by Leibniz's rule for f = ½ Σ r².
        """
        totals: dict[Index, Scalar] = {}
        for columns in self._columns(x, order):
            self._inspect(columns.values())
            if isinstance(self._problem, Objective):
                return {index: c[0] for index, c in columns.items() if len(index) == order}
            for index in combinations_with_replacement(range(len(x)), order):
                for left, right in _splits(index):
                    if left in columns and right in columns:
                        term = self._dot(columns[left], columns[right])
                        totals[index] = totals.get(index, 0) + (term if order else term / 2)
        return totals

    def tensor(self, x: np.ndarray, order: int) -> np.ndarray:
        """Return the gradient (order 1) or the Hessian (order 2)."""
        tensor = np.full((len(x),) * order, self._convert(0), dtype=object)
        for index, entry in self.derivatives(x, order).items():
            tensor[index] = tensor[index[::-1]] = entry
        return tensor

    def _columns(self, x: np.ndarray, order: int) -> Iterator[dict[Index, np.ndarray]]:
        """Yield the formula and its derivatives up to `order`, one block of rows at a time."""
        levels = [self._model.derivatives(k) for k in range(order + 1)]
        outputs = tuple(output for level in levels for output in level.program.outputs)
        indices = [index for level in levels for index in level.indices]
        program = Program(levels[-1].program.steps, outputs)
        point = dict(zip(self._problem.parameters, x, strict=True))
        rows = max(self._problem.n_rows, 1)
        for first in range(0, rows, _BLOCK):
            # mpmath calls libm for its first guesses, which may leave a flag for NumPy to report.
            with np.errstate(all="ignore"):
                results = program.run(self._backend, self._block(first) | point)
            length = min(_BLOCK, rows - first)
            yield {i: np.broadcast_to(r, length) for i, r in zip(indices, results, strict=True)}

    def _block(self, first: int) -> dict[str, np.ndarray]:
        if first in self._blocks:
            return self._blocks[first]
        block = {
            name: self._convert(
                data.exact[first : first + _BLOCK] if data.exact.ndim else data.exact
            )
            for name, data in self._model.data.items()
        }
        if len(self._blocks) < _KEPT_BLOCKS:
            self._blocks[first] = block
        return block


def _splits(index: Index) -> Iterator[tuple[Index, Index]]:
    """The ways to share the differentiations between two factors, the first going to the left."""
    rest = range(1, len(index))
    for count in range(max(len(index), 1)):
        for right in combinations(rest, count):
            left = tuple(j for place, j in enumerate(index) if place not in right)
            yield left, tuple(index[place] for place in right)
