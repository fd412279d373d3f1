"""Python's built-in functions and standard library, as an emulated program calls them."""

import cmath
import dataclasses
import functools
import itertools
import math
import operator
import statistics
import time
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np

from mpemu._array import Array
from mpemu._numpy.elementwise import erf, fma
from mpemu._programs.foreign import call_foreign, shown
from mpemu._programs.objects import BINARY, SPECIAL, own_method, special
from mpemu._programs.values import (
    EMULATED,
    Call,
    Value,
    Values,
    is_complex,
    is_inexact,
    precise_context,
)
from mpemu._proxy import Proxy

#: What takes the place of a function. It is given the run, and then the function's arguments.
REPLACEMENTS: dict[object, Call] = {}


def replaces(*functions: object) -> Callable[[Call], Call]:
    """Register a replacement that takes the replaced function and the run."""

    def register(replacement: Call) -> Call:
        REPLACEMENTS.update({f: partial(replacement, f) for f in functions})
        return replacement

    return register


def real(run: Values, x: Value) -> Value:
    """Return any number as an emulated one, as `float` would."""
    if run.is_own(x) and own_method(run, x, "__float__"):
        x = special(run, "float", x)
    if isinstance(x, str | bytes):
        float(x)  # It refuses what Python refuses, such as "1/3".
        return run.array(Decimal((x if isinstance(x, str) else x.decode()).strip()))
    if not isinstance(x := run.number(x), EMULATED):
        is_exact = isinstance(x, int | Fraction | Decimal | np.integer) or hasattr(x, "_mpf_")
        return run.array(x if is_exact else float(x))
    if x.size != 1:
        raise TypeError("only length-1 arrays can be converted to Python scalars")
    return x.reshape(()).copy() if x.ndim else x


@replaces(float)
def _float(function: Call, run: Values, x: Value = 0) -> Value:
    if is_complex(x):
        raise TypeError("float() argument must be a string or a real number, not 'complex'")
    return real(run, x)


@replaces(complex)
def _complex(function: Call, run: Values, real: Value = 0, imag: Value = None) -> Value:
    z = run.array(complex(real) if isinstance(real, str) else run.number(real), as_complex=True)
    return z if imag is None else z + run.number(imag) * run.array(1j)


