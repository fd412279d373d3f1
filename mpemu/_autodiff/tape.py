"""The record of one call: each number that it computed, and from which others."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._errors import UnsupportedError
from mpemu._formula import EmulatedBackend
from mpemu._programs.values import users_frame

#: Places on a tape, in the shape of the array of numbers that they stand for.
Ids: TypeAlias = np.ndarray

# The operands that make the result constant if they are a constant zero.
_ANNIHILATING = {"multiply": (0, 1), "divide": (0,), "power": (0,)}
_NEVER_SATURATE = ("add", "subtract", "multiply", "negative", "square")


class NoRuleError(UnsupportedError):
    """The code did something to a variable that cannot be differentiated."""


class Entry(NamedTuple):
    """An operation on arrays.

    It is "product" (a stack of matrix products), "sum" or "cumsum" (down the columns of a matrix),
    or else an operation of formulas, whose operands broadcast.
    """

    op: str
    result: Ids
    operands: tuple[Ids, ...]


class Tape:
    """Numbers are only ever added, so moving or overwriting an element just moves its id.

    The id 0 is the constant zero, and 1 to n are the variables. A number is active if it depends
    on them.
    """

    def __init__(self, x: Array) -> None:
        self.arithmetic: Arithmetic = x.arithmetic
        self.entries: list[Entry] = []
        self.is_open, self.size = True, 1
        #: The first refusal, which is kept since the code may catch it.
        self.refusal: NoRuleError | None = None
        self._backend = EmulatedBackend(x.arithmetic)
        self._stored, self.active = x.arithmetic._storage.zeros(1), np.zeros(1, bool)
        self.variables = self.add(x._stored, True)

    def refuse(self, what: str) -> NoRuleError:
        frame = users_frame()
        error = NoRuleError(f"{what} ({frame.f_code.co_filename}, line {frame.f_lineno})")
        self.refusal = self.refusal or error
        return error

    def value(self, ids: Ids) -> Array:
        return wrap(self.arithmetic, np.asarray(self._stored[ids], self._stored.dtype))

    def add(self, stored: np.ndarray, active: np.ndarray | bool = False) -> Ids:
        start, self.size = self.size, self.size + stored.size
        if self.size > len(self._stored):
            self._stored = np.concatenate([self._stored, np.empty(self.size, self._stored.dtype)])
            self.active = np.concatenate([self.active, np.empty(self.size, bool)])
        self._stored[start : self.size] = stored.reshape(-1)
        self.active[start : self.size].reshape(stored.shape)[...] = active
        return np.arange(start, self.size).reshape(stored.shape)

    def _record(self, op: str, result: Array, active: np.ndarray, *operands: Ids) -> Ids:
        ids = self.add(result._stored, active)
        if active.any():
            self.entries.append(Entry(op, ids, tuple(x.copy() for x in operands)))
        return ids

    def apply(self, op: str, *operands: Ids) -> Ids:
        """Carry out an operation of formulas.

        Results such as 0·a and exp(-∞) count as constants, or the chain rule would meet 0·∞.
        """
        values = [self.value(x) for x in operands]
        result = self._backend.apply(op, *values)
        active = np.zeros(result.shape, bool)
        for x in operands:
            active |= self.active[x]
        is_zero = self.arithmetic._storage.iszero
        for k in _ANNIHILATING.get(op, ()):
            active &= self.active[operands[k]] | ~is_zero(values[k]._stored)
        for value in values if op not in _NEVER_SATURATE else ():
            if (infinite := np.isinf(value)).any():
                active &= ~(infinite & np.isfinite(result))
        return self._record(op, result, active, *operands)

    def product(self, a: Ids, b: Ids) -> Ids:
        """Multiply two matrices, or stacks of them, which broadcast."""
        result = self.value(a) @ self.value(b)
        active = self.active[a].any(-1)[..., None] | self.active[b].any(-2)[..., None, :]
        return self._record("product", result, active, a, b)

    def total(self, function: Callable[..., Array], terms: Ids) -> Ids:
        """Apply np.sum or np.cumsum along the first axis."""
        result = function(self.value(terms), axis=0)
        return self._record(function.__name__, result, self.active[terms].any(0), terms)
