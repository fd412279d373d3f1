"""The emulated array: its operators, its methods and the ways out of it."""

import numbers
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from mpemu._dispatch import Function, Options, call_function, call_ufunc, handler, store
from mpemu._display import array_html, array_text
from mpemu._dtype import NEVER_COMPLEX, DType, holds_complex
from mpemu._engine.export import nearest_float, to_ndarray
from mpemu._engine.grid import whole_part
from mpemu._engine.storage import DOUBLE, Stored
from mpemu._errors import InputError, UnsupportedError
from mpemu._format import Format
from mpemu._number import Exact, FloatOrMpf
from mpemu._text import formatted, shortest
from mpemu._types import ArithmeticLike, ArrayLike, Index, Order, ShapeLike

if TYPE_CHECKING:
    from mpmath import mpf

    from mpemu._arithmetic import Arithmetic

_Operator = Callable[["Array", ArrayLike], "Array"]


def _defers(other: object) -> bool:
    """Whether `other` wraps arrays in its own way, and so should be asked to do the work."""
    if not hasattr(other, "__array_ufunc__") or isinstance(other, np.ndarray):
        return False
    outranks = getattr(other, "__array_priority__", 0) > Array.__array_priority__
    return outranks or other.__array_ufunc__ is None or not hasattr(other, "__array__")


def _basic(name: str, reflected: bool = False) -> _Operator:
    """Make + - * or /, which go straight to the engine because scalar code depends on them."""

    def method(self: "Array", other: ArrayLike) -> "Array":
        arithmetic = self.arithmetic
        if type(other) is Array and other.arithmetic is arithmetic:
            operand = other._stored
        elif isinstance(other, _NEVER_DEFER):
            operand = arithmetic._operand(other, name)
        elif _defers(other):
            return NotImplemented
        elif holds_complex(other):
            return _binary(getattr(np, name), reflected)(self, other)
        else:
            operand = arithmetic._operand(other, name)
        result = _new(Array)
        result.arithmetic = arithmetic
        if reflected:
            result._stored = arithmetic._engine.operators[name](operand, self._stored)
        else:
            result._stored = arithmetic._engine.operators[name](self._stored, operand)
        return result

    return method


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[["Array", ArrayLike], Any]:
    def method(self: "Array", other: ArrayLike) -> Any:
        if not isinstance(other, _NEVER_DEFER) and _defers(other):
            return NotImplemented
        operands = (other, self) if reflected else (self, other)
        return handler(ufunc, operands)(self.arithmetic, *operands)

    return method


def _equality(ufunc: np.ufunc) -> Callable[["Array", Any], np.ndarray]:
    compare = _binary(ufunc)

    def method(self: "Array", other: Any) -> np.ndarray:
        numeric = isinstance(other, (Array, numbers.Number, list, tuple, range))
        if numeric or hasattr(other, "__array__") or hasattr(other, "_mpf_"):
            return compare(self, other)
        return NotImplemented

    return method


def _in_place(operate: _Operator) -> _Operator:
    def method(self: "Array", other: ArrayLike) -> "Array":
        result = operate(self, other)
        # A scalar is a number: adding to it must not change it for others who hold it.
        if self.ndim == 0 or result is NotImplemented:
            return result
        return store(result, self)

    return method


def _method(function: Function) -> Callable[..., Any]:
    def method(self: "Array", *arguments: object, **options: object) -> Any:
        return call_function(self.arithmetic, function, (self, *arguments), options)

    method.__doc__ = f"See `numpy.{function.__name__}`."
    return method


def _to_int(name: str) -> Callable[["Array"], int]:
    return lambda self: whole_part(name, self._scalar(name)).as_integer_ratio()[0]


