"""Find the rows on which a step of a program leaves the range of its format."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._engine.storage import DOUBLE, storage_for
from mpemu._format import MAX_EXPONENT, Format
from mpemu._formula.operations import OPERATIONS
from mpemu._formula.program import LOWERED, Step
from mpemu._kernels.interface import Kernel, ScalarOps
from mpemu._number import INFINITY, ZERO, Exact
from mpemu._rounding import pointer

if TYPE_CHECKING:
    from mpemu._engine.engine import Engine

# The widest range that has the fastest kernels.
_FAST_EMAX = 450
# Where a wider range is costly, an exponential counts as near if it is within this of the range.
_NEAR_BINADES = 1024
_BLOCK = 512


def wider_emax(fmt: Format) -> int:
    """Return a range that holds any product of three numbers of `fmt`, and is cheap to emulate."""
    return min(max(3 * fmt.emax, 3 * (fmt.t - fmt.emin), _FAST_EMAX), MAX_EXPONENT)


def spare_bits(fmt: Format) -> int:
    """Return how many last bits of a derivative may be wrong before it is worth correcting."""
    return fmt.t // 8


class _Bounds(NamedTuple):
    """Each holds the magnitudes low, high and limit that `_mark` takes."""

    overflow: np.ndarray
    both: np.ndarray
    near: np.ndarray  # of an exponential that is not far outside the range
    power: np.ndarray
    exponent: np.ndarray


def _bounds(fmt: Format) -> _Bounds:
    # Where every fraction is subnormal, as in e2m1, underflow is the format's ordinary rounding.
    tiny, largest = Exact(False, 1, fmt.emin) if fmt.emin < 0 else ZERO, fmt._largest
    reach = int((max(fmt.emax, fmt.t - fmt.emin) + _NEAR_BINADES) * math.log(2))

    def two_to(exponent: int) -> Exact:
        return Exact(False, 1, min(max(exponent, fmt.emin), fmt.emax))

    # A relative error of u in the exponent of a power p is one of u |ln p| in p.
    drift = 1 << spare_bits(fmt)
    rows = [
        (ZERO, largest, INFINITY),
        (tiny, largest, INFINITY),
        (tiny, largest, Exact(False, reach, 0) if wider_emax(fmt) > _FAST_EMAX else INFINITY),
        (two_to(-drift), two_to(drift), INFINITY),
        (ZERO, two_to(fmt.t - 1), INFINITY),  # near 2^t, integers lose their parity
    ]
    return _Bounds(*map(storage_for(fmt).pack, rows))


def _mark(ops: ScalarOps, keeps_nan: bool) -> Kernel:
    """Mark results outside [low, high) whose operands are not zero, and are below the limit.

    Unless the format `keeps_nan` for invalid operations, a NaN may stand for an overflow.
    """

    def kernel(
        bounds: np.ndarray, results: np.ndarray, a: np.ndarray, b: np.ndarray, rows: np.ndarray
    ) -> bool:
        low, high, limit = bounds[0], bounds[1], bounds[2]
        found = False
        for start in range(0, results.size, _BLOCK):
            block, count, inside = pointer(results, start), min(_BLOCK, results.size - start), 0
            # This loop vectorises, and for most blocks it is the only one.
            for i in range(count):
                inside += ops.exceeds(high, block[i]) & (not ops.exceeds(low, block[i]))
            for i in range(start, start + count * (inside < count)):
                x, y, result = a[i * (a.size > 1)], b[i * (b.size > 1)], results[i]
                outside = ops.exceeds(low, result) | (not ops.exceeds(high, result))
                finite = ops.exceeds(limit, x) & ops.exceeds(limit, y)
                spared = ops.is_zero(x) | ops.is_zero(y) | (ops.is_nan(result) & keeps_nan)
                if outside & finite & (not spared):
                    rows[i] = found = True
        return found

    return kernel, "c1 c1 c1 c1 m"


@lru_cache(maxsize=64)
def _tools(engine: "Engine") -> tuple[Callable[..., bool], _Bounds, float, float]:
    """Return `_mark` and its bounds. The last two are those for a float, or 0 if none is stored."""
    fmt = engine.policy.format
    bounds = _bounds(fmt)
    low, high, _ = bounds.both.tolist() if engine.storage is DOUBLE else (0, 0, 0)
    return engine.kernel(_mark, engine.general, fmt.infinity), bounds, low, high


class RangeCheck:
    """Observes `Program.run` on `count` rows, and marks those that overflow or underflow.

    A power whose derived exponent may be rounded is marked too, where that could change more than
    its `spare_bits`, or its sign.

    Attributes
    ----------
    marked : ndarray of bool
        The rows to compute again.
    far : ndarray of bool
        Rows with an exponential outside the range. Unless they are marked too, it is so far out,
        as in the tails of a narrow peak, that they matter only if a result is not finite.
    """

    def __init__(self, steps: Sequence[Step], arithmetic: Arithmetic, count: int) -> None:
        self.steps, self.format = steps, arithmetic.format
        self.marked, self.far = np.zeros(count, bool), np.zeros(count, bool)
        self.found = False
        self._kernel, self._bounds, self._low, self._high = _tools(arithmetic._engine)

    def include(self, other: "RangeCheck", rows: np.ndarray | None = None) -> None:
        """Take over the marks of an earlier run, on all its rows or the given ones."""
        if other.found:
            self.marked |= other.marked if rows is None else other.marked[rows]
            self.far |= other.far if rows is None else other.far[rows]
            self.found = True

    def __call__(self, index: int, operands: Sequence[Array], result: Array) -> None:
        step, bounds = self.steps[index], self._bounds
        if step.op == "input":
            return
        if operands and step.value == LOWERED and not self._holds(self.steps[step.operands[1]]):
            self._check(bounds.power, result, operands, self.marked)
            self._check(bounds.exponent, operands[1], operands[1:], self.marked)
        if self._high and not result.ndim and self._low <= abs(float(result._stored)) < self._high:
            return
        if not operands:
            if step.op == "constant" and step.value:
                self._check(bounds.both, result, [result.arithmetic.ones(())], self.marked)
            return
        operation = OPERATIONS[step.op]
        if operation.exact or operation.piecewise_constant:
            return
        ends = (
            bounds.both if operation.underflows or not self.format.subnormals else bounds.overflow
        )
        if not operation.exponential or step.op == "exp2":
            self._check(ends, result, operands, self.marked)
        elif self._check(ends, result, operands, self.far):
            self._check(bounds.near, result, operands, self.marked)

    def _check(
        self, bounds: np.ndarray, result: Array, operands: Sequence[Array], rows: np.ndarray
    ) -> bool:
        a, b = operands[0]._stored, operands[len(operands) > 1]._stored
        if not self._kernel(bounds, result._stored.ravel(), a.ravel(), b.ravel(), rows):
            return False
        if not result.ndim:
            rows[:] = True
        self.found = True
        return True

    def _holds(self, exponent: Step) -> bool:
        """Whether the step is a constant of at most t bits."""
        if exponent.op != "constant":
            return False
        top, bottom = exponent.value.as_integer_ratio()
        return bottom & (bottom - 1) == 0 and abs(top) < (top & -top) << self.format.t
