"""NumPy's functions on a tape, by their ordinary handlers running on ids."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from types import SimpleNamespace

import numpy as np

from mpemu._array import Array, wrap
from mpemu._autodiff.tape import Ids, Tape
from mpemu._numpy.structure import REARRANGE
from mpemu._types import ShapeLike

# These only move, add, multiply and divide their operands, and never look at a value.
_NAMES = """
    broadcast_arrays take insert append resize pad diag diagflat triu tril concatenate stack vstack
    hstack dstack column_stack block meshgrid atleast_1d atleast_2d atleast_3d where select choose
    compress extract copyto put put_along_axis putmask place fill_diagonal may_share_memory
    shares_memory real
    sum mean var std average trace prod cumsum cumprod cumulative_sum cumulative_prod diff ediff1d
    matmul dot vdot inner outer tensordot vecdot matvec vecmat kron cross einsum multi_dot
    polyval polyder polyint polyadd polysub poly vander convolve correlate
"""
#: The functions whose handlers can run in an `IdArithmetic`. Older NumPys lack some.
ON_IDS = {
    *REARRANGE,
    *(getattr(m, name) for m in (np, np.linalg) for name in _NAMES.split() if hasattr(m, name)),
}


class IdArithmetic:
    """Stands in for an arithmetic, its engine and its accumulator. Its stored numbers are ids.

    It has only what the handlers of `ON_IDS` use, so any other use of it fails.
    """

    # A matrix unit makes the handlers send every product to `_product`.
    matrix_unit, is_random = True, False

    def __init__(self, tape: Tape, ids_of: Callable[[object], Ids]) -> None:
        self._tape, self._ids_of = tape, ids_of
        self._product = tape.product
        self._engine = self._accumulator = self.engine = self
        self._storage = self.storage = SimpleNamespace(
            dtype=np.dtype(np.intp),
            zeros=partial(np.zeros, dtype=np.intp),
            iszero=lambda ids: tape.value(ids) == 0,
        )
        self.apply, self.sum = tape.apply, partial(tape.total, np.sum)
        names = "add", "subtract", "multiply", "divide"
        self.operators = {name: partial(tape.apply, name) for name in names}

    def _operand(self, value: object, operation: str = "") -> Ids:
        if isinstance(value, Array) and value.arithmetic is self:
            return value._stored
        return self._ids_of(value)

    def array(self, values: object) -> Array:
        return wrap(self, self._operand(values).copy())  # type: ignore[arg-type]

    def zeros(self, shape: ShapeLike) -> Array:
        return self.array(self._tape.arithmetic.zeros(shape))

    def ones(self, shape: ShapeLike) -> Array:
        return self.array(self._tape.arithmetic.ones(shape))

    def finish(self, totals: Ids) -> Ids:
        return np.asarray(totals)

    def dot(self, a: Ids, b: Ids) -> Ids:
        return self.sum(self.apply("multiply", a, b))

    def product(self, factors: Ids) -> Ids:
        if not len(factors):
            return self.ones(factors.shape[1:])._stored
        return np.array(reduce(self.operators["multiply"], factors))

    def running(self, terms: Ids, multiply: bool) -> Ids:
        if multiply:
            return np.array(list(accumulate(terms, self.operators["multiply"])))
        return self._tape.total(np.cumsum, terms)

    def divide_by_count(self, totals: Ids, count: int) -> Ids:
        divisor = self._tape.arithmetic.array(count)
        if count > self._tape.arithmetic.format.max:
            raise self._tape.refuse(f"a mean has more terms than {divisor.format.name} can count")
        return self.apply("divide", totals, self._operand(divisor))
