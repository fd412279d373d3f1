"""The array that a traced function computes with."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from mpemu import Array
from mpemu._complex.array import ComplexArray
from mpemu._dispatch import NEVER_ROUND, Function, Options
from mpemu._errors import UnsupportedError
from mpemu._proxy import Proxy
from mpemu.analysis._diagnostics.trace.losses import NO_LOSS, Errors, Losses, compare

Leaf = TypeVar("Leaf")


class Executor(Protocol):
    """Carries out the operations on `Traced` arrays; see `Recorder`."""

    def elementwise(self, function: Function, inputs: Sequence, options: Options) -> object: ...
    def move(self, function: Function, /, *arguments: object, **options: object) -> Any: ...
    def reduce(self, function: Function, arguments: Sequence, options: Options) -> object: ...
    def escape(self, value: "Traced") -> Array: ...


class Traced(Proxy):
    """An array, and its shadows in more precise arithmetics. The first decides comparisons."""

    #: What NumPy code expects of real arrays; new arrays of this dtype are traced too.
    dtype = np.dtype(np.float64)

    def __init__(
        self, recorder: Executor, arrays: list[Array], base: "Traced | None" = None
    ) -> None:
        self.recorder, self.arrays = recorder, arrays
        # A view shares its base's losses and its count of writes.
        self._base = base.owner if base is not None else None
        self.losses: Losses = NO_LOSS
        self.writes = 0
        self._measured: tuple[int, Errors] | None = None

    @property
    def owner(self) -> "Traced":
        return self if self._base is None else self._base

    @property
    def errors(self) -> Errors:
        if self._measured is None or self._measured[0] != self.owner.writes:
            self._measured = self.owner.writes, compare(*self.arrays[:2])
        return self._measured[1]

    shape = property(lambda self: self.arrays[0].shape)
    real = property(lambda self: self)
    imag = property(np.imag)
    conj = Proxy.copy

    def __getitem__(self, key: object) -> "Traced":
        return self.recorder.move(Array.__getitem__, self, key)

    def __setitem__(self, key: object, value: object) -> None:
        self.recorder.move(Array.__setitem__, self, key, value)

    def _ufunc(self, ufunc: np.ufunc, method: str, inputs: Sequence, options: Options) -> object:
        if method == "__call__" and ufunc.signature is None:
            return self.recorder.elementwise(ufunc, inputs, options)
        return self.recorder.reduce(getattr(ufunc, method), inputs, options)

    def _function(self, function: Function, arguments: Sequence, options: Options) -> object:
        if options.get("dtype") is not None and np.dtype(options["dtype"]) == self.dtype:
            del options["dtype"]
        if function in NEVER_ROUND:
            return self.recorder.move(function, *arguments, **options)
        return self.recorder.reduce(function, arguments, options)

    def _write(self, result: object, out: "Traced | np.ndarray") -> object:
        if isinstance(result, Traced) and not isinstance(out, Traced):
            # Python binds the name to what `total += x` returns, so the total stays traced.
            out[...] = np.asarray(result.arrays[0])
            return result
        out[...] = result
        if isinstance(result, Traced) and out is out.owner:
            out.losses = result.losses
        return out

    def __bool__(self) -> bool:
        return self.recorder.move(bool, self)

    def __hash__(self) -> int:
        return hash(self.arrays[0])

    def __int__(self) -> int:
        return self.recorder.move(int, self)

    def __round__(self, digits: int | None = None) -> object:
        return self.recorder.reduce(round, (self, digits), {})

    def __float__(self) -> float:
        return float(self.recorder.escape(self))

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.recorder.escape(self), dtype)

    def __format__(self, spec: str) -> str:
        return format(self.arrays[0], spec)

    def __str__(self) -> str:
        return str(self.arrays[0])

    def __repr__(self) -> str:
        return repr(self.arrays[0])

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Traced | np.ndarray":
        """Stay in the format for float64, and leave it for a dtype of integers or of truth."""
        if np.dtype(dtype) == self.dtype:
            return self.copy("K") if copy else self
        if np.dtype(dtype) == complex:
            return self.recorder.move(lambda x: x.astype(complex), self)
        if np.dtype(dtype).kind not in "iub":
            raise UnsupportedError(f"a traced function cannot cast to {np.dtype(dtype)}")
        return self.recorder.move(lambda x: np.asarray(x).astype(dtype), self)


def mapped(convert: Callable[[object], object], value: object) -> Any:
    """Apply `convert` to everything in nested lists, tuples, dictionaries and complex arrays."""
    if isinstance(value, ComplexArray):
        return ComplexArray(*mapped(convert, (value.real, value.imag)))
    if isinstance(value, dict):
        return {key: mapped(convert, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [mapped(convert, item) for item in value]
        return value._make(items) if hasattr(value, "_make") else type(value)(items)
    return convert(value)


def leaves(value: object, kind: type[Leaf]) -> list[Leaf]:
    """List the instances of `kind` that `mapped` would meet."""
    if isinstance(value, ComplexArray):
        value = value.real, value.imag
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item, kind)]
    return [value] if isinstance(value, kind) else []
