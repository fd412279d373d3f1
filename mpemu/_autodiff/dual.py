"""The array that code computes with while it is recorded."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._autodiff.formulas import FORMULAS
from mpemu._autodiff.handlers import ON_IDS, IdArithmetic
from mpemu._autodiff.tape import Ids, Tape
from mpemu._dispatch import Function, Options, call_function
from mpemu._dtype import dtype_kind
from mpemu._formula import OPERATIONS
from mpemu._numpy.elementwise import special_function
from mpemu._programs.foreign import name_of
from mpemu._programs.mathematics import exact_sum
from mpemu._programs.values import leaves, mapped
from mpemu._proxy import Proxy
from mpemu._types import ArrayLike

# The derivative of these is zero wherever it exists. np.array_equal is left out, since code that
# asks it about x will reuse an earlier result.
_NAMES = """
    equal not_equal less less_equal greater greater_equal isclose allclose isnan isinf isfinite
    isposinf isneginf signbit logical_and logical_or logical_xor logical_not any all nonzero
    flatnonzero argwhere count_nonzero argmax argmin argsort argpartition searchsorted digitize
    sign floor ceil trunc fix rint round around floor_divide spacing imag shape ndim size isreal
    iscomplex isrealobj iscomplexobj result_type zeros_like ones_like empty_like
