"""The complex array, and how values become one."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, Options, call_function, call_ufunc, require_emulated
from mpemu._display import array_html, array_text
from mpemu._dtype import DType, holds_complex
from mpemu._engine.conversion import as_ndarray
from mpemu._errors import UnsupportedError
from mpemu._numpy.elementwise import arithmetic_of, emulated
from mpemu._proxy import Proxy
from mpemu._types import ArrayLike, Order


class ComplexDType(DType):
    """The dtype of complex numbers whose parts are of `arithmetic`."""

    kind = "c"
    name = property(lambda self: f"complex {self.arithmetic.name}")
    type = property(lambda self: lambda value: as_complex(self.arithmetic, value).copy())
    itemsize = property(lambda self: 2 * DType(self.arithmetic).itemsize)


class ComplexArray(Proxy):
    """Complex numbers whose parts are arrays of one arithmetic; every real operation is rounded.

    One arises wherever NumPy would make a complex array, as in ``x + 1j * y``. `real` and `imag`
    are views. Made directly, it shares the parts that it is given if they are laid out alike.
    """

    __array_priority__ = __pandas_priority__ = 7000

    def __init__(self, real: ArrayLike, imag: ArrayLike) -> None:
        # The parts may also stand in for arrays, as those of a traced function do.
        self._parts: tuple[Any, Any] = real, imag
        if not isinstance(real, Proxy):
            arithmetic = arithmetic_of("ComplexArray", real, imag)
            a, b = (emulated(arithmetic, part, "ComplexArray") for part in (real, imag))
            # Otherwise a reshape could be a view of one part and a copy of the other.
            if a.shape != b.shape or a._stored.strides != b._stored.strides:
                a, b = (part.copy() for part in np.broadcast_arrays(a, b))
            self._parts = a, b

    @property
    def real(self) -> Array:
        return self._parts[0]

    @real.setter
    def real(self, value: ArrayLike) -> None:
        self._parts[0][...] = value

    @property
    def imag(self) -> Array:
        return self._parts[1]

    @imag.setter
    def imag(self, value: ArrayLike) -> None:
        self._parts[1][...] = value

    shape = property(lambda self: self.real.shape)
    arithmetic = property(lambda self: self.real.arithmetic)
    format = property(lambda self: self.real.format)
    nbytes = property(lambda self: 2 * self.real.nbytes)
    conjugate = Proxy.conj

    @property
    def dtype(self) -> ComplexDType | np.dtype:
        return np.dtype(complex) if isinstance(self.real, Proxy) else ComplexDType(self.arithmetic)

    def __getitem__(self, key: Any) -> "ComplexArray":
        view = object.__new__(ComplexArray)
        view._parts = self.real[key], self.imag[key]
        return view

    def __setitem__(self, key: Any, value: object) -> None:
        real, imag = split(value)
        # The first write must not change the second's value, if the two overlap.
        imag = imag.copy() if isinstance(imag, Array | Proxy) else imag
        self.real[key], self.imag[key] = real, imag

    def _ufunc(self, ufunc: np.ufunc, method: str, inputs: Sequence, options: Options) -> object:
        if (proxy := next(_proxies([self, *inputs]), None)) is not None:
            return proxy._ufunc(ufunc, method, inputs, options)
        return call_ufunc(self.arithmetic, ufunc, method, inputs, options)

    def _function(self, function: Function, arguments: Sequence, options: Options) -> object:
        if (proxy := next(_proxies([self, *arguments, *options.values()]), None)) is not None:
            return proxy._function(function, arguments, options)
        return call_function(self.arithmetic, function, arguments, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        if "where" in options:  # which needs to see `out`
            return self._ufunc(ufunc, method, inputs, options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _write(self, result: object, out: "Proxy | np.ndarray") -> object:
        require_emulated(result, out)
        return super()._write(result, out)

    def astype(self, dtype: DTypeLike, order: Order = "K", **options: object) -> Any:
        """Cast to the format of a complex `dtype`. Python's `complex` keeps the arithmetic."""
        return self._function(np.astype, (self, dtype, order), options)

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        """Return a copy, with each part rounded once to those of `dtype`: complex128 by default."""
        if copy is False:
            raise ValueError("an emulated array cannot be viewed as a NumPy array, only copied")
        dtype = np.dtype(complex if dtype is None else dtype)
        if dtype.kind in "bO":
            return np.asarray(self != 0 if dtype.kind == "b" else self.to_mpmath(), dtype)
        if dtype.kind != "c":
            raise UnsupportedError(f"a complex array cannot be converted to {dtype}; take .real")
        out = np.empty(self.shape, dtype)
        out.real, out.imag = (np.asarray(part, out.real.dtype) for part in self._parts)
        return out

    def to_mpmath(self) -> Any:
        """Return the exact values: an mpc, or an object array of them."""
        join = np.frompyfunc(lambda a, b: a.context.make_mpc((a._mpf_, b._mpf_)), 2, 1)
        return join(self.real.to_mpmath(), self.imag.to_mpmath())

    def tolist(self) -> Any:
        """Return nested lists of the exact values: complex numbers if they hold them, else mpcs."""
        if self.ndim:
            return [row.tolist() for row in self]
        a, b = self.real.tolist(), self.imag.tolist()
        if isinstance(a, Proxy):
            return self
        return complex(a, b) if isinstance(a, float) else self.to_mpmath()

    def item(self, *index: int) -> Any:
        """Return the only element, or the one at a flat or a full index, as `tolist` would."""
        return (self.ravel() if len(index) == 1 else self)[index].reshape(()).tolist()

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __contains__(self, value: object) -> bool:
        return bool(np.any(self == value))

    def __eq__(self, other: object) -> Any:
        return NotImplemented if other is None or isinstance(other, str) else np.equal(self, other)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    def __hash__(self) -> int:
        return hash(self.item()) if self.imag else hash(self.real)

    def __reduce__(self) -> tuple[object, ...]:
        # Each part brings the version of its stored form.
        return ComplexArray, self._parts

    def _text(self, index: int, spec: str = "") -> str:
        z = self[np.unravel_index(index, self.shape)]
        real, imag = format(z.real, spec), format(z.imag, spec)
        return f"{real}{'' if imag[0] in '+-' else '+'}{imag}j"

    def __format__(self, spec: str) -> str:
        """Format each part by `spec`, and pad the whole to its width."""
        if not spec:
            return str(self)
        if self.ndim:
            raise UnsupportedError(f"a format spec needs a scalar, not shape {self.shape}")
        align, sign, width, rest = _SPEC.fullmatch(spec).groups("")  # type: ignore[union-attr]
        return format(self._text(0, sign + rest), (align or ">") + width)

    def __str__(self) -> str:
        return array_text(self.shape, self._text, " ", "") if self.ndim else f"({self._text(0)})"

    def __repr__(self) -> str:
        values = array_text(self.shape, self._text, ", ", "ComplexArray(")
        if isinstance(self.real, Proxy):
            return f"ComplexArray({values})"
        return f"ComplexArray({values}, {repr(self.arithmetic.zeros(())).partition(', ')[2]}"

    def _repr_html_(self) -> str | None:
        return array_html(self.arithmetic.name, self.shape, self._text)


