"""The three ways to hold a format's numbers in a NumPy array, and what needs no rounding."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import Context
from typing import Protocol

import numpy as np

from mpemu._format import Format
from mpemu._number import FINITE, INFINITE, NOT_A_NUMBER, ZERO, Exact
from mpemu._types import HasFormat, ShapeLike


class Storage(ABC):
    """Holds every number of the formats within `widest`. Each storage includes those before it."""

    rank: int
    dtype: np.dtype
    widest: Format | None

    @abstractmethod
    def pack(self, values: Sequence[Exact]) -> np.ndarray:
        """Return a flat array of `values`, which this storage must hold exactly."""

    @abstractmethod
    def unpack(self, data: np.ndarray) -> list[Exact]:
        """Return the elements in C order."""

    @abstractmethod
    def signbit(self, data: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def with_sign(self, data: np.ndarray, negative: bool | np.ndarray) -> np.ndarray:
        """Return the magnitudes with the given signs, which have the same shape or none."""

    @abstractmethod
    def isnan(self, data: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def isfinite(self, data: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def iszero(self, data: np.ndarray) -> np.ndarray: ...

    def all_finite(self, data: np.ndarray) -> bool:
        # On short arrays, counting takes half the time of ``all``.
        return np.count_nonzero(self.isfinite(data)) == data.size

    def keys(self, data: np.ndarray) -> np.ndarray:
        """Return what NumPy can compare and sort in place of the numbers, with NaN last."""
        return data

    def negated(self, data: np.ndarray) -> np.ndarray:
        return self.with_sign(data, ~self.signbit(data))

    def zeros(self, shape: ShapeLike) -> np.ndarray:
        return np.zeros(shape, self.dtype)

    def exponents(self, data: np.ndarray) -> np.ndarray:
        """Return frexp's exponents."""
        tops = [x.top + 1 if x.man else 0 for x in self.unpack(data)]
        return np.array(tops, np.int64).reshape(data.shape)

    def powers_of_two(self, exponents: np.ndarray) -> np.ndarray:
        powers = [Exact(False, 1, exponent) for exponent in exponents.ravel().tolist()]
        return self.pack(powers).reshape(exponents.shape)


class Double(Storage):
    """Plain float64."""

    rank = 0
    dtype = np.dtype(np.float64)
    widest = Format(53, 1023)
    signbit, isnan, isfinite = np.signbit, np.isnan, np.isfinite

    def pack(self, values: Sequence[Exact]) -> np.ndarray:
        return np.array([x.to_float() for x in values], np.float64)

    def unpack(self, data: np.ndarray) -> list[Exact]:
        return [Exact.from_float(x) for x in data.ravel().tolist()]

    def with_sign(self, data: np.ndarray, negative: bool | np.ndarray) -> np.ndarray:
        return np.asarray(np.copysign(data, 0.5 - negative))

    def negated(self, data: np.ndarray) -> np.ndarray:
        return np.asarray(-data)

    def iszero(self, data: np.ndarray) -> np.ndarray:
        return data == 0

    def exponents(self, data: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(data), np.frexp(data)[1], 0).astype(np.int64)

    def powers_of_two(self, exponents: np.ndarray) -> np.ndarray:
        return np.asarray(np.ldexp(1.0, exponents.astype(np.intc)))


_SIGN = np.uint64(1 << 63)
_TOP_FIELD = np.uint64(0x7FFF << 48)
_LEAST = -16494


