"""What the loops ask of a module of scalar operations, and what they give to the engine."""

from collections.abc import Callable, Hashable
from typing import Protocol, TypeAlias, TypeVar

from mpemu._rounding import Rule

# An element: a float, a complex number that carries binary128, or an `Exact`.
T = TypeVar("T")


class Rounder(Hashable, Protocol[T]):
    """A module that rounds by a `Rule`. `n` numbers the random draw that it may use."""

    def convert(self, rule: Rule, x: T, n: int, /) -> T: ...


class ScalarOps(Rounder[T], Protocol):
    """A module of correctly rounded operations."""

    def add(self, rule: Rule, a: T, b: T, n: int, /) -> T: ...
    def subtract(self, rule: Rule, a: T, b: T, n: int, /) -> T: ...
    def multiply(self, rule: Rule, a: T, b: T, n: int, /) -> T: ...
    def divide(self, rule: Rule, a: T, b: T, n: int, /) -> T: ...
    def sqrt(self, rule: Rule, a: T, n: int, /) -> T: ...
    def fma(self, rule: Rule, a: T, b: T, c: T, n: int, /) -> T: ...
    def negate(self, a: T, /) -> T: ...
    def exceeds(self, a: T, b: T, /) -> bool: ...
    def is_zero(self, a: T, /) -> bool: ...
    def is_nan(self, a: T, /) -> bool: ...


# The parts of a reduction: its first term from a and b, a total with one more, and its result.
Begin: TypeAlias = Callable[[ScalarOps[T], Rule, T, T, int], T]
Step: TypeAlias = Callable[[ScalarOps[T], Rule, T, T, T, int], T]
Finish: TypeAlias = Callable[[ScalarOps[T], Rule, T, int], T]

# A loop, with the codes of its arguments as `build.signature` reads them.
Kernel: TypeAlias = tuple[Callable[..., object], str]
Factory: TypeAlias = Callable[..., Kernel]
