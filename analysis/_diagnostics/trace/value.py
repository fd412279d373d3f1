"""The array that a traced function computes with."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mpemu import Array
from mpemu._errors import UnsupportedError
from mpemu.analysis._diagnostics.trace.losses import CLEAN, Account, Errors, compare

if TYPE_CHECKING:
    from mpemu.analysis._diagnostics.trace.recorder import Recorder

_ROUNDING_METHODS = (
    "sum",
    "prod",
    "mean",
    "var",
    "std",
    "cumsum",
    "cumprod",
    "dot",
    "trace",
    "round",
)
_MOVING_METHODS = (
    *("min", "max", "argmin", "argmax", "argsort", "clip", "any", "all", "nonzero", "take"),
    *("ravel", "squeeze", "swapaxes", "diagonal", "repeat", "reshape", "transpose", "flatten"),
    *("copy", "fill", "sort", "conj"),
)


class Traced(NDArrayOperatorsMixin):
    """One array in several arithmetics, its lanes. The first decides every comparison."""

    __array_priority__ = __pandas_priority__ = 6000
    #: What code that asks expects to hear; new arrays of this dtype are traced too.
    dtype = np.dtype(np.float64)

    def __init__(
        self, recorder: "Recorder", lanes: list[Array], base: "Traced | None" = None
    ) -> None:
        self.recorder, self.lanes = recorder, lanes
        # A view shares its base's account and its count of writes.
        self._base = base.owner if base is not None else None
        self.account: Account = CLEAN
        self.writes = 0
        self._measured: tuple[int, Errors] | None = None

    @property
    def owner(self) -> "Traced":
        return self if self._base is None else self._base

    @property
    def errors(self) -> Errors:
        if self._measured is None or self._measured[0] != self.owner.writes:
            self._measured = self.owner.writes, compare(*self.lanes[:2])
        return self._measured[1]

    shape = property(lambda self: self.lanes[0].shape)
    ndim = property(lambda self: self.lanes[0].ndim)
    size = property(lambda self: self.lanes[0].size)
    T = property(np.transpose)
    mT = property(np.matrix_transpose)
    real = property(lambda self: self)

    def __len__(self) -> int:
        return len(self.lanes[0])

    def __iter__(self) -> Iterator["Traced"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> "Traced":
        return self.recorder.move(Array.__getitem__, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.recorder.move(Array.__setitem__, self, key, value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", (None,))[0]
        return self._store(self.recorder.ufunc(ufunc, method, inputs, options), out)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        options = dict(options)
        out = options.pop("out", None)
        if options.get("dtype") is not None and np.dtype(options["dtype"]) == self.dtype:
            del options["dtype"]
        return self._store(self.recorder.function(function, arguments, options), out)

    def _store(self, result: Any, out: Any) -> Any:
        # A scalar is a number: adding to it must not change it for others who hold it.
        if out is None or (isinstance(out, Traced) and not out.ndim):
            return result
        if isinstance(result, Traced) and not isinstance(out, Traced):
            # Python binds the name to what `total += x` returns, so the total stays traced.
            out[...] = np.asarray(result.lanes[0])
            return result
        out[...] = result
        if isinstance(result, Traced) and out is out.owner:
            out.account = result.account
        return out

    def __bool__(self) -> bool:
        return self.recorder.move(bool, self)

    def __int__(self) -> int:
        return self.recorder.move(int, self)

    def __round__(self, digits: int | None = None) -> Any:
        return self.recorder.reduce(round, (self, digits), {})

    def __float__(self) -> float:
        return float(self.recorder.escape(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.recorder.escape(self), dtype)

    def __copy__(self) -> "Traced":
        return self.recorder.move(np.copy, self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Traced":
        return self.__copy__()

    def __format__(self, spec: str) -> str:
        return format(self.lanes[0], spec)

    def __str__(self) -> str:
        return str(self.lanes[0])

    def __repr__(self) -> str:
        return repr(self.lanes[0])

    def item(self) -> "Traced":
        return self.recorder.move(np.reshape, self.__copy__(), ())

    def tolist(self) -> Any:
        return [part.tolist() for part in self] if self.ndim else self

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """Stay in the format for float64, and leave it for a dtype of integers or of truth."""
        if np.dtype(dtype) == self.dtype:
            return self.__copy__() if copy else self
        if np.dtype(dtype).kind not in "iub":
            raise UnsupportedError(f"a traced function cannot cast to {np.dtype(dtype)}")
        return self.recorder.move(lambda x: np.asarray(x).astype(dtype), self)


def _method(name: str) -> Callable[..., Any]:
    def method(self: Traced, *arguments: Any, **options: Any) -> Any:
        if name in _ROUNDING_METHODS:
            return getattr(np, name)(self, *arguments, **options)
        return self.recorder.move(getattr(Array, name), self, *arguments, **options)

    return method


for _name in (*_ROUNDING_METHODS, *_MOVING_METHODS):
    setattr(Traced, _name, _method(_name))


def mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """Apply `convert` to everything inside nested lists, tuples and dictionaries."""
    if isinstance(value, dict):
        return {key: mapped(convert, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [mapped(convert, item) for item in value]
        return value._make(items) if hasattr(value, "_make") else type(value)(items)
    return convert(value)


def leaves(value: Any, kind: Any = object) -> list[Any]:
    """List the instances of `kind` inside nested lists, tuples and dictionaries."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item, kind)]
    return [value] if isinstance(value, kind) else []
