"""A base for array types that are made of emulated arrays."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mpemu._dispatch import Function, Options, require_fit
from mpemu._types import ArrayLike, Order, ShapeLike


def _method(function: Function) -> Callable[..., Any]:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


# Not an ABC, whose isinstance would slow down every operation.
class Proxy(NDArrayOperatorsMixin):
    """Leads every operator, method and NumPy function to `_ufunc` or `_function`.

    A subclass supplies those two, `shape` and indexing. ``out=`` and augmented assignment are dealt
    with here: the result is computed first, and then given to `_write`.
    """

    # Above those of Array, which therefore leaves mixed operations to this class.
    __array_priority__ = __pandas_priority__ = 6000

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def __getitem__(self, key: object) -> Self: ...

    @abstractmethod
    def __setitem__(self, key: object, value: object) -> None: ...

    @abstractmethod
    def _ufunc(self, ufunc: np.ufunc, method: str, inputs: Sequence, options: Options) -> object:
        """Return ``getattr(ufunc, method)(*inputs, **options)``."""

    @abstractmethod
    def _function(self, function: Function, arguments: Sequence, options: Options) -> object:
        """Return ``function(*arguments, **options)`` for a NumPy function that is no ufunc."""

    def _write(self, result: object, out: "Proxy | np.ndarray") -> object:
        """Write `result` into `out`, and return the value of the operation."""
        out[...] = result
        return out

    def _store(
        self, result: object, out: "Proxy | np.ndarray | None", function: Function | None = None
    ) -> object:
        # A scalar is a number: adding to it must not change it for others who hold it.
        if out is None or (isinstance(out, Proxy) and not out.ndim):
            return result
        require_fit(getattr(result, "shape", ()), out.shape, function)
        return self._write(result, out)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        outs, is_call = options.pop("out", (None,)), method == "__call__"
        result = self._ufunc(ufunc, method, inputs, options)

        def stored(result: object, out: "Proxy | np.ndarray | None") -> object:
            if is_call and out is not None and "where" in options:
                result = np.where(options["where"], result, out)
            return self._store(result, out, ufunc if is_call else None)

        if isinstance(result, tuple) and len(outs) > 1:
            return tuple(map(stored, result, outs))
        return stored(result, outs[0])

    def __array_function__(
        self, function: Function, types: object, arguments: Sequence, options: Options
    ) -> object:
        options = dict(options)
        out = options.pop("out", None)
        return self._store(self._function(function, arguments, options), out)

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: prod(self.shape))
    T, mT = property(np.transpose), property(np.matrix_transpose)

    sum, prod, mean, var, std = map(_method, (np.sum, np.prod, np.mean, np.var, np.std))
    cumsum, cumprod, dot, trace = map(_method, (np.cumsum, np.cumprod, np.dot, np.trace))
    min, max, argmin, argmax = map(_method, (np.min, np.max, np.argmin, np.argmax))
    argsort, any, all, round = map(_method, (np.argsort, np.any, np.all, np.round))
    ravel, squeeze, swapaxes, conj = map(_method, (np.ravel, np.squeeze, np.swapaxes, np.conjugate))
    diagonal, take, repeat, nonzero = map(_method, (np.diagonal, np.take, np.repeat, np.nonzero))

    def clip(self, min: ArrayLike | None = None, max: ArrayLike | None = None, **out: Self) -> Self:
        return np.clip(self, min, max, **out)

    def reshape(self, *shape: ShapeLike, order: Order = "C") -> Self:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, order=order)

    def transpose(self, *axes: ShapeLike | None) -> Self:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: Order = "C") -> Self:
        return self.ravel(order).copy()

    def copy(self, order: Order = "C") -> Self:
        return np.copy(self, order)

    def item(self) -> Self:
        return self.copy().reshape(())

    def tolist(self) -> "list | Self":
        return [part.tolist() for part in self] if self.ndim else self

    def fill(self, value: ArrayLike) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __deepcopy__(self, memo: object = None) -> Self:
        return self.copy("K")

    __copy__ = __deepcopy__
