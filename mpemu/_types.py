"""What mpemu's functions accept, for annotations. Protocols stand for types defined elsewhere."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Rational
from types import EllipsisType
from typing import Literal, Protocol, SupportsIndex, TypeAlias

import numpy as np

from mpemu._format import Format
from mpemu._number import RawMpf


class HasFormat(Protocol):
    """An `Arithmetic`, or an array of one."""

    @property
    def format(self) -> Format: ...


class Pychop(Protocol):
    """One of pychop's floating-point choppers."""

    exp_bits: int
    sig_bits: int
    rmode: int
    subnormal: bool


class HasMpf(Protocol):
    """A real number of mpmath or SymPy."""

    @property
    def _mpf_(self) -> RawMpf: ...


class HasRatio(Protocol):
    """A binary number such as a longdouble, an MPFR number or an emulated scalar."""

    def as_integer_ratio(self) -> tuple[int, int]: ...


class HasArray(Protocol):
    """An array of mpemu, NumPy, pandas or PyTorch."""

    def __array__(self) -> np.ndarray: ...


FormatLike: TypeAlias = Format | str | np.dtype | type | HasFormat | Pychop
# The same kinds, of which a name ("bf16:up"), an Arithmetic and a chopper bring a rounding mode.
ArithmeticLike: TypeAlias = FormatLike

# One number, which is taken at its exact value, and anything that holds such numbers.
Real: TypeAlias = int | float | str | Rational | Decimal | HasMpf | HasRatio
ArrayLike: TypeAlias = Real | HasArray | Sequence["ArrayLike"]
OptionalArray: TypeAlias = ArrayLike | None

ShapeLike: TypeAlias = SupportsIndex | Sequence[SupportsIndex]
Index: TypeAlias = SupportsIndex | slice | EllipsisType | HasArray | Sequence[object] | None
Axis: TypeAlias = int | tuple[int, ...] | None
Order: TypeAlias = Literal["C", "F", "A", "K"]
