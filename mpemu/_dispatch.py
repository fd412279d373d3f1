"""Which NumPy functions are emulated, and the handling of ``out=`` and of options that are not.

A handler takes the arithmetic of the first emulated operand, and then NumPy's own arguments.
"""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from mpemu._errors import InputError, UnsupportedError

Function = Callable[..., object]
#: NumPy's keyword arguments to a function.
Options = dict[str, object]
Handler = TypeVar("Handler", bound=Function)

HANDLERS: dict[Function, Callable[..., Any]] = {}
#: The functions that only select, rearrange or compare their operands, or change a sign.
NEVER_ROUND: set[Function] = set()

_REDUCTIONS: dict[tuple[str, np.ufunc], Function] = {
    ("reduce", np.add): np.sum,
    ("reduce", np.multiply): np.prod,
    ("reduce", np.maximum): np.max,
    ("reduce", np.minimum): np.min,
    ("accumulate", np.add): np.cumsum,
    ("accumulate", np.multiply): np.cumprod,
}


class MakesArrays(Protocol):
    """What dispatch needs of an `Arithmetic`."""

    def array(self, values: Any) -> Any: ...


def implements(*functions: Function, rounds: bool = True) -> Callable[[Handler], Handler]:
    """Register a handler for `functions`. With ``rounds=False`` they join `NEVER_ROUND`."""

    def register(handler: Handler) -> Handler:
        HANDLERS.update(dict.fromkeys(functions, handler))
        NEVER_ROUND.update(() if rounds else functions)
        return handler

    return register


def implements_each(*functions: Function, rounds: bool = True) -> Callable[[Handler], Handler]:
    """Like `implements`, for a handler that takes the NumPy function before the arithmetic."""

    def register(handler: Handler) -> Handler:
        for function in functions:
            implements(function, rounds=rounds)(partial(handler, function))
        return handler

    return register


def _not_emulated(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"{what} is not emulated, and will not run in float64 unnoticed; write it with emulated "
        f"operations, or leave the format on purpose with np.asarray(x)"
    )


def handler(function: Function) -> Callable[..., Any]:
    if function not in HANDLERS:
        if function.__name__ == "erf":
            raise UnsupportedError("this erf is not emulated; mpemu.erf is")
        module = getattr(function, "__module__", None)
        raise _not_emulated(f"{module}.{function.__name__}" if module else function.__name__)
    return HANDLERS[function]


def store(result: Any, out: Any) -> Any:
    """Write `result` into `out`, if there is one, and return that."""
    if out is None:
        return result
    if hasattr(result, "arithmetic") and not hasattr(out, "arithmetic"):
        raise UnsupportedError(
            "an emulated result cannot be written into a plain array, which would take it out of "
            "its format; make the target with arithmetic.array(...)"
        )
    if np.broadcast_shapes(result.shape, out.shape) != out.shape:
        raise InputError(f"a result of shape {result.shape} does not fit into shape {out.shape}")
    out[...] = result
    return out


def call_ufunc(
    arithmetic: MakesArrays, ufunc: np.ufunc, method: str, inputs: Sequence, options: dict
) -> Any:
    outs = options.pop("out", (None,))
    if reduction := _REDUCTIONS.get((method, ufunc)):
        return store(call_function(arithmetic, reduction, inputs, {"axis": 0} | options), outs[0])
    if method == "outer":
        left, right = (x if hasattr(x, "arithmetic") else arithmetic.array(x) for x in inputs)
        inputs = (left[(..., *[None] * right.ndim)], right)
    elif method != "__call__":
        raise _not_emulated(f"numpy.{ufunc.__name__}.{method}")
    for name, value in options.items():
        if value is not None and not (name == "where" and value is True):
            raise _not_emulated(f"the option {name}= of numpy.{ufunc.__name__}")
    result = handler(ufunc)(arithmetic, *inputs)
    if len(outs) > 1:
        return tuple(map(store, result, outs))
    return store(result, outs[0])


def call_function(
    arithmetic: MakesArrays, function: Function, arguments: Sequence[object], options: Options
) -> Any:
    run = handler(function)
    if len(arguments) > 1 and len(arguments) > (count := _positions(run)):
        # What NumPy takes next, such as dtype and out, is dealt with by name.
        names = list(inspect.signature(function).parameters)[count:]
        options = dict(zip(names, arguments[count:], strict=False), **options)
        arguments = arguments[:count]
    if not options:
        return run(arithmetic, *arguments)
    options = dict(options)
    out = options.pop("out", None)
    known = _parameters(run)
    for name in [name for name in options if known is not None and name not in known]:
        value = options.pop(name)
        if value is not None and not (name == "where" and value is True):
            raise _not_emulated(f"the option {name}= of numpy.{function.__name__}")
    return store(run(arithmetic, *arguments, **options), out)


@cache
def _positions(run: Function) -> int:
    """Return how many of NumPy's arguments a handler takes by position."""
    kinds = [p.kind for p in inspect.signature(run, follow_wrapped=False).parameters.values()]
    if inspect.Parameter.VAR_POSITIONAL in kinds:
        return sys.maxsize
    return kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD) - 1


@cache
def _parameters(run: Function) -> frozenset[str] | None:
    """Return the names that a handler takes, or None if it takes any."""
    parameters = inspect.signature(run).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return None
    return frozenset(parameters)