class Quad(Storage):
    """IEEE binary128 bit patterns, carried in complex128 with the low word as the real part.

    NumPy moves that type quickly and bit for bit. No arithmetic is ever done on it as complex.
    """

    rank = 1
    dtype = np.dtype(np.complex128)
    widest = Format(113, 16383)

    @staticmethod
    def words(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return views of the low and the high words."""
        return data.real.view(np.uint64), data.imag.view(np.uint64)

    def pack(self, values: Sequence[Exact]) -> np.ndarray:
        raw = b"".join([self._pattern(x).to_bytes(16, "little") for x in values])
        return np.frombuffer(raw, "<u8").astype(np.uint64).view(self.dtype)

    @staticmethod
    def _pattern(x: Exact) -> int:
        if x.man == 0:
            return x.negative << 127 | (0, 0xFFFE, 0xFFFF)[x.kind] << 111
        last = max(x.top - 112, _LEAST)
        return x.negative << 127 | ((last - _LEAST) << 112) + x.scaled(last)

    def unpack(self, data: np.ndarray) -> list[Exact]:
        low, high = self.words(data.reshape(-1))
        return list(map(self._number, low.tolist(), high.tolist()))

    @staticmethod
    def _number(low: int, high: int) -> Exact:
        negative, field, fraction = high >> 63 == 1, high >> 48 & 0x7FFF, high % 2**48 << 64 | low
        if field == 0x7FFF:
            return Exact(negative, 0, 0, NOT_A_NUMBER if fraction else INFINITE)
        if field == 0:
            return Exact(negative, fraction, _LEAST)
        return Exact(negative, fraction | 1 << 112, field - 1 + _LEAST)

    def signbit(self, data: np.ndarray) -> np.ndarray:
        return np.signbit(data.imag)

    def with_sign(self, data: np.ndarray, negative: bool | np.ndarray) -> np.ndarray:
        result = data.copy()
        np.copysign(data.imag, 0.5 - negative, out=result.imag)
        return result

    def isnan(self, data: np.ndarray) -> np.ndarray:
        low, high = self.words(data)
        return (high & ~_SIGN) | (low != 0) > _TOP_FIELD

    def isfinite(self, data: np.ndarray) -> np.ndarray:
        return self.words(data)[1] & _TOP_FIELD != _TOP_FIELD

    def iszero(self, data: np.ndarray) -> np.ndarray:
        low, high = self.words(data)
        return (high & ~_SIGN) | low == 0

    def keys(self, data: np.ndarray) -> np.ndarray:
        # With the sign bit set, or all bits inverted for a negative number, the big-endian bytes
        # are in the order of the numbers.
        low, high = self.words(data)
        invert = (self.signbit(data) & ~self.iszero(data)) * ~np.uint64(0)
        key = np.empty((*data.shape, 2), ">u8")
        key[..., 0], key[..., 1] = (high | _SIGN) ^ invert, low ^ invert
        key[self.isnan(data)] = ~np.uint64(0)
        return key.view("S16")[..., 0]

    def powers_of_two(self, exponents: np.ndarray) -> np.ndarray:
        result = self.zeros(exponents.shape)
        self.words(result)[1][...] = (exponents + 16383) << 48
        return result


def _predicate(test: Callable[[Exact], bool]) -> Callable[..., np.ndarray]:
    return lambda _, x: np.fromiter(map(test, x.flat), bool, x.size).reshape(x.shape)[()]


class Unbounded(Storage):
    """Python objects of any width and range."""

    rank = 2
    dtype = np.dtype(object)
    widest = None
    signbit, iszero = _predicate(lambda x: x.negative), _predicate(lambda x: x.is_zero)
    isnan = _predicate(lambda x: x.kind == NOT_A_NUMBER)
    isfinite = _predicate(lambda x: x.kind == FINITE)

    def pack(self, values: Sequence[Exact]) -> np.ndarray:
        return np.fromiter(values, object, len(values))

    def unpack(self, data: np.ndarray) -> list[Exact]:
        return data.ravel().tolist()

    def with_sign(self, data: np.ndarray, negative: bool | np.ndarray) -> np.ndarray:
        signs = np.broadcast_to(negative, data.shape).ravel().tolist()
        return self.pack(list(map(Exact.with_sign, self.unpack(data), signs))).reshape(data.shape)

    def zeros(self, shape: ShapeLike) -> np.ndarray:
        return np.full(shape, ZERO, object)


DOUBLE, QUAD, UNBOUNDED = Double(), Quad(), Unbounded()


def storage_for(fmt: Format) -> Storage:
    """Return the narrowest storage that holds `fmt`."""
    return next(s for s in (DOUBLE, QUAD, UNBOUNDED) if s.widest is None or fmt._within(s.widest))


# NumPy keeps its error state in a context variable. To enter a copy of this context takes a
# fraction of the time that `np.errstate` does.
_QUIET = Context()
_QUIET.run(np.seterr, all="ignore")


def quietly(ufunc: np.ufunc, *operands: np.ndarray | float) -> np.ndarray:
    """Apply a NumPy function without its warnings: infinities and NaNs are results here."""
    return np.asarray(_QUIET.copy().run(ufunc, *operands))


def broadcast(*operands: np.ndarray) -> Sequence[np.ndarray]:
    """Like `numpy.broadcast_arrays`, which is slow, and whose views make Numba warn."""
    if len(operands) == 2 and operands[0].shape == operands[1].shape:
        return operands
    return np.nditer(operands, ("multi_index", "refs_ok", "zerosize_ok"), order="C").itviews


class _HasStorage(HasFormat, Protocol):
    @property
    def _storage(self) -> Storage: ...


class Stored:
    """The data of an `Array`, which is all that the engine needs of one."""

    # Not `_data`, which numpy.ma would take for the values themselves.
    __slots__ = ("_stored", "arithmetic")

    _stored: np.ndarray
    arithmetic: _HasStorage
