"""Arrays and tuples in compiled code."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import types
from numba.core.types import Type
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload, register_jitable

from mpemu._kernels.primitives import OPTIONS, from_bits, inline, outline, to_bits
from mpemu._programs.compiled.operations import index, rounded
from mpemu._programs.compiled.state import (
    BOUNDS,
    DRAWS,
    INTEGER,
    LENGTH,
    NONE,
    NUMBER,
    NUMPY,
    OWN,
    STORE,
    Scalar,
    State,
    ask,
    constant,
    memory,
    scalar,
)  # fmt: skip

Scalars: TypeAlias = tuple[Scalar, ...]
_Choice: TypeAlias = Callable[..., object] | None
# Only what returns an array counts references, which takes longer than an operation.
_BORROWS = {**OPTIONS, "forceinline": True}
_OWNS = {**_BORROWS, "_nrt": True}


class Layout(NamedTuple):
    """Where the 64-bit elements of an array are, and their kind. The strides are in bytes."""

    address: int
    element: int
    is_writable: int
    shape: Scalars
    strides: Scalars


class Items(NamedTuple):
    """An array. `owner` holds the memory of one that compiled code made.

    One that it was given is rounded at its first use, so `site` gives the address of its layout.
    """

    owner: np.ndarray
    site: int
    layout: Layout


def _is(kind: Type, cls: type) -> bool:
    return getattr(kind, "instance_class", None) is cls


def _is_tuple(kind: Type) -> bool:
    return isinstance(kind, types.Tuple | types.UniTuple)


def _axes_left(a: Type, key: Type) -> int:
    return len(a[2][3]) - len(key) if _is(a, Items) else -1


@inline
def _layout(state: State, a: Items) -> Layout:
    return memory(constant(state, a.site).i, a.layout)[0] if a.site else a.layout


@inline
def _position(state: State, site: int, k: Scalar, size: Scalar) -> int:
    position = k.i + size.i if k.i < 0 else k.i
    if k.kind & ~NUMPY != INTEGER or np.uint64(position) >= np.uint64(size.i):
        ask(state, site, BOUNDS, k, size)
    return position


@inline
def _address(state: State, site: int, layout: Layout, key: Scalars) -> int:
    address = layout.address
    for axis in range(len(key)):
        address += _position(state, site, key[axis], layout.shape[axis]) * layout.strides[axis].i
    return address


@inline
def _element(state: State, site: int, a: Items, key: Scalars) -> Scalar:
    layout = _layout(state, a)
    word = memory(_address(state, site, layout, key), site)[0]
    if layout.element == NUMBER:
        return scalar(NUMBER, 0, from_bits(word))
    return scalar(layout.element, word, 0.0)


def item(state: State, site: int, a: object, key: Scalars) -> None:
    """Return ``a[key]``."""


@overload(item, jit_options=_BORROWS, strict=False)
def _scalar_item(state: Type, site: Type, a: Type, key: Type) -> _Choice:
    if _axes_left(a, key) != 0:
        return None
    return lambda state, site, a, key: _element(state, site, a, key)


@overload(item, jit_options=_OWNS, strict=False)
def _other_item(state: Type, site: Type, a: Type, key: Type) -> _Choice:
    count = len(key)

    def row(state: State, site: int, a: Items, key: Scalars) -> Items:
        old = _layout(state, a)
        address, shape, strides = _address(state, site, old, key), old.shape, old.strides
        new = Layout(address, old.element, old.is_writable, shape[count:], strides[count:])
        return Items(a.owner, np.int64(0), new)

    def of_tuple(state: State, site: int, a: Scalars, key: Scalars) -> Scalar:
        k = scalar(INTEGER, index(state, site, key[0]), 0.0)
        return a[_position(state, site, k, scalar(INTEGER, len(a), 0.0))]

    return of_tuple if _is_tuple(a) and count == 1 else row if _axes_left(a, key) > 0 else None


def store(state: State, site: int, a: object, key: Scalars, value: object) -> None:
    """Do ``a[key] = value``, for one element."""


@overload(store, jit_options=_BORROWS, strict=False)
def _store(state: Type, site: Type, a: Type, key: Type, value: Type) -> _Choice:
    def one(state: State, site: int, a: Items, key: Scalars, value: Scalar) -> None:
        layout = _layout(state, a)
        if not (layout.is_writable and (layout.element == NUMBER or value.kind & INTEGER)):
            ask(state, site, STORE, value, scalar(INTEGER, layout.is_writable, 0.0))
        word = to_bits(rounded(state, site, value)) if layout.element == NUMBER else value.i
        memory(_address(state, site, layout, key), site)[0] = word

    return one if _axes_left(a, key) == 0 else None


def shape(state: State, a: object) -> Scalars:
    """Return the shape of an array, or the length of a tuple in a tuple."""
    raise NotImplementedError("only compiled code can call this")


@overload(shape, jit_options=_BORROWS, strict=False)
def _shape(state: Type, a: Type) -> _Choice:
    if _is(a, Items):
        return lambda state, a: _layout(state, a).shape
    return (lambda state, a: (scalar(INTEGER, len(a), 0.0),)) if _is_tuple(a) else None


@outline
def size(state: State, a: Items) -> Scalar:
    count = 1
    for length in _layout(state, a).shape:
        count *= length.i
    return scalar(INTEGER, count, 0.0)


def used(state: State, a: object) -> None:
    """Return an array or a tuple, and round an array that has not been used before."""


@overload(used, jit_options=_OWNS, strict=False)
def _used(state: Type, a: Type) -> _Choice:
    return lambda state, a: (shape(state, a), a)[1]


def unpacked(state: State, site: int, a: object, places: Scalars) -> None:
    """Return a tuple as it is, or the elements of a vector at all its `places`."""


@overload(unpacked, jit_options=_OWNS, strict=False)
def _unpacked(state: Type, site: Type, a: Type, places: Type) -> _Choice:
    def of_vector(state: State, site: int, a: Items, places: Scalars) -> Scalars:
        (length,), result = _layout(state, a).shape, places
        if length.i != len(places):
            ask(state, site, LENGTH, length, scalar(INTEGER, len(places), 0.0))
        for k in range(len(places)):
            result = tuple_setitem(result, k, _element(state, site, a, (places[k],)))
        return result

    return (lambda state, site, a, places: a) if _is_tuple(a) else of_vector


def is_none(a: object) -> None:
    """Return whether `a` is None."""


@overload(is_none, jit_options=_BORROWS, strict=False)
def _is_none(a: Type) -> _Choice:
    return (lambda a: a.kind == NONE) if _is(a, Scalar) else lambda a: a is None


def as_shape(lengths: object) -> None:
    """Return a tuple, also for one length."""


@overload(as_shape, jit_options=_BORROWS, strict=False)
def _as_shape(lengths: Type) -> _Choice:
    return (lambda lengths: lengths) if _is_tuple(lengths) else lambda lengths: (lengths,)


@register_jitable(**_OWNS | {"forceinline": False})
def _allocated(state: State, site: int, lengths: Scalars, element: int) -> Items:
    strides, count = lengths, 1
    for axis in range(len(lengths) - 1, -1, -1):
        length = scalar(INTEGER, index(state, site, lengths[axis]), 0.0)
        if length.i < 0 or float(count) * length.i > 2.0**56:
            ask(state, site, OWN, length, length)
        lengths = tuple_setitem(lengths, axis, length)
        strides = tuple_setitem(strides, axis, scalar(INTEGER, 8 * count, 0.0))
        count *= length.i
    owner = np.empty(count, np.int64)
    layout = Layout(np.int64(owner.ctypes.data), element, np.int64(1), lengths, strides)
    return Items(owner, np.int64(0), layout)


@register_jitable(**_OWNS)
def filled(state: State, site: int, lengths: Scalars, element: int, fill: int) -> Items:
    """Make zeros or ones. The runtime rounds each of the ones, with a draw."""
    result, word = _allocated(state, site, lengths, element), fill
    if element == NUMBER and fill:
        word = to_bits(rounded(state, site, scalar(INTEGER, fill, 0.0)))
        state[DRAWS] += result.owner.size - 1
    for k in range(result.owner.size):
        result.owner[k] = word
    return result


@register_jitable(**_OWNS)
def filled_like(state: State, site: int, a: Items, fill: int) -> Items:
    layout, before = _layout(state, a), state[DRAWS]
    result = filled(state, site, layout.shape, layout.element, fill)
    state[DRAWS] = before + (layout.element == NUMBER)
    return result


@register_jitable(**_OWNS | {"forceinline": False})
def copied(state: State, site: int, a: Items) -> Items:
    layout = _layout(state, a)
    result = _allocated(state, site, layout.shape, layout.element)
    for k in range(result.owner.size):
        address, rest = layout.address, k
        for axis in range(len(layout.shape) - 1, 0, -1):
            rest, place = divmod(rest, layout.shape[axis].i)
            address += place * layout.strides[axis].i
        result.owner[k] = memory(address + rest * layout.strides[0].i, k)[0]
    return result