_SPEC = re.compile(r"(.?[<>^])?([-+]?)(\d*)(.*)", re.DOTALL)


def _proxies(values: Sequence[object]) -> Iterator[Proxy]:
    """Yield the stand-ins for real arrays. One of them must carry out the whole operation."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _proxies(value)
        elif isinstance(part := value.real if isinstance(value, ComplexArray) else value, Proxy):
            yield part


def split(value: Any) -> tuple[Any, Any]:
    """Return the real and the imaginary part of anything that holds numbers, without rounding."""
    if isinstance(value, ComplexArray):
        return value._parts
    if isinstance(value, list | tuple):
        pairs = list(map(split, value))
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    if not holds_complex(value):
        return value, np.zeros(np.shape(value))
    if hasattr(value, "__array__"):
        value = as_ndarray(value)
        if value.dtype.hasobject:
            return split(value.tolist())
    return value.real, value.imag


def as_complex(arithmetic: Arithmetic, value: object) -> ComplexArray:
    """Return an operand as a complex array of `arithmetic`, without copying one that already is."""
    return ComplexArray(*(emulated(arithmetic, x, "a complex operation") for x in split(value)))


def operand(arithmetic: Arithmetic, value: Any) -> Any:
    """Return an operand as an array of `arithmetic`, which is complex only if `value` is."""
    if holds_complex(value):
        return as_complex(arithmetic, value)
    return emulated(arithmetic, value, "a complex operation")