"""
_PIECEWISE_CONSTANT = {getattr(np, name) for name in _NAMES.split()}
_REDUCTIONS: dict[tuple[np.ufunc, str], Callable[..., object]] = {
    (np.add, "reduce"): np.sum,
    (np.add, "accumulate"): np.cumsum,
    (np.multiply, "reduce"): np.prod,
    (np.multiply, "accumulate"): np.cumprod,
    (np.maximum, "reduce"): np.max,
    (np.minimum, "reduce"): np.min,
}


def ids_of(tape: Tape, value: object) -> Ids:
    """Return the ids of an operand, after putting its constants on the tape."""
    if isinstance(value, Dual):
        return value.ids if value.tape is tape else ids_of(tape, value.value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple) and any(isinstance(x, Dual) for x in leaves(value)):
        return np.stack([ids_of(tape, part) for part in value])
    return tape.add(tape.arithmetic._operand(value, "differentiation"))


def constants(tape: Tape, result: object) -> Any:
    """Put the emulated arrays in `result` on the tape, so that variables can be stored in them."""
    return mapped(lambda x: Dual(tape, ids_of(tape, x)) if isinstance(x, Array) else x, result)


def _values(arguments: object) -> Any:
    return mapped(lambda x: x.value if isinstance(x, Dual) else x, arguments)


def _operation(function: Function) -> str | None:
    """Return the name that formulas have for a function."""
    if isinstance(function, partial):
        return function.args[0] if function.func is special_function else None
    name = function.__name__.replace("gammaln", "lgamma")
    return name if name in OPERATIONS else None


class Dual(Proxy):
    """An array of numbers on a tape. Once that is closed, it acts as a plain emulated array.

    A way out that would lose a derivative, such as `float`, raises `NoRuleError`.
    """

    def __init__(self, tape: Tape, ids: Ids) -> None:
        self.tape, self.ids = tape, np.asarray(ids)

    shape = property(lambda self: self.ids.shape)
    value = property(lambda self: self.tape.value(self.ids))
    format = property(lambda self: self.tape.arithmetic.format)
    dtype = property(lambda self: self.tape.arithmetic.zeros(()).dtype)
    real, imag = property(np.real), property(np.imag)

    @property
    def arithmetic(self) -> "_TapeArithmetic | Arithmetic":
        return _TapeArithmetic(self.tape) if self.tape.is_open else self.tape.arithmetic

    @property
    def flat(self) -> "Dual":
        if not self.ids.flags.c_contiguous:
            raise self.tape.refuse("flat has no rule for an array that is not contiguous")
        return self.ravel()

    def __getitem__(self, key: Any) -> "Dual":
        return Dual(self.tape, self.ids[key])

    def __setitem__(self, key: Any, value: object) -> None:
        self.ids[key] = ids_of(self.tape, value)

    def _ufunc(self, ufunc: np.ufunc, method: str, inputs: Sequence, options: Options) -> object:
        # `Proxy` applies the mask, and what it leaves out is not differentiated.
        options = {k: x for k, x in options.items() if (k, method) != ("where", "__call__")}
        if method == "__call__":
            return self._function(ufunc, inputs, options)
        if method == "outer":
            a, b = (Dual(self.tape, ids_of(self.tape, x)) for x in inputs)
            return ufunc(a[(..., *[None] * b.ndim)], b, **options)
        if method == "at" and ufunc.nin == 2 and isinstance(target := inputs[0], Dual):
            places = np.arange(target.size).reshape(target.shape)[inputs[1]]
            terms = np.broadcast_to(target.arithmetic.array(inputs[2]), places.shape)
            for place, term in zip(places.ravel(), terms.ravel(), strict=True):
                index = np.unravel_index(place, target.shape)
                target[index] = ufunc(target[index], term)
            return None
        if (ufunc, method) not in _REDUCTIONS:
            raise self.tape.refuse(f"numpy.{ufunc.__name__}.{method} has no rule")
        return _REDUCTIONS[ufunc, method](*inputs, **{"axis": 0} | options)

    def _function(self, function: Function, arguments: Sequence, options: Options) -> object:
        duals = [x for x in leaves((arguments, options)) if isinstance(x, Dual)]
        tape = next((x.tape for x in duals if x.tape.is_open), self.tape)
        if not tape.is_open:
            return function(*_values(arguments), **_values(options))
        if function in _PIECEWISE_CONSTANT:
            return constants(tape, function(*_values(arguments), **_values(options)))
        if "dtype" in options and options["dtype"] in (None, self.dtype):
            options = {name: x for name, x in options.items() if name != "dtype"}
        if function in ON_IDS:
            return _on_ids(tape, function, arguments, options)
        if function in FORMULAS and any(x.varies for x in duals):
            count, formula = FORMULAS[function]
            variables = [Dual(tape, ids_of(tape, x)) for x in arguments[:count]]
            return formula(*variables, *arguments[count:], **options)
        if (op := _operation(function)) and not options:
            return Dual(tape, tape.apply(op, *(ids_of(tape, x) for x in arguments)))
        if function is exact_sum:
            return np.sum(np.stack(arguments))
        if function in (np.array, np.asarray) and len(arguments) == 1 and not options:
            array = Dual(tape, ids_of(tape, arguments[0]))
            return array.copy() if function is np.array else array
        if function is np.full_like:
            shape = options.get("shape", np.shape(arguments[0]))
            fill = ids_of(tape, options.get("fill_value", arguments[-1]))
            return Dual(tape, np.broadcast_to(fill, shape).copy())
        if any(x.varies for x in duals):
            raise tape.refuse(f"{name_of(function)} has no rule")
        if duals:
            return constants(tape, function(*_values(arguments), **_values(options)))
        return constants(tape, call_function(tape.arithmetic, function, arguments, options))

    @property
    def varies(self) -> bool:
        return self.tape.is_open and bool(self.tape.active[self.ids].any())

    def _constant(self, use: str) -> Array:
        if self.varies:
            raise self.tape.refuse(f"a value that depends on x is {use}")
        return self.value

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._constant("turned into plain floats"), dtype)

    def __float__(self) -> float:
        return float(self._constant("turned into a plain float"))

    def __reduce__(self) -> str | tuple:
        return self._constant("pickled").__reduce__()

    def __hash__(self) -> int:
        return hash(self._constant("used as a key"))

    def __bool__(self) -> bool:
        return bool(self.value)

    def __int__(self) -> int:
        return int(self.value)

    def __round__(self, digits: int | None = None) -> object:
        return round(self.value, digits)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __repr__(self) -> str:
        return repr(self.value)

    def __str__(self) -> str:
        return str(self.value)

    def astype(self, dtype: DTypeLike, **options: object) -> object:
        if dtype_kind(dtype) in "iub":
            return self.value.astype(dtype)
        if self.value.astype(dtype).dtype == self.dtype:
            return self.copy()
        return self._constant("cast to another format").astype(dtype)


def _on_ids(tape: Tape, function: Function, arguments: Sequence, options: Options) -> object:
    arithmetic: Any = IdArithmetic(tape, partial(ids_of, tape))

    def inside(x: object) -> object:
        return wrap(arithmetic, ids_of(tape, x)) if isinstance(x, Dual) else x

    result = call_function(arithmetic, function, *mapped(inside, (arguments, options)))
    return mapped(lambda x: Dual(tape, x._stored) if isinstance(x, Array) else x, result)


class _TapeArithmetic:
    """``x.arithmetic`` in recorded code. The arrays that it makes are on the tape."""

    __class__ = Arithmetic  # type: ignore[assignment]

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def array(self, values: ArrayLike) -> Dual:
        tape = self._tape
        if not any(isinstance(x, Dual) for x in leaves(values)):
            return constants(tape, tape.arithmetic.array(values))
        return Dual(tape, ids_of(tape, values).copy())

    def __getattr__(self, name: str) -> object:
        member = getattr(self._tape.arithmetic, name)
        if name.startswith("_") or not callable(member):
            return member
        return lambda *given, **named: constants(self._tape, member(*given, **named))

    def __eq__(self, other: object) -> bool:
        return other == self._tape.arithmetic

    def __hash__(self) -> int:
        return hash(self._tape.arithmetic)
