"""Functions that are linear in their complex operands, and so are real functions of the parts."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._complex.array import ComplexArray, as_complex, operand, split
from mpemu._dispatch import Function, call_function, implements_complex, not_emulated
from mpemu._dtype import holds_complex
from mpemu._errors import UnsupportedError
from mpemu._numpy.reductions import reduction_terms
from mpemu._numpy.structure import REARRANGE
from mpemu._types import Axis

# The functions that act on the two parts alike, by the positions of the arguments that hold the
# values. The others, such as axes, weights and conditions, go to both as they are.
_ON_EACH_PART: dict[tuple[int, ...], tuple[Function, ...]] = {
    (0,): (
        *REARRANGE,
        *(np.diag, np.diagflat, np.triu, np.tril, np.take, np.pad, np.block),
        *(np.concatenate, np.stack, np.vstack, np.hstack, np.dstack, np.column_stack),
        *(np.negative, np.positive, np.rint, np.round, np.around, np.nan_to_num, np.ldexp),
        *(np.sum, np.cumsum, np.mean, np.trace, np.diff, np.gradient, np.trapezoid),
        *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.fft.fftshift, np.fft.ifftshift),
    ),
    (0, 1): (np.add, np.subtract, np.append, np.linspace, np.copyto, np.fill_diagonal),
    (0, 2): (np.insert,),
    (1, 2): (np.where,),
    (2,): (np.interp,),
}
# Their options that hold values too.
_VALUE_OPTIONS = {"constant_values", "initial", "prepend", "append", "left", "right"}


def _places(function: Function, positions: tuple[int, ...]) -> set[int | str]:
    """Return every position and name under which `function` can be given values."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:  # Before NumPy 2.4, what is written in C has no signature.
        names = []
    pairs = [(k, name) for k, name in enumerate(names) if k in positions or name in _VALUE_OPTIONS]
    # Those of pad are among its **kwargs.
    return {*positions, *_VALUE_OPTIONS, *dict(pairs), *dict(pairs).values()}


def _joined(real: Any, imag: Any) -> Any:
    if isinstance(real, list | tuple):
        return type(real)(map(_joined, real, imag))
    return None if real is None else ComplexArray(real, imag)


def _on_each_part(
    places: set[int | str],
    function: Function,
    arithmetic: Arithmetic,
    /,
    *arguments: object,
    **options: object,
) -> Any:
    given: dict[Any, object] = dict(enumerate(arguments)) | options
    if function is np.where and len(arguments) == 1:
        return np.nonzero(arguments[0])
    if function in (np.copyto, np.fill_diagonal) and isinstance(arguments[0], Array):
        raise UnsupportedError("complex values cannot be written into a real array")
    if holds_complex([value for key, value in given.items() if key not in places]):
        raise UnsupportedError(f"numpy.{function.__name__} takes only real numbers in that place")
    pairs = {key: split(value) for key, value in given.items() if key in places}

    def part(k: int) -> object:
        own = given | {key: pair[k] for key, pair in pairs.items()}
        return call_function(arithmetic, function, list(map(own.pop, range(len(arguments)))), own)

    return _joined(part(0), part(1))


for _positions, _functions in _ON_EACH_PART.items():
    for _function in _functions:
        implements_complex(_function)(
            partial(_on_each_part, _places(_function, _positions), _function)
        )


@implements_complex(np.broadcast_arrays)
def _broadcast_arrays(arithmetic: Arithmetic, *values: object) -> tuple:
    arrays = [operand(arithmetic, x) for x in values]
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    return tuple(np.broadcast_to(x, shape) for x in arrays)


def _expanded(product: Callable[..., Array], factors: Sequence[Any]) -> Any:
    """Apply a real function that is linear in each factor: (a + ib)·w = a·w + i·(b·w)."""
    for k, z in enumerate(factors):
        if isinstance(z, ComplexArray):
            p, q = (_expanded(product, [*factors[:k], x, *factors[k + 1 :]]) for x in z._parts)
            if isinstance(p, ComplexArray):
                return ComplexArray(p.real - q.imag, p.imag + q.real)
            return ComplexArray(p, q)
    return product(*factors)


def _product(
    function: Callable[..., Array],
    conjugated: int | None,
    arithmetic: Arithmetic,
    first: object,
    second: object,
    *more: object,
    **options: object,
) -> ComplexArray:
    factors = [operand(arithmetic, x) for x in (first, second)]
    if conjugated is not None:
        factors[conjugated] = np.conjugate(factors[conjugated])
    return _expanded(lambda a, b: function(a, b, *more, **options), factors)


