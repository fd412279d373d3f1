"""Functions that round each element of their result."""

from functools import partial

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import SPECIAL_HANDLERS, implements, implements_each
from mpemu._dtype import holds_complex
from mpemu._engine.grid import divide_whole, ldexp, next_after, spacing, to_integer
from mpemu._engine.storage import broadcast
from mpemu._errors import UnsupportedError
from mpemu._types import ArrayLike

_FUNCTIONS = (
    *(np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.arctan2),
    *(np.sinh, np.cosh, np.tanh, np.arcsinh, np.arccosh, np.arctanh, np.cbrt, np.hypot),
)


def arithmetic_of(operation: str, *operands: object) -> Arithmetic:
    """Return the arithmetic of the first emulated operand."""
    for operand in operands:
        if isinstance(operand, Array):
            return operand.arithmetic
    if holds_complex(operands):
        raise UnsupportedError(f"{operation} takes only real numbers")
    raise UnsupportedError(
        f"{operation} needs an emulated array, to know how to round; make one with "
        f"mpemu.Arithmetic(format).array(x)"
    )


def emulated(arithmetic: Arithmetic, value: ArrayLike, operation: str) -> Array:
    """Return an operand as an array of `arithmetic`, without copying one that already is."""
    return wrap(arithmetic, arithmetic._operand(value, operation))


def _basic(name: str, arithmetic: Arithmetic, *operands: ArrayLike) -> Array:
    stored = [arithmetic._operand(operand, name) for operand in operands]
    return wrap(arithmetic, arithmetic._engine.apply(name, *stored))


def _function(name: str, arithmetic: Arithmetic, *operands: ArrayLike) -> Array:
    from mpemu._engine.functions import apply_function

    stored = [arithmetic._operand(operand, name) for operand in operands]
    return wrap(arithmetic, apply_function(arithmetic._engine, name, *stored))


for _ufunc in (np.add, np.subtract, np.multiply, np.divide, np.sqrt):
    implements(_ufunc)(partial(_basic, _ufunc.__name__))
for _name in ("erf", "erfc", "gamma", "gammaln"):
    SPECIAL_HANDLERS[_name] = partial(_function, _name.replace("gammaln", "lgamma"))
for _ufunc in _FUNCTIONS:
    implements(_ufunc)(partial(_function, _ufunc.__name__))


@implements_each(np.floor, np.ceil, np.trunc, np.rint, np.fmod, np.remainder, np.floor_divide)
def _whole(ufunc: np.ufunc, arithmetic: Arithmetic, *operands: ArrayLike) -> Array:
    stored = [arithmetic._operand(operand, ufunc.__name__) for operand in operands]
    apply = to_integer if ufunc.nin == 1 else divide_whole
    return wrap(arithmetic, apply(arithmetic._engine, ufunc.__name__, *stored))


def fma(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Array:
    """Return a·b + c with one rounding. At least one operand must be an emulated array."""
    return _basic("fma", arithmetic_of("fma", a, b, c), a, b, c)


def erf(x: Array) -> Array:
    """Return the error function of an emulated array, correctly rounded."""
    return special_function("erf", x)


def special_function(name: str, x: Array) -> Array:
    """Apply a function that NumPy lacks: erf, erfc, gamma, lgamma or a derivative of that."""
    return _function(name, arithmetic_of(name, x), x)


@implements(np.square)
def _square(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    x = emulated(arithmetic, x, "square")
    return x * x


@implements(np.reciprocal)
def _reciprocal(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    return 1 / emulated(arithmetic, x, "reciprocal")


@implements(np.power, np.float_power)
def _power(arithmetic: Arithmetic, x: ArrayLike, y: ArrayLike) -> Array:
    x, y = emulated(arithmetic, x, "power"), emulated(arithmetic, y, "power")
    # One product is the correctly rounded square, and far quicker to find.
    if y.ndim == 0 and y.item() == 2:
        return x * x
    return _function("power", arithmetic, x, y)


@implements(np.divmod)
def _divmod(arithmetic: Arithmetic, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    x, y = emulated(arithmetic, x, "divmod"), emulated(arithmetic, y, "divmod")
    return x // y, x % y


@implements(np.round, np.around)
def _round(arithmetic: Arithmetic, a: ArrayLike, decimals: int = 0) -> Array:
    """Round the exact value to decimal places, ties to even, and that to the format."""
    a = emulated(arithmetic, a, "round")
    if decimals == 0 or a.size == 0:
        return np.rint(a)
    return np.stack([round(x, decimals) for x in a.ravel()]).reshape(a.shape)


@implements(np.ldexp)
def _ldexp(arithmetic: Arithmetic, x: ArrayLike, exponents: np.ndarray | int) -> Array:
    if isinstance(exponents, Array) or np.asarray(exponents).dtype.kind not in "iub":
        raise UnsupportedError("the exponents of ldexp must be plain integers of up to 64 bits")
    stored = arithmetic._operand(x, "ldexp")
    return wrap(arithmetic, ldexp(arithmetic._engine, stored, np.asarray(exponents)))


@implements(np.frexp)
def _frexp(arithmetic: Arithmetic, x: ArrayLike) -> tuple[Array, np.ndarray]:
    stored = arithmetic._operand(x, "frexp")
    exponents = arithmetic._storage.exponents(stored)
    fractions = ldexp(arithmetic._engine_without_flips, stored, np.asarray(-exponents))
    return wrap(arithmetic, fractions), exponents[()]


@implements(np.nextafter)
def _nextafter(arithmetic: Arithmetic, x: ArrayLike, target: ArrayLike) -> Array:
    # A plain target only gives a direction, so it may be infinite in any format.
    owner = arithmetic if isinstance(target, Array) else arithmetic._comparer
    pair = broadcast(arithmetic._operand(x, "nextafter"), owner._operand(target, "nextafter"))
    starts, targets = map(arithmetic._storage.unpack, pair)
    values = [next_after(arithmetic.format, *ends) for ends in zip(starts, targets, strict=True)]
    return arithmetic._constants(values, pair[0].shape)


@implements(np.spacing)
def _spacing(arithmetic: Arithmetic, x: ArrayLike) -> Array:
    stored = arithmetic._operand(x, "spacing")
    values = [spacing(arithmetic.format, value) for value in arithmetic._storage.unpack(stored)]
    return arithmetic._constants(values, stored.shape)
