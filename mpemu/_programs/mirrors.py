"""Emulated copies of the plain arrays that a program is given, which it may update in place."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from mpemu._array import Array, wrap
from mpemu._engine.storage import DOUBLE
from mpemu._proxy import Proxy

Emulated: TypeAlias = Array | Proxy
#: The offset, shape and strides of a view, in elements.
_Layout: TypeAlias = tuple[int, tuple[int, ...], tuple[int, ...]]

# Views share one copy of their base, so that they overlap as they did. But a small view of a large
# base, such as one row of a data set, is copied alone.
_SMALL_BASE, _LARGEST_RATIO = 2**16, 16


class _Mirror:
    """The copy of one array, and of each part of it that may be written, with its first values."""

    def __init__(self, plain: Callable[[], np.ndarray | None], copy: Emulated) -> None:
        self.plain, self.copy = plain, copy
        self.parts: dict[_Layout | None, tuple[Emulated, np.ndarray]] = {}


def _view(base: np.ndarray, layout: _Layout | None) -> np.ndarray:
    if layout is None:
        return base
    offset, shape, strides = layout
    in_bytes = [stride * base.itemsize for stride in strides]
    return np.lib.stride_tricks.as_strided(base.reshape(-1)[offset:], shape, in_bytes)


def _key(array: np.ndarray) -> object:
    """A view is known by its memory, since each request for it may give another object."""
    if isinstance(array, np.ndarray) and array.base is not None:
        return array.__array_interface__["data"][0], array.shape, array.strides, array.dtype
    return id(array)


def differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two plain arrays of one shape and dtype differ in any bit."""
    if a.dtype == np.float64:
        return bool((a.view(np.int64) != b.view(np.int64)).any())
    return a.tobytes() != b.tobytes()


class Mirrors:
    """The copies of one run. `convert` makes one, and `plain` gives its nearest floats."""

    def __init__(
        self, convert: Callable[[object], Emulated], plain: Callable[[Emulated], np.ndarray]
    ) -> None:
        self._convert, self._plain = convert, plain
        self._mirrors: dict[object, _Mirror] = {}

    def __bool__(self) -> bool:
        return bool(self._mirrors)

    def holds(self, value: object) -> bool:
        """Whether `value` is an array that has a copy, or a view of one."""
        if isinstance(value, np.ndarray) and value.base is not None and self._mirrors:
            return _key(self._place(value)[0]) in self._mirrors
        return id(value) in self._mirrors

    def of(self, array: np.ndarray, reading: bool = False) -> Emulated:
        """Return the copy of `array`. One that is only for `reading` is not watched for changes."""
        mirror, layout = self._mirrors.get(id(array)), None
        if mirror is None:
            root, layout = self._place(array)
            mirror = self._mirror(root)
        if layout is not None and not isinstance(mirror.copy, Array):
            mirror, layout = self._mirror(array), None
        if reading and layout is None:
            return mirror.copy
        if layout not in mirror.parts:
            part = mirror.copy
            if layout is not None and isinstance(part, Array):
                part = wrap(part.arithmetic, _view(part._stored, layout))
            mirror.parts.setdefault(layout, (part, self._plain(part)))
        return mirror.parts[layout][0]

    def _place(self, array: np.ndarray) -> tuple[np.ndarray, _Layout | None]:
        base: np.ndarray = getattr(array, "base", None)
        if not (type(base) is np.ndarray and base.dtype == array.dtype and base.flags.c_contiguous):
            return array, None
        is_large = base.size > max(_SMALL_BASE, _LARGEST_RATIO * array.size)
        if not array.size or (is_large and id(base) not in self._mirrors):
            return array, None
        start, first = (x.__array_interface__["data"][0] for x in (array, base))
        strides = tuple(stride // array.itemsize for stride in array.strides)
        return base, ((start - first) // array.itemsize, array.shape, strides)

    def _mirror(self, root: np.ndarray) -> _Mirror:
        key, mirrors = _key(root), self._mirrors
        if key not in mirrors:
            # A view is kept alive, since what is written to its copy must still reach its base.
            is_view = not isinstance(root, np.ndarray) or root.base is not None
            plain = (lambda: root) if is_view else weakref.ref(root, lambda _: mirrors.pop(key, 0))
            mirrors.setdefault(key, _Mirror(plain, self._convert(root)))
        return mirrors[key]

    def _parts(self) -> Iterator[tuple[np.ndarray, Emulated, np.ndarray]]:
        for mirror in list(self._mirrors.values()):
            if (root := mirror.plain()) is not None:
                for layout, (part, before) in list(mirror.parts.items()):
                    yield _view(root, layout), part, before

    def write_back(self) -> None:
        """Write each copy that has changed into its array. The others stay unrounded."""
        for array, part, before in self._parts():
            holds_floats = isinstance(part, Array) and part.arithmetic._storage is DOUBLE
            now = part._stored if isinstance(part, Array) and holds_floats else self._plain(part)
            if differ(now := now.reshape(before.shape), before):
                before[...] = now
                with np.errstate(over="ignore"):
                    is_plain = isinstance(array, np.ndarray)
                    array[...] = now if is_plain else array.arithmetic.array(part)

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Let plain code read and write the arrays."""
        self.write_back()
        for mirror in list(self._mirrors.values()):
            if not mirror.parts:
                mirror.parts[None] = mirror.copy, self._plain(mirror.copy)
        held = [(array, array.copy(), *rest) for array, *rest in self._parts()]
        try:
            yield
        finally:
            for array, old, part, before in held:
                if differ(np.asarray(array), np.asarray(old)):
                    changed = array != old
                    part[changed] = self._convert(array[changed])
                    before[...] = self._plain(part)

    def clear(self) -> None:
        self._mirrors.clear()