_PRODUCTS: dict[int | None, tuple[Callable[..., Array], ...]] = {
    None: (
        *(np.multiply, np.matmul, np.dot, np.inner, np.outer, np.tensordot),
        *(np.kron, np.cross, np.convolve, np.linalg.matmul, np.linalg.outer, np.linalg.tensordot),
    ),
    0: (np.vdot, np.vecdot, np.linalg.vecdot),
    1: (np.correlate,),
}
for _conjugated, _products in _PRODUCTS.items():
    for _function in _products:
        implements_complex(_function)(partial(_product, _function, _conjugated))


@implements_complex(np.einsum)
def _einsum(arithmetic: Arithmetic, subscripts: str, *operands: object, **options: object) -> Any:
    factors = [operand(arithmetic, x) for x in operands]
    return _expanded(partial(np.einsum, subscripts, **options), factors)


@implements_complex(np.linalg.multi_dot)
def _multi_dot(arithmetic: Arithmetic, arrays: Sequence[object]) -> ComplexArray:
    return reduce(np.matmul, (operand(arithmetic, x) for x in arrays))


@implements_complex(np.cumprod)
def _cumprod(arithmetic: Arithmetic, a: object, axis: int | None = None) -> ComplexArray:
    z = as_complex(arithmetic, a)
    z = z.flatten() if axis is None else z.copy()
    terms = np.moveaxis(z, axis or 0, 0)
    for k in range(1, len(terms)):
        terms[k] = terms[k - 1] * terms[k]
    return z


@implements_complex(np.prod)
def _prod(
    arithmetic: Arithmetic, a: object, axis: Axis = None, *, keepdims: bool = False
) -> ComplexArray:
    pairs = (reduction_terms(arithmetic, x, axis, keepdims) for x in split(a))
    (real, shape), (imag, _) = pairs
    terms = ComplexArray(wrap(arithmetic, real), wrap(arithmetic, imag))
    if len(terms) == 0:
        return as_complex(arithmetic, np.ones(shape))
    return reduce(np.multiply, terms.copy()).reshape(shape)


@implements_complex(np.average)
def _average(
    arithmetic: Arithmetic,
    a: object,
    axis: Axis = None,
    weights: object = None,
    *,
    keepdims: bool = False,
) -> ComplexArray:
    return _on_each_part({0}, np.average, arithmetic, a, axis, weights, keepdims=keepdims)


@implements_complex(np.var)
def _var(arithmetic: Arithmetic, a: object, *arguments: object, **options: object) -> Array:
    real, imag = (np.var(x, *arguments, **options) for x in as_complex(arithmetic, a)._parts)
    return real + imag


@implements_complex(np.std)
def _std(arithmetic: Arithmetic, *arguments: object, **options: object) -> Array:
    return np.sqrt(_var(arithmetic, *arguments, **options))


@implements_complex(np.polyval)
def _polyval(arithmetic: Arithmetic, p: object, x: object) -> ComplexArray:
    z = operand(arithmetic, x)
    start = as_complex(arithmetic, np.zeros(z.shape))
    return reduce(lambda value, c: value * z + c, operand(arithmetic, p), start)


@implements_complex(np.ufunc.reduce)
def _reduce(
    arithmetic: Arithmetic, ufunc: np.ufunc, a: object, axis: Axis = 0, **options: object
) -> Any:
    if ufunc not in (np.add, np.multiply):
        raise not_emulated(f"numpy.{ufunc.__name__}.reduce of complex numbers")
    return call_function(arithmetic, np.sum if ufunc is np.add else np.prod, (a, axis), options)


@implements_complex(np.ufunc.at)
def _at(arithmetic: Arithmetic, ufunc: np.ufunc, a: object, indices: object, b: object = 0) -> None:
    if ufunc not in (np.add, np.subtract) or not isinstance(a, ComplexArray):
        raise not_emulated(f"numpy.{ufunc.__name__}.at of these complex operands")
    for part, terms in zip(a._parts, split(b), strict=True):
        ufunc.at(part, indices, terms)


for _function in (np.shape, np.ndim, np.size):
    implements_complex(_function)(
        partial(lambda f, arithmetic, a, *more, **options: f(a.real, *more, **options), _function)
    )


@implements_complex(np.may_share_memory, np.shares_memory)
def _overlap(arithmetic: Arithmetic, a: object, b: object) -> bool:
    return any(np.shares_memory(x, y) for x in split(a) for y in split(b))
