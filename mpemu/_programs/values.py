"""How the values of a program enter its format, and how they leave it."""

import math
import sys
import warnings
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from types import FrameType
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._complex.array import ComplexArray
from mpemu._dtype import DType, dtype_kind
from mpemu._errors import UnsupportedError
from mpemu._numpy.creation import converted
from mpemu._programs.mirrors import Emulated, Mirrors
from mpemu._programs.source import is_users
from mpemu._proxy import Proxy

#: A value of the user's program.
Value = Any
Call = Callable[..., Value]

EMULATED = (Array, Proxy)
INEXACT = (float, complex, np.inexact)
_CONTAINERS = (list, tuple, dict, deque, set)
_MOST_REMEMBERED = 4096
# By identity, so that they are found under any name, and an equal float is just a float.
_CONSTANTS: dict[int, Callable[[Value], Value]] = {
    **dict.fromkeys([id(math.pi), id(np.pi)], lambda mp: +mp.pi),
    **dict.fromkeys([id(math.e), id(np.e)], lambda mp: +mp.e),
    id(math.tau): lambda mp: 2 * mp.pi,
    id(np.euler_gamma): lambda mp: +mp.euler,
}


class Float64Warning(RuntimeWarning, UserWarning):
    """A part of an emulated program ran in float64."""


@dataclass
class Policy:
    """Which installed packages are emulated, what leaving the format does, and where it has."""

    include: tuple[str, ...] = ()
    strict: bool = False
    reported: set[tuple[str, str, int]] = field(default_factory=set)


def precise_context(t: int) -> Value:
    """Return an mpmath context so far beyond `t` bits that its results round as exact ones do."""
    from mpemu._multiprecision import context

    return context(2 * t + 128)


def mapped(convert: Call, value: Value, keys: bool = False) -> Value:
    """Apply `convert` to all that is in nested containers, and copy only those that change."""
    if not isinstance(value, _CONTAINERS):
        return convert(value)
    old = list(value.values() if isinstance(value, dict) else value)
    new = [mapped(convert, item, keys) for item in old]
    if keys and isinstance(value, dict) and any(isinstance(x, EMULATED) for x in leaves([*value])):
        return dict(zip(mapped(convert, [*value]), new, strict=True))
    if all(a is b for a, b in zip(old, new, strict=True)):
        return value
    if isinstance(value, dict):
        result = value.copy() if type(value).copy is not dict.copy else type(value)()
        for key, item in zip(value, new, strict=True):
            result[key] = item
        return result
    if hasattr(value, "_make"):
        return value._make(new)
    return type(value)(new) if type(value) in _CONTAINERS else convert(value)


def leaves(value: Value) -> Iterator[Value]:
    """Yield all that is in nested containers."""
    if isinstance(value, _CONTAINERS):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item) if isinstance(item, _CONTAINERS) else (item,)
    else:
        yield value


def is_inexact(value: Value) -> bool:
    """Whether `value` is a real or complex floating-point number, or an array of them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "fc" or "float" in value.dtype.name
    return isinstance(value, (*INEXACT, *EMULATED))


def is_complex(value: Value) -> bool:
    return isinstance(value, complex) or getattr(getattr(value, "dtype", 0), "kind", 0) == "c"


def _holds_arrays(value: Value) -> bool:
    """Whether `value` is a real or a complex emulated array, and no other `Proxy`."""
    return isinstance(value.real if type(value) is ComplexArray else value, Array)


def users_frame() -> FrameType:
    """Return the innermost frame that runs the user's own code, or else any outside mpemu."""
    frames, frame = [], sys._getframe(1)
    while frame.f_back:
        frame = frame.f_back
        module = str(frame.f_globals.get("__name__"))
        if is_users(module, frame.f_globals.get("__file__"), ()):
            return frame
        frames += [frame] * (not module.startswith("mpemu."))
    return frames[0] if frames else frame


