"""Run expression programs on emulated arrays."""

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._formula.operations import POLYGAMMA
from mpemu._numpy.elementwise import fma, special_function
from mpemu._numpy.ordering import all_finite


class EmulatedBackend:
    """Rounds every constant and every operation in one arithmetic; operands broadcast."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic

    def constant(self, value: Fraction) -> Array:
        return self.arithmetic.array(value.numerator if value.denominator == 1 else value)

    def pi(self) -> Array:
        return self.arithmetic.pi

    def apply(self, op: str, *operands: Array) -> Array:
        return (_OPERATIONS.get(op) or getattr(np, op))(*operands)


def _guarded_multiply(a: Array, b: Array) -> Array:
    return a * (b if all_finite(b) else np.where(np.isfinite(b) | (a != 0), b, 0))


# Any other operation is NumPy's function of its name. The operators skip NumPy's dispatch.
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "guarded_multiply": _guarded_multiply,
    **{op: partial(special_function, op) for op in ("erf", "erfc", "gamma", "lgamma", *POLYGAMMA)},
    "fma": fma,
}
