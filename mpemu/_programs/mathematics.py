"""`math`, `cmath` and `statistics`, as an emulated program calls them."""

import cmath
import math
import statistics
from collections.abc import Iterable
from fractions import Fraction
from functools import partial

import numpy as np

from mpemu._array import Array
from mpemu._numpy.elementwise import erf, fma, special_function
from mpemu._programs.foreign import call_foreign
from mpemu._programs.standard import REPLACEMENTS, real, replaces
from mpemu._programs.values import (
    Call,
    Value,
    Values,
    is_inexact,
)
from mpemu._proxy import Proxy


def apply(function: Call, *operands: Value) -> Value:
    """Call one of mpemu's own functions, for which NumPy's protocols would not find a `Proxy`."""
    proxy = next((x for x in operands if isinstance(x, Proxy)), None)
    return function(*operands) if proxy is None else proxy._function(function, operands, {})


def _hypot(*sides: Value) -> Value:
    return np.hypot(*sides) if len(sides) == 2 else np.sqrt(sum(x * x for x in sides))


def _modf(x: Value) -> Value:
    return np.copysign(0 * x, x) if np.isinf(x) else np.copysign(x - np.trunc(x), x), np.trunc(x)


def exact_sum(*terms: Array) -> Array:
    """Add scalars with one rounding, as `math.fsum` does."""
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
    **{
        name: partial(apply, partial(special_function, name))
        for name in ("erfc", "gamma", "lgamma")
    },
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
    return apply(exact_sum, run.array(0), *(real(run, x) for x in run.operand(iterable)))


@replaces(math.frexp)
def _frexp(function: Call, run: Values, x: Value) -> Value:
    fraction, exponent = np.frexp(real(run, x))
    return fraction, int(exponent)


REPLACEMENTS[math.ldexp] = lambda run, x, i: np.ldexp(real(run, x), i)
REPLACEMENTS[math.modf] = lambda run, x: _modf(real(run, x))
REPLACEMENTS[math.dist] = lambda run, p, q: _hypot(
    *run.array(list(run.operand(p))) - run.array(list(run.operand(q)))
)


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