@replaces(abs, bool, hash, int, iter, len, next, reversed, round, math.floor, math.ceil, math.trunc)
def _by_method(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    if (
        arguments
        and run.is_own(arguments[0])
        and own_method(run, arguments[0], f"__{function.__name__}__")
    ):
        if function is not next or len(arguments) == 1:
            return special(run, function.__name__, *arguments, *keywords.values())
        return next(run.operand(arguments[0]), *arguments[1:])
    first = [run.number(x) for x in arguments[:1]]
    if function.__name__ not in SPECIAL and isinstance(first[0], Proxy):
        return int(getattr(np, function.__name__)(first[0]))
    return function(*first, *arguments[1:], **keywords)


@replaces(list, tuple, set, zip, enumerate, any, all)
def _on_iterables(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    return function(*map(run.operand, arguments), **keywords)


@replaces(print, str, repr, ascii, format)
def as_text(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    named = {name: x if name == "file" else shown(run, x) for name, x in keywords.items()}
    return function(*(shown(run, x) for x in arguments), **named)


@replaces(min, max, sorted, list.sort)
def by_key(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    key = run.callee(keywords.pop("key", None) or (lambda x: x)) if keywords.get("key") else None
    if len(arguments) == 1 and function is not list.sort:
        arguments = (run.operand(arguments[0]),)
    keywords["key"] = (lambda x: run.operand(key(x))) if key else run.operand
    return function(*arguments, **keywords)


@replaces(map, filter, functools.reduce, functools.cmp_to_key, itertools.starmap)
@replaces(itertools.takewhile, itertools.dropwhile, itertools.filterfalse)
def _higher_order(function: Call, run: Values, first: Value, /, *rest: Value) -> Value:
    count = 1 if function is functools.reduce else len(rest)
    return function(first and run.callee(first), *map(run.operand, rest[:count]), *rest[count:])


@replaces(itertools.accumulate)
def _accumulate(
    function: Call, run: Values, iterable: Value, func: Value = None, **keywords: Value
) -> Value:
    return function(run.operand(iterable), run.callee(func or operator.add), **keywords)


@replaces(itertools.groupby)
def _groupby(function: Call, run: Values, iterable: Value, key: Value = None) -> Value:
    return function(run.operand(iterable), key and run.callee(key))


@replaces(itertools.count)
def _count(function: Call, run: Values, start: Value = 0, step: Value = 1) -> Value:
    return itertools.accumulate(itertools.repeat(step), run.callee(operator.add), initial=start)


@replaces(sum, math.prod)
def _total(function: Call, run: Values, iterable: Value, /, start: Value = None) -> Value:
    name, empty = ("add", 0) if function is sum else ("mul", 1)
    first = empty if start is None else start
    return functools.reduce(partial(run.binary, name), run.operand(iterable), first)


for _name, _operator in BINARY.items():
    REPLACEMENTS[_operator] = partial(lambda name, run, a, b: run.binary(name, a, b), _name)
REPLACEMENTS[pow] = lambda run, base, exp, mod=None: (
    run.binary("pow", base, exp) if mod is None else pow(base, exp, mod)
)
REPLACEMENTS[divmod] = lambda run, a, b: divmod(run.number(a), run.number(b))
REPLACEMENTS[operator.neg] = lambda run, a: -run.operand(a)
REPLACEMENTS[operator.abs] = REPLACEMENTS[abs]
REPLACEMENTS[setattr] = lambda run, value, name, new: setattr(run.operand(value), name, new)


class Clock(float):
    """A reading of a clock. The difference of two is rounded, and not the readings themselves."""


@replaces(time.time, time.perf_counter, time.process_time, time.monotonic, time.thread_time)
def _clock(function: Call, run: Values) -> Clock:
    return Clock(function())


@replaces(getattr)
def _getattr(function: Call, run: Values, value: Value, name: str, *default: Value) -> Value:
    try:
        return run.attribute(value, name)
    except AttributeError:
        if not default:
            raise
        return default[0]


@replaces(dataclasses.replace)
def _replace(function: Call, run: Values, value: Value, /, **changes: Value) -> Value:
    kept = {x.name: getattr(value, x.name) for x in dataclasses.fields(value) if x.init}
    return run.callee(type(value))(**kept | changes)


def plain_type(value: Value) -> type:
    """Return the type that `value` would have if it were not emulated."""
    if not isinstance(value, EMULATED):
        return type(value)
    return np.ndarray if value.ndim else complex if is_complex(value) else float


@replaces(isinstance)
def _isinstance(function: Call, run: Values, value: Value, kinds: Value) -> bool:
    if isinstance(value, kinds):
        return True
    kind = plain_type(value)
    kind = {float: np.float64, complex: np.complex128}.get(kind, kind)
    return isinstance(value, EMULATED) and issubclass(kind, kinds)


REPLACEMENTS[type] = lambda run, *given, **keywords: (
    plain_type(*given) if len(given) == 1 else type(*given, **keywords)
)


def apply(function: Call, *operands: Value) -> Value:
    """Call one of mpemu's own functions, for which NumPy's protocols would not find a `Proxy`."""
    proxy = next((x for x in operands if isinstance(x, Proxy)), None)
    return function(*operands) if proxy is None else proxy._function(function, operands, {})


def _hypot(*sides: Value) -> Value:
    return np.hypot(*sides) if len(sides) == 2 else np.sqrt(sum(x * x for x in sides))


def _modf(x: Value) -> Value:
    return np.copysign(0 * x, x) if np.isinf(x) else np.copysign(x - np.trunc(x), x), np.trunc(x)


def _by_mpmath(name: str, x: Array) -> Array:
    """Round a value with t + 128 more bits than the format has; ∞ at a pole."""
    mp = precise_context(x.format.t)
    try:
        value = mp.re(getattr(mp, name)(mp.mpf(x.to_mpmath())))
    except ValueError:
        value = mp.inf if name == "loggamma" or x == 0 else mp.nan
    return x.arithmetic.array(value)


def _exact_sum(*terms: Array) -> Array:
    if not all(map(np.isfinite, terms)):
        return sum(terms[1:], terms[0])
    return terms[0].arithmetic.array(sum(Fraction(*x.as_integer_ratio()) for x in terms))


_SAME_IN_NUMPY = (
    *("sqrt", "cbrt", "exp", "exp2", "expm1", "log2", "log10", "log1p", "pow", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "fabs"),
    *("copysign", "fmod", "nextafter", "degrees", "radians"),
)
_MATH: dict[str, Call] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY},
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": _hypot,
    "ulp": lambda x: np.spacing(abs(x)),
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "erf": partial(apply, erf),
    "fma": partial(apply, fma),
    "erfc": partial(apply, partial(_by_mpmath, "erfc")),
    "gamma": partial(apply, partial(_by_mpmath, "gamma")),
    "lgamma": partial(apply, partial(_by_mpmath, "loggamma")),
}


#: The functions of `math` that round.
MATH_FUNCTIONS = {getattr(math, name) for name in _MATH if hasattr(math, name)}


@replaces(*MATH_FUNCTIONS)
def _math(function: Call, run: Values, *arguments: Value) -> Value:
    operands = [real(run, x) for x in arguments]
    result = _MATH[function.__name__](*operands)
    if (
        (run.catches(ValueError) or run.catches(OverflowError))
        and not np.isfinite(result)
        and all(map(np.isfinite, operands))
    ):
        is_pole = function.__name__.startswith(("log", "atanh"))
        error = ValueError if np.isnan(result) or is_pole else OverflowError
        if run.catches(error):
            raise error(f"math {'domain' if error is ValueError else 'range'} error")
    return result


@replaces(math.isnan, math.isinf, math.isfinite, cmath.isnan, cmath.isinf, cmath.isfinite)
def _classify(function: Call, run: Values, x: Value) -> bool:
    return bool(getattr(np, function.__name__)(run.number(x))) if is_inexact(x) else function(x)


@replaces(math.isclose, cmath.isclose)
def _isclose(
    function: Call, run: Values, a: Value, b: Value, *, rel_tol: Value = 1e-9, abs_tol: Value = 0
) -> bool:
    a, b = run.array(run.number(a)), run.array(run.number(b))
    if a == b or not (np.isfinite(a) and np.isfinite(b)):
        return bool(a == b)
    return bool(abs(a - b) <= max(run.number(rel_tol) * max(abs(a), abs(b)), run.number(abs_tol)))


@replaces(math.fsum)
def _fsum(function: Call, run: Values, iterable: Iterable[Value]) -> Value:
    return apply(_exact_sum, run.array(0), *(real(run, x) for x in run.operand(iterable)))


@replaces(math.frexp)
def _frexp(function: Call, run: Values, x: Value) -> Value:
    fraction, exponent = np.frexp(real(run, x))
    return fraction, int(exponent)


REPLACEMENTS[math.ldexp] = lambda run, x, i: np.ldexp(real(run, x), i)
REPLACEMENTS[math.modf] = lambda run, x: _modf(real(run, x))
REPLACEMENTS[math.dist] = lambda run, p, q: _hypot(*run.array(list(p)) - run.array(list(q)))


@replaces(cmath.sqrt, cmath.exp, cmath.log, cmath.sin, cmath.cos, cmath.tan, cmath.tanh)
@replaces(cmath.sinh, cmath.cosh, cmath.phase)
def _cmath(function: Call, run: Values, *arguments: Value) -> Value:
    operands = (run.array(run.number(z), as_complex=True) for z in arguments)
    return _MATH.get(function.__name__, np.angle)(*operands)


REPLACEMENTS[cmath.polar] = lambda run, z: (abs(run.number(z)), run.callee(cmath.phase)(z))
REPLACEMENTS[cmath.rect] = lambda run, r, phi: run.callee(complex)(
    real(run, r) * np.cos(real(run, phi)), real(run, r) * np.sin(real(run, phi))
)

_STATISTICS: dict[Call, Call] = {
    **dict.fromkeys([statistics.mean, statistics.fmean], np.mean),
    statistics.median: np.median,
    statistics.pvariance: np.var,
    statistics.pstdev: np.std,
    statistics.variance: partial(np.var, ddof=1),
    statistics.stdev: partial(np.std, ddof=1),
}


@replaces(*_STATISTICS)
def _statistic(function: Call, run: Values, data: Value, *rest: Value, **keywords: Value) -> Value:
    data = list(run.operand(data))
    # Integers may give an integer, and too few data an error.
    if (len(data) < 2 or not any(map(is_inexact, data))) and not is_inexact(
        result := function(list(map(run.exported, data)), *rest, **keywords)
    ):
        return result
    if rest or keywords:
        return call_foreign(run, function, (data, *rest), keywords)
    return _STATISTICS[function](run.array(data))