class Array(Stored):
    """An array on which every operation is rounded by its `arithmetic`.

    Make one with `Arithmetic.array`. It works with Python's operators and with the NumPy
    functions that are emulated; any other raises `UnsupportedError`. Plain numbers and arrays
    that meet it are rounded into its format first. An array with no dimensions is a scalar, and
    can be hashed and formatted like a number.
    """

    __slots__ = ()
    # These make other libraries' arrays leave mixed operations to this class.
    __array_priority__ = __pandas_priority__ = 5000

    arithmetic: "Arithmetic"

    def __init__(self, values: ArrayLike, arithmetic: ArithmeticLike) -> None:
        from mpemu._arithmetic import get_arithmetic

        self.arithmetic = get_arithmetic(arithmetic)
        self._stored = self.arithmetic._real_array(values)._stored

    @property
    def format(self) -> Format:
        return self.arithmetic.format

    @property
    def shape(self) -> tuple[int, ...]:
        return self._stored.shape

    @shape.setter
    def shape(self, shape: ShapeLike) -> None:
        # The stored array may be another Array's too, whose shape must stay.
        view = self._stored.view()
        view.shape = shape
        self._stored = view

    @property
    def dtype(self) -> DType:
        # pandas takes any dtype for NumPy's or its own, but converts a sequence that has none.
        if str(sys._getframe(1).f_globals.get("__name__")).startswith("pandas."):
            raise AttributeError("an emulated array has no dtype that pandas knows")
        return DType(self.arithmetic)

    @property
    def flat(self) -> "_Flat":
        return _Flat(self)

    @flat.setter
    def flat(self, values: ArrayLike) -> None:
        self.flat[:] = values

    imag = property(_method(np.imag))
    itemsize = property(lambda self: self.dtype.itemsize)
    flags = property(lambda self: self._stored.flags)
    nbytes = property(lambda self: self.size * self.itemsize)

    @property
    def ndim(self) -> int:
        return self._stored.ndim

    @property
    def size(self) -> int:
        return self._stored.size

    @property
    def T(self) -> "Array":
        return wrap(self.arithmetic, self._stored.T)

    @property
    def mT(self) -> "Array":
        return wrap(self.arithmetic, self._stored.mT)

    @property
    def real(self) -> "Array":
        return self

    def __len__(self) -> int:
        return len(self._stored)

    def __iter__(self) -> Iterator["Array"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Index) -> "Array":
        return wrap(self.arithmetic, np.asarray(self._stored[key], self._stored.dtype))

    def __setitem__(self, key: Index, value: ArrayLike) -> None:
        stored = self.arithmetic._operand(value, "assignment")
        # An array of objects would take in a whole array, of any dimensions, as one more object.
        if stored.ndim and stored.dtype.hasobject and isinstance(self._stored[key], Exact):
            raise InputError(f"one element cannot be set to an array of shape {stored.shape}")
        self._stored[key] = stored[()]

    def __contains__(self, value: object) -> bool:
        return bool(np.any(self == value))

    __add__, __radd__ = _basic("add"), _basic("add", True)
    __sub__, __rsub__ = _basic("subtract"), _basic("subtract", True)
    __mul__, __rmul__ = _basic("multiply"), _basic("multiply", True)
    __truediv__, __rtruediv__ = _basic("divide"), _basic("divide", True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)
    __matmul__, __rmatmul__ = _binary(np.matmul), _binary(np.matmul, True)
    __floordiv__, __rfloordiv__ = _binary(np.floor_divide), _binary(np.floor_divide, True)
    __mod__, __rmod__ = _binary(np.remainder), _binary(np.remainder, True)
    __divmod__, __rdivmod__ = _binary(np.divmod), _binary(np.divmod, True)
    __ifloordiv__, __imod__ = _in_place(__floordiv__), _in_place(__mod__)
    __iadd__, __isub__ = _in_place(__add__), _in_place(__sub__)
    __imul__, __itruediv__ = _in_place(__mul__), _in_place(__truediv__)
    __ipow__, __imatmul__ = _in_place(__pow__), _in_place(__matmul__)
    __lt__, __le__ = _binary(np.less), _binary(np.less_equal)
    __gt__, __ge__ = _binary(np.greater), _binary(np.greater_equal)
    __eq__, __ne__ = _equality(np.equal), _equality(np.not_equal)
    __neg__, __pos__, __abs__ = map(_method, (np.negative, np.positive, np.absolute))

    sum, prod, mean, var, std = map(_method, (np.sum, np.prod, np.mean, np.var, np.std))
    cumsum, cumprod, dot, trace = map(_method, (np.cumsum, np.cumprod, np.dot, np.trace))
    min, max, argmin, argmax = map(_method, (np.min, np.max, np.argmin, np.argmax))
    argsort, clip, any, all = map(_method, (np.argsort, np.clip, np.any, np.all))
    ravel, squeeze, swapaxes = map(_method, (np.ravel, np.squeeze, np.swapaxes))
    diagonal, take, repeat, nonzero = map(_method, (np.diagonal, np.take, np.repeat, np.nonzero))
    round, conj, conjugate = map(_method, (np.round, np.conjugate, np.conjugate))
    put, searchsorted, argpartition = map(_method, (np.put, np.searchsorted, np.argpartition))

    def astype(self, dtype: DTypeLike, order: Order = "K", **options: object) -> "Array":
        """Cast to the format that a floating `dtype` names, or else to a plain array."""
        return call_function(self.arithmetic, np.astype, (self, dtype, order), options)

    def compress(self, condition: ArrayLike, *arguments: object, **options: object) -> "Array":
        return np.compress(condition, self, *arguments, **options)

    def setflags(self, write: bool) -> None:
        self._stored.setflags(write)

    def view(self) -> "Array":
        return self[...]

    def reshape(self, *shape: ShapeLike, order: Order = "C", **copy: bool | None) -> "Array":
        return wrap(self.arithmetic, self._stored.reshape(*shape, order=order, **copy))

    def transpose(self, *axes: ShapeLike | None) -> "Array":
        return wrap(self.arithmetic, self._stored.transpose(*axes))

    def flatten(self, order: Order = "C") -> "Array":
        return wrap(self.arithmetic, self._stored.flatten(order))

    def copy(self, order: Order = "C") -> "Array":
        return wrap(self.arithmetic, self._stored.copy(order))

    def fill(self, value: ArrayLike) -> None:
        self[...] = value

    def sort(self, axis: int = -1, *arguments: object, **options: object) -> None:
        """Sort in place, with NaN last."""
        self[...] = np.sort(self, operator.index(axis), *arguments, **options)

    def partition(self, kth: ShapeLike, axis: int = -1, **options: object) -> None:
        self[...] = np.partition(self, kth, operator.index(axis), **options)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, object]) -> "Array":
        # The copy shares the generator, or the two would repeat each other's draws.
        return self.copy()

    # `_saving` adds __reduce__, beside the format that it writes.

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        for x in inputs:
            if not isinstance(x, _NEVER_DEFER) and _defers(x):
                return NotImplemented
        return call_ufunc(self.arithmetic, ufunc, method, inputs, options)

    def __array_function__(
        self, function: Function, types: Iterable[type], arguments: tuple, options: Options
    ) -> object:
        if not all(issubclass(kind, Array | np.ndarray) for kind in types):
            return NotImplemented
        return call_function(self.arithmetic, function, arguments, options)

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        """Return a copy, rounded once to the nearest numbers of `dtype`: float64 by default."""
        if copy is False:
            raise ValueError("an emulated array cannot be viewed as a NumPy array, only copied")
        return to_ndarray(self, dtype)

    def _each(self, convert: Callable[[Exact], object]) -> np.ndarray:
        values = map(convert, self.arithmetic._storage.unpack(self._stored))
        return np.fromiter(values, object, self.size).reshape(self.shape)[()]

    def to_mpmath(self) -> "mpf | np.ndarray":
        """Return the exact values: an mpf, or an object array of them. An mpf has no -0."""
        return self._each(Exact.to_mpf)

    def to_decimal(self) -> Decimal | np.ndarray:
        """Return the exact values: a `Decimal`, or an object array of them."""
        return self._each(Exact.to_decimal)

    def tolist(self) -> Any:
        """Return nested lists of the exact values: floats if they hold the format, else mpfs."""
        if self.arithmetic._storage is DOUBLE:
            return self._stored.tolist()
        return self.to_mpmath().tolist() if self.ndim else self.to_mpmath()

    def item(self, *index: int) -> FloatOrMpf:
        """Return the only element, or the one at a flat or a full index, as `tolist` would."""
        return (self.ravel() if len(index) == 1 else self)[index].reshape(()).tolist()

    def _scalar(self, purpose: str) -> Exact:
        if self.ndim:
            raise UnsupportedError(f"{purpose} needs a scalar, not an array of shape {self.shape}")
        return self.arithmetic._storage.unpack(self._stored)[0]

    def as_integer_ratio(self) -> tuple[int, int]:
        return self._scalar("as_integer_ratio").as_integer_ratio()

    def is_integer(self) -> bool:
        x = self._scalar("is_integer")
        return x.is_zero or (x.man != 0 and x.reduced().exp >= 0)

    def __float__(self) -> float:
        if self._stored.ndim == 0 and self.arithmetic._storage is DOUBLE:
            return float(self._stored)
        return nearest_float(self._scalar("float"))

    __int__ = __trunc__ = _to_int("trunc")
    __floor__, __ceil__, _rint = _to_int("floor"), _to_int("ceil"), _to_int("rint")

    def __round__(self, digits: int | None = None) -> "int | Array":
        from fractions import Fraction

        if digits is None:
            return self._rint()
        if self._scalar("round").man == 0:
            return self.copy()
        # Beyond as many decimal places as the number has binary ones, nothing changes any more.
        top, bottom = self.as_integer_ratio()
        digits = min(max(digits, -top.bit_length() - 1), bottom.bit_length())
        nearest = self.arithmetic.array(round(Fraction(top, bottom), digits))
        return np.copysign(nearest, self)

    def __bool__(self) -> bool:
        return bool(~self.arithmetic._storage.iszero(self._stored))

    def __hash__(self) -> int:
        return hash(self._scalar("hashing"))

    def _text(self, index: int) -> str:
        (x,) = self.arithmetic._storage.unpack(self._stored.flat[index : index + 1])
        return shortest(x, self.format)

    def __format__(self, spec: str) -> str:
        return formatted(self._scalar("a format spec"), self.format, spec) if spec else str(self)

    def __str__(self) -> str:
        if self.ndim == 0:
            return shortest(self._scalar("text"), self.format)
        return array_text(self.shape, self._text, " ", "")

    def __repr__(self) -> str:
        name, arithmetic = repr(self.arithmetic.name), repr(self.arithmetic)
        values = array_text(self.shape, self._text, ", ", "Array(") if self.ndim else str(self)
        return f"Array({values}, {name if arithmetic == f'Arithmetic({name})' else arithmetic})"

    def _repr_html_(self) -> str | None:
        return array_html(self.arithmetic.name, self.shape, self._text)


class _Flat(Array):
    """The elements of an array in C order, to read and to assign, as `numpy.ndarray.flat`."""

    def __init__(self, base: Array) -> None:
        self.base, self.arithmetic = base, base.arithmetic
        self._elements = iter(range(base.size))

    _stored = property(lambda self: self.base._stored.ravel())

    def __iter__(self) -> "_Flat":
        return self

    def __next__(self) -> Array:
        return self[next(self._elements)]

    def __getitem__(self, key: Index) -> Array:
        data = self.base._stored
        return wrap(self.base.arithmetic, np.asarray(data.flat[key], data.dtype))

    def __setitem__(self, key: Index, value: ArrayLike) -> None:
        self.base._stored.flat[key] = self.base.arithmetic._operand(value, "assignment")[()]


_new = object.__new__
_NEVER_DEFER = (Array, float, int)
NEVER_COMPLEX.add(Array)


def wrap(arithmetic: "Arithmetic", data: np.ndarray) -> Array:
    """Make an array of `data`, which already holds numbers of the format in their stored form."""
    array = _new(Array)
    array.arithmetic, array._stored = arithmetic, data
    return array
