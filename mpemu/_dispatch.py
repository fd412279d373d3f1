"""Which NumPy functions are emulated, and the options that they share.

A handler takes the arithmetic of the first emulated operand, and then NumPy's own arguments: those
by position in NumPy's order, under any names. ``out=``, ``dtype=`` and a ufunc's ``where=`` are
dealt with here. Any other option that a handler does not name is refused.
"""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpemu._dtype import MakesArrays, arithmetic_for, dtype_kind, holds_complex
from mpemu._errors import InputError, UnsupportedError

Function = Callable[..., object]
#: NumPy's keyword arguments to a function.
Options = dict[str, object]
Handler = TypeVar("Handler", bound=Function)

#: By function, ufunc, or method of ufuncs such as ``np.ufunc.reduce``, which takes the ufunc first.
HANDLERS: dict[Function, Callable[..., Any]] = {}
#: The same for the ufuncs of scipy.special, by name, since SciPy is not imported.
SPECIAL_HANDLERS: dict[str, Function] = {}
#: The same for calls with a complex operand.
COMPLEX_HANDLERS: dict[Function, Callable[..., Any]] = {}
#: The functions that only select, rearrange or compare their operands, or change a sign.
NEVER_ROUND: set[Function] = set()

# Values of options that every handler meets as it is, since they ask for nothing or only permit.
_ALWAYS_MET = {
    "casting": ("safe", "same_kind", "unsafe"),
    "device": ("cpu",),
    "order": ("K",),
    "where": (True,),
    **dict.fromkeys(("subok", "overwrite_input", "assume_unique"), (False, True)),
}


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


def implements_complex(*functions: Function) -> Callable[[Handler], Handler]:
    """Register a handler for the calls of `functions` that have a complex operand."""

    def register(handler: Handler) -> Handler:
        COMPLEX_HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


def not_emulated(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"{what} is not emulated, and will not run in float64 unnoticed; write it with emulated "
        f"operations, or leave the format on purpose with np.asarray(x)"
    )


def handler(function: Function, operands: Sequence[object] = ()) -> Callable[..., Any]:
    if holds_complex(operands):
        if function not in COMPLEX_HANDLERS:
            raise not_emulated(f"numpy.{function.__name__} of complex numbers")
        return COMPLEX_HANDLERS[function]
    if function not in HANDLERS:
        if isinstance(function, np.ufunc) and function.__name__ in SPECIAL_HANDLERS:
            return SPECIAL_HANDLERS[function.__name__]
        module = getattr(function, "__module__", None)
        raise not_emulated(f"{module}.{function.__name__}" if module else function.__name__)
    return HANDLERS[function]


def require_fit(shape: tuple[int, ...], target: tuple[int, ...], function: object = None) -> None:
    """Raise unless a result of `function` may be written into an array of the shape `target`.

    Only the result of an element-wise ufunc is broadcast.
    """
    if shape == target:
        return
    elementwise = isinstance(function, np.ufunc) and function.signature is None
    pairs = zip(shape[::-1], target[::-1], strict=False)
    if not elementwise or len(shape) > len(target) or any(n not in (1, m) for n, m in pairs):
        raise InputError(f"a result of shape {shape} does not fit into shape {target}")


def require_emulated(result: object, out: object) -> None:
    if hasattr(result, "arithmetic") and not hasattr(out, "arithmetic"):
        raise UnsupportedError(
            "an emulated result cannot be written into a plain array, which would take it out of "
            "its format; make the target with arithmetic.array(...)"
        )


def store(result: Any, out: Any, function: object = None) -> Any:
    """Write the `result` of `function` into `out`, if there is one, and return that."""
    if out is None:
        return result
    require_emulated(result, out)
    require_fit(result.shape, out.shape, function)
    out[...] = result
    return out


def call_ufunc(
    arithmetic: MakesArrays, ufunc: np.ufunc, method: str, inputs: Sequence, options: dict
) -> Any:
    """Return ``getattr(ufunc, method)(*inputs, **options)``, computed in `arithmetic`."""
    if method == "__call__" and not options:
        return handler(ufunc, inputs)(arithmetic, *inputs)
    options = dict(options)
    outs = options.pop("out", None)
    outs = outs if isinstance(outs, tuple) else (outs,) * ufunc.nout
    if method == "outer":
        left, right = (_indexable(arithmetic, ufunc, x) for x in inputs)
        inputs = (left[(..., *[None] * right.ndim)], right)
    elif method != "__call__":
        # NumPy leaves here what it has put among the inputs too.
        options = {k: v for k, v in options.items() if k not in ("array", "indices")}
        options["out"] = outs[0]
        return call_function(arithmetic, getattr(np.ufunc, method), (ufunc, *inputs), options)
    if ufunc.signature is not None:
        return call_function(arithmetic, ufunc, inputs, options | {"out": outs[0]})
    where, dtype = options.pop("where", True), options.pop("dtype", None)
    for name, value in options.items():
        _require_met(ufunc, name, value)
    if dtype is not None and not (dtype_kind(dtype) == "b" and ufunc.types[0].endswith("?")):
        arithmetic, inputs = _cast(arithmetic, ufunc, dtype, inputs)
    if where is not True:
        results = _masked(arithmetic, ufunc, inputs, np.asarray(where, bool), outs)
    else:
        results = handler(ufunc, inputs)(arithmetic, *inputs)
        pairs = zip(results if ufunc.nout > 1 else [results], outs, strict=True)
        results = tuple(store(_like(out, x, dtype), out, ufunc) for x, out in pairs)
    return results if ufunc.nout > 1 else results[0]


