"""A Jacobian for the cost of a gradient, where each output has intermediate values of its own.

In a fit, most numbers belong to one residual. One reverse sweep finds all their adjoints at once,
and so the derivatives of the outputs by the numbers that they share. Only those need tangents.
"""

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._autodiff.steps import Edges, Rows, Step, times

_UNUSED, _SHARED = -1, -2
# Listing an edge takes about as long as this many products in a forward sweep.
_EDGE_COST = 4


class Split:
    """Divides steps into those whose results each serve one output, and the rest.

    Attributes
    ----------
    shared_steps : list of Step
        The rest.
    columns : ndarray of int
        The rows of the n variables, and then of the other shared numbers at which the sweep ends.
    saves_work : bool
        Whether this is cheaper than a forward sweep over all the steps.
    """

    def __init__(self, steps: list[Step], rows: np.ndarray, outputs: np.ndarray, n: int) -> None:
        # Each output gets one more row, since it may be listed twice or be an operand too.
        count, self._m = rows.max() + 1, len(outputs)
        self._owners = owners = np.concatenate([np.full(count, _UNUSED), np.arange(self._m)])
        owners[: n + 1] = _SHARED
        self._edges: list[Edges] = []
        self._budget = count * n
        self.shared_steps: list[Step] = []
        self._take([Edges(count + np.arange(self._m), outputs, 1)])
        for step in reversed(steps):
            is_owned = (owners[rows[step.result]] >= 0).all()
            if not (is_owned and (edges := step.edges()) and self._take(edges)):
                self.shared_steps.insert(0, step)
                for ids in (step.result, *step.operands):
                    owners[rows[ids]] = _SHARED
        is_column = np.arange(len(owners)) <= n
        for edge in self._edges:
            is_column[edge.operand] = True
        self.columns = np.flatnonzero(is_column & (owners == _SHARED))[1:]
        self.saves_work = len(self._edges) > 1 and self._m * len(self.columns) <= self._budget

    def _take(self, edges: list[Edges]) -> bool:
        """Pass the owners of a step's results on to its operands, if the edges are few enough."""
        cost = _EDGE_COST * sum(np.broadcast(edge.result, edge.operand).size for edge in edges)
        if self._edges and cost > self._budget:
            return False
        self._budget -= cost
        self._edges += edges
        owners = self._owners
        for result, operand, _ in edges:
            new, operand = np.broadcast_arrays(owners[result], operand)
            old = owners[operand]
            owners[operand] = new
            owners[operand[(owners[operand] != new) | (old != _UNUSED) & (old != new)]] = _SHARED
        return True

    def reverse(self, arithmetic: Arithmetic) -> Array:
        """Return the derivative of each output by each of `columns`, along the owned steps."""
        owners, width = self._owners, len(self.columns)
        # The adjoints come first, and then the result.
        sums = arithmetic.zeros((len(owners) + self._m * width, 1))
        sums[len(owners) - self._m : len(owners)] = 1
        places, is_column = np.arange(len(owners)), np.zeros(len(owners), bool)
        places[self.columns], is_column[self.columns] = len(owners) + np.arange(width), True
        for result, operand, partial in self._edges:
            targets = places[operand] + is_column[operand] * (owners[result] * width)
            terms = times(partial, sums[result])
            Rows(targets).increase(sums, np.broadcast_to(terms, (*targets.shape, 1)))
        return sums[len(owners) :].reshape(self._m, width)
