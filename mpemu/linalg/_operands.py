"""What the factorisations ask of their operands."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter, Signature, signature
from math import prod
from typing import Any, cast

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import Function, Handler, implements
from mpemu._dtype import holds_complex
from mpemu._errors import InputError, MpemuError
from mpemu._numpy.elementwise import arithmetic_of, emulated
from mpemu._types import ArrayLike


class LinAlgError(MpemuError, np.linalg.LinAlgError):
    """A matrix is singular, rank deficient or not positive definite in its arithmetic."""


def also_implements(*functions: Function) -> Callable[[Handler], Handler]:
    """Make a function of this package what NumPy's `functions` do with emulated arrays."""

    def register(public: Handler) -> Handler:
        first, *others = signature(public).parameters.values()

        @wraps(public)
        def handler(arithmetic: Arithmetic, *arguments: ArrayLike, **options: ArrayLike) -> object:
            a = arguments[0] if arguments else options.pop(first.name)
            return public(emulated(arithmetic, a, public.__name__), *arguments[1:], **options)

        own = Parameter("arithmetic", Parameter.POSITIONAL_ONLY)
        vars(handler)["__signature__"] = Signature([own, first, *others])
        implements(*functions)(handler)
        return public

    return register


def complex_as(function: Function) -> Callable[[Handler], Handler]:
    """Let a function of real arrays do what NumPy's `function` does with complex ones."""

    def extend(public: Handler) -> Handler:
        @wraps(public)
        def either(*arguments: object, **options: object) -> object:
            given = (*arguments, *options.values())
            if holds_complex(given) and any(hasattr(x, "arithmetic") for x in given):
                return function(*arguments, **options)
            return public(*arguments, **options)

        return cast(Handler, either)

    return extend


def stacked(function: Handler) -> Handler:
    """Let a function of one matrix take a stack of them too, which it goes through in C order."""

    @wraps(function)
    def each(a: ArrayLike, *arguments: object, **options: object) -> object:
        if not isinstance(a, Array) or a.ndim <= 2:
            return function(a, *arguments, **options)
        return over_stack(lambda one: function(one, *arguments, **options), a)

    return cast(Handler, each)


def over_stack(function: Function, *stacks: Array) -> Any:
    """Apply `function` to the matrices of stacks that broadcast, and stack what it returns."""
    lead = np.broadcast_shapes(*(x.shape[:-2] for x in stacks))
    stacks = tuple(np.broadcast_to(x, lead + x.shape[-2:]) for x in stacks)
    results = [function(*(x[i] for x in stacks)) for i in np.ndindex(lead)]
    # An empty stack takes the shapes of its results from those for identity matrices.
    results = results or [function(*(x.arithmetic.eye(*x.shape[-2:]) for x in stacks))]

    def joined(parts: Sequence) -> Array:
        return np.stack(parts)[: prod(lead)].reshape(lead + parts[0].shape)

    if isinstance(results[0], tuple):
        return type(results[0])(*map(joined, zip(*results, strict=True)))
    return joined(results)


def matrix(operation: str, a: ArrayLike, *others: ArrayLike, square: bool = True) -> Array:
    """Return `a` as an emulated matrix, in its own arithmetic or that of `others`."""
    a = emulated(arithmetic_of(operation, a, *others), a, operation)
    if a.ndim != 2 or (square and a.shape[0] != a.shape[1]):
        kind = "a square matrix" if square else "a matrix"
        raise LinAlgError(f"{operation} needs {kind}, not an array of shape {a.shape}")
    return a


def right_hand_side(operation: str, arithmetic: Arithmetic, b: ArrayLike, rows: int) -> Array:
    """Return `b` as an emulated vector or matrix with `rows` rows."""
    b = emulated(arithmetic, b, operation)
    if b.ndim not in (1, 2) or len(b) != rows:
        raise InputError(
            f"{operation} needs a vector or a matrix of {rows} rows on the right, "
            f"not shape {b.shape}"
        )
    return b