def _indexable(arithmetic: MakesArrays, ufunc: np.ufunc, x: Any) -> Any:
    """Return an operand as an array. The exponents of ldexp must stay plain."""
    if hasattr(x, "arithmetic"):
        return x
    return np.asarray(x) if ufunc is np.ldexp else arithmetic.array(x)


def _masked(
    arithmetic: MakesArrays, ufunc: np.ufunc, inputs: Sequence, where: np.ndarray, outs: tuple
) -> tuple:
    """Compute only the chosen elements, so that the others raise no event. New ones are zero."""
    inputs = [x if np.isscalar(x) else _indexable(arithmetic, ufunc, x) for x in inputs]
    shape = np.broadcast_shapes(*map(np.shape, (where, *inputs, *outs)))
    where = np.broadcast_to(where, shape)
    chosen = [x if np.isscalar(x) else np.broadcast_to(x, shape)[where] for x in inputs]
    results, targets = handler(ufunc, chosen)(arithmetic, *chosen), []
    for result, out in zip(results if ufunc.nout > 1 else [results], outs, strict=True):
        out = np.zeros_like(result, shape=shape) if out is None else out
        require_emulated(result, out)
        require_fit(shape, out.shape)
        out[where] = result
        targets.append(out)
    return tuple(targets)


def _cast(
    arithmetic: MakesArrays, function: Function, dtype: object, operands: Sequence
) -> tuple[MakesArrays, list]:
    """Return the arithmetic that `dtype` names, and the operands cast to it."""
    if dtype_kind(dtype) == "c":
        make = partial(handler(np.asarray), arithmetic, dtype=dtype)
        operands = [make(x) if hasattr(x, "arithmetic") else x for x in operands]
        return make(0).arithmetic, operands
    if dtype_kind(dtype) != "f":
        raise not_emulated(f"numpy.{function.__name__} with dtype={dtype!r}")
    target = arithmetic_for(arithmetic, dtype)

    def cast(x: object) -> object:
        if isinstance(x, list | tuple):
            return type(x)(map(cast, x))
        return x if getattr(x, "arithmetic", target) == target else target.array(x)

    return target, list(map(cast, operands))


def _like(out: Any, result: Any, dtype: object) -> Any:
    """Cast a result that was computed in `dtype` to the arithmetic of `out`."""
    cast = dtype is not None and hasattr(out, "arithmetic") and out.dtype != result.dtype
    return out.arithmetic.array(result) if cast else result


def _require_met(function: Function, name: str, value: object, default: object = None) -> None:
    """Raise unless an option that the handler does not take asks for nothing."""
    is_plain = isinstance(value, str | int | float | np.bool_)
    if value is None or value is default:
        return
    if not (is_plain and value in (default, *_ALWAYS_MET.get(name, ()))):
        raise not_emulated(f"the option {name}= of numpy.{function.__name__}")


def call_function(
    arithmetic: MakesArrays, function: Function, arguments: Sequence[object], options: Options
) -> Any:
    """Return ``function(*arguments, **options)``, computed in `arithmetic`."""
    run = handler(function, (*arguments, *options.values()) if options else arguments)
    if len(arguments) < 2 and not options:
        return run(arithmetic, *arguments)
    count, further, own_names, defaults, takes_any = _binding(function, run)
    if len(arguments) > count:
        if len(arguments) > count + len(further):
            raise TypeError(f"numpy.{function.__name__} was given too many arguments")
        options = dict(zip(further, arguments[count:], strict=False), **options)
        arguments = arguments[:count]
    taken, out, dtype = {}, None, None
    for name, value in options.items():
        if value is np._NoValue:
            continue
        if name in own_names:
            taken[own_names[name]] = value
        elif name == "out":
            out = value
        elif name == "dtype":
            dtype = value
        elif takes_any:
            taken[name] = value
        else:
            _require_met(function, name, value, defaults.get(name))
    if dtype is not None:
        arithmetic, cast = _cast(arithmetic, function, dtype, [*arguments, *taken.values()])
        arguments, taken = (
            cast[: len(arguments)],
            dict(zip(taken, cast[len(arguments) :], strict=True)),
        )
    return store(_like(out, run(arithmetic, *arguments, **taken), dtype), out)


class _Binding(NamedTuple):
    """How NumPy's arguments reach a handler."""

    #: How many the handler takes by position, and NumPy's names for those that follow.
    positions: int
    further: list[str]
    #: The handler's name for each argument that it takes, by NumPy's name.
    own_names: dict[str, str]
    defaults: Options
    takes_any: bool


@cache
def _binding(function: Function, run: Function) -> _Binding:
    own = list(inspect.signature(run).parameters.values())[1:]
    try:
        numpys = list(inspect.signature(function).parameters.values())
    except ValueError:  # Before NumPy 2.4, what is written in C has no signature.
        numpys = own
    mine, theirs = ([p.name for p in ps if p.kind < p.VAR_POSITIONAL] for ps in (own, numpys))
    kinds = {p.kind for p in own}
    names = {p.name: p.name for p in own if p.kind is p.KEYWORD_ONLY}
    names |= {name: name for name in mine} | dict(zip(theirs, mine, strict=False))
    count = sys.maxsize if inspect.Parameter.VAR_POSITIONAL in kinds else len(mine)
    defaults = {p.name: p.default for p in numpys}
    return _Binding(count, theirs[count:], names, defaults, inspect.Parameter.VAR_KEYWORD in kinds)