class Values:
    """The values of one run.

    A plain float stays as it is until it is used. Every emulated value that is not computed from
    others comes from `make`, so a subclass can have the program compute with a `Proxy`.
    """

    def __init__(self, arithmetic: Arithmetic, policy: Policy) -> None:
        self.arithmetic, self.policy = arithmetic, policy
        self.mirrors = Mirrors(self.array, self.plain)
        # A constant is rounded once, at random too, and remembers what it was rounded from.
        self._rounded: dict[object, Emulated] = {}
        self._originals: dict[int, tuple[Emulated, Decimal | float]] = {}
        self._native: list[FrameType] = []
        self._catching: list[tuple[FrameType, tuple[str, ...]]] = []

    @abstractmethod
    def callee(self, function: Value) -> Call:
        """Return what the program calls in the place of `function`."""

    @abstractmethod
    def binary(self, name: str, a: Value, b: Value) -> Value:
        """Apply the operator whose method is called ``__name__``."""

    @abstractmethod
    def operand(self, value: Value) -> Value:
        """Return `number`, or for the user's object a stand-in that emulates its operators."""

    @abstractmethod
    def indexed(self, value: Value) -> Value:
        """Return what is indexed in the place of `value`."""

    @abstractmethod
    def owner(self, value: Value) -> Value:
        """Return what has an attribute set in the place of `value`."""

    @abstractmethod
    def attribute(self, value: Value, name: str) -> Value: ...

    @abstractmethod
    def is_own(self, value: Value) -> bool:
        """Whether `value` is a function or a class of the user's, or an instance of one."""

    def make(self, build: Callable[[Arithmetic], Value]) -> Value:
        """Return a constant of the program, which `build` computes in a given arithmetic."""
        return build(self.arithmetic)

    def plain(self, value: Emulated) -> np.ndarray:
        """Return a copy of `value` in the nearest floats, to show it or to compare it."""
        return np.asarray(value)

    def displayed(self, value: Emulated) -> Emulated:
        """Return what is printed for `value`."""
        return value

    def array(self, values: Value, as_complex: bool = False) -> Value:
        """Return a new emulated array of numbers, arrays or nested lists of them."""
        if isinstance(values, list | tuple):
            kinds = set(map(type, values))
            if not kinds <= {float, int} or not _CONSTANTS.keys().isdisjoint(map(id, values)):
                values = mapped(self._element, values)
                if any(isinstance(x, Proxy) and not _holds_arrays(x) for x in leaves(values)):
                    return np.stack([self.array(x, as_complex) for x in values])
                as_complex = as_complex or any(map(is_complex, leaves(values)))
        elif isinstance(values, Proxy) and not _holds_arrays(values):
            copy = values.copy()
            needs_imag = as_complex and not is_complex(values)
            return ComplexArray(copy, self.array(np.zeros(copy.shape))) if needs_imag else copy
        if as_complex or is_complex(values):
            return self.make(lambda arithmetic: converted(arithmetic, values, complex))
        if isinstance(values, Array):
            return self.make(lambda arithmetic: arithmetic.array(values))
        return self.make(lambda arithmetic: wrap(arithmetic, arithmetic._operand(values, "")))

    def _element(self, value: Value) -> Value:
        return (
            self.number(value) if id(value) in _CONSTANTS else math.nan if value is None else value
        )

    def literal(self, text: str) -> Value:
        if self._native and self.is_native():
            return complex(text) if text.endswith("j") else float(text)
        if (known := self._rounded.get(text)) is not None:
            return known
        if text.endswith("j"):
            return self._remember(
                text, ComplexArray(self.array(0), self.array(Decimal(text[:-1]))), None
            )
        return self._remember(text, self.array(Decimal(text)), Decimal(text))

    def _remember(self, key: object, value: Emulated, original: Decimal | float | None) -> Emulated:
        if len(self._rounded) > _MOST_REMEMBERED:
            self._rounded = {k: v for k, v in self._rounded.items() if not isinstance(k, float)}
        if original is not None:
            self._originals[id(value)] = value, original
        return self._rounded.setdefault(key, value)

    def original(self, value: Value) -> Value:
        """Return what a literal or a constant such as π was rounded from, and else `value`."""
        return self._originals.get(id(value), (None, value))[1]

    def number(self, value: Value) -> Value:
        """Return a floating-point number or array in the format, and anything else as it is."""
        if self._native and self.is_native():
            return self.exported(value) if isinstance(value, EMULATED) else value
        if _holds_arrays(value):
            if value.arithmetic is self.arithmetic or value.arithmetic == self.arithmetic:
                return value
            return self.mirrors.of(value) if value.ndim else self.array(value)  # type: ignore[arg-type]
        if isinstance(value, float):
            return self._float(value)
        if type(value) in (np.ndarray, np.memmap):
            return self.mirrors.of(value) if is_inexact(value) else value
        if isinstance(value, complex | np.generic) and is_inexact(value):
            return self.array(value)
        return value

    def read(self, value: Value) -> Value:
        """Like `number`, for a value that is neither changed nor kept."""
        if type(value) is np.ndarray and value.dtype == np.float64 and not self._native:
            return self.mirrors.of(value, reading=True)
        return self.number(value)

    def current(self, value: Value) -> Value:
        """Replace each array in `value` that has an emulated copy, which may have been updated."""
        if not self.mirrors:
            return value
        return mapped(lambda x: self.number(x) if self.mirrors.holds(x) else x, value)

    def _float(self, value: float) -> Emulated:
        constant = _CONSTANTS.get(id(value))
        if not constant and (not value or value != value):  # As keys, -0 is 0 and NaN is not NaN.
            return self.array(value)
        key = constant or float(value)
        if (known := self._rounded.get(key)) is not None:
            return known
        if constant is None:
            return self._remember(key, self.array(value), None)
        rounded = self.make(lambda a: a.array(constant(precise_context(a.format.t))))
        return self._remember(key, rounded, value)

    def exported(self, value: Value) -> Value:
        """Return the plain counterpart of an emulated value or dtype, and else `value`."""
        if isinstance(value, EMULATED):
            if (original := self.original(value)) is not value:
                return float(original)
            return np.asarray(value) if value.ndim else np.asarray(value).item()
        if isinstance(value, DType):
            return np.dtype(complex if dtype_kind(value) == "c" else float)
        return value

    def _is_inside(self, frames: list[FrameType]) -> bool:
        # A block belongs to its frame, so neither another thread nor, while a generator waits
        # inside the block, the generator's caller is affected.
        frame: FrameType | None = sys._getframe(1)
        while frame and frame not in frames:
            frame = frame.f_back
        return frame is not None

    def is_native(self) -> bool:
        return bool(self._native) and self._is_inside(self._native)

    @contextmanager
    def native(self) -> Iterator[None]:
        frame = sys._getframe(2)
        with self.mirrors.shared():
            self._native.append(frame)
            try:
                yield
            finally:
                self._native.remove(frame)

    @contextmanager
    def catching(self, *errors: str) -> Iterator[None]:
        """Mark the body of a ``try`` statement that has handlers for arithmetic `errors`."""
        entry = sys._getframe(2), errors
        self._catching.append(entry)
        try:
            yield
        finally:
            self._catching.remove(entry)

    def catches(self, error: type[Exception]) -> bool:
        """Whether the program expects `error`, which is then raised in the place of ∞ or NaN."""
        if not self._catching:
            return False
        names = {kind.__name__ for kind in error.__mro__}
        return self._is_inside([frame for frame, errors in self._catching if names & set(errors)])

    def left_format(self, callee: str, reason: str = "is not emulated") -> None:
        """Warn, once for each line, that `callee` computed in float64; or raise if strict."""
        frame = users_frame()
        file, line = frame.f_code.co_filename, frame.f_lineno
        text = f"{callee} {reason}, so its call at {file}, line {line},"
        if self.policy.strict:
            raise UnsupportedError(f"{text} would run in float64")
        if (callee, file, line) not in self.policy.reported:
            text += f" runs in float64; the result is rounded to {self.arithmetic.name}"
            warnings.warn_explicit(
                text, Float64Warning, file, line, frame.f_globals.get("__name__")
            )
            self.policy.reported.add((callee, file, line))
