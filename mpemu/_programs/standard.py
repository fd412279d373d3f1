"""Python's built-in functions and standard library, as an emulated program calls them."""

import bisect
import copy
import dataclasses
import functools
import heapq
import itertools
import math
import operator
import sys
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np

from mpemu._complex.array import ComplexArray
from mpemu._programs.foreign import shown
from mpemu._programs.objects import BINARY, SPECIAL, Target, own_method, special, with_fields
from mpemu._programs.rewrite import Template, bound, rewritten_text
from mpemu._programs.values import (
    EMULATED,
    Call,
    Value,
    Values,
    is_complex,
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
    if imag is not None and not (is_complex(real) or is_complex(imag)):
        return ComplexArray(*(_float(float, run, x).copy() for x in (real, imag)))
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
    if function is len and type(arguments[0]) is np.ndarray and not run.mirrors.holds(*arguments):
        return len(*arguments)
    first = [(run.read if function in (abs, len) else run.number)(x) for x in arguments[:1]]
    if function.__name__ not in SPECIAL and isinstance(first[0], Proxy):
        return int(getattr(np, function.__name__)(first[0]))
    return function(*first, *arguments[1:], **keywords)


@replaces(zip, heapq.nlargest, heapq.nsmallest, heapq.merge, itertools.chain, itertools.product)
@replaces(itertools.compress, itertools.zip_longest, bisect.bisect_left, bisect.bisect_right)
def _on_iterables(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    if keywords.get("key"):
        keywords["key"] = run.callee(keywords["key"])
    return function(*map(run.operand, arguments), **keywords)


@replaces(list, tuple, set, frozenset, dict, enumerate, any, all, deque, Counter, OrderedDict)
@replaces(itertools.islice, itertools.cycle, itertools.tee, itertools.pairwise)
@replaces(itertools.permutations, itertools.combinations, itertools.combinations_with_replacement)
def on_iterable(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    """Call a function that reads the items of its first argument."""
    return function(*map(run.operand, arguments[:1]), *arguments[1:], **keywords)


REPLACEMENTS[copy.copy] = lambda run, x: copy.copy(run.number(x) if run.mirrors.holds(x) else x)


@replaces(dataclasses.asdict, dataclasses.astuple)
def _as_container(function: Call, run: Values, obj: Value, **keywords: Value) -> Value:
    def current(x: Value) -> Value:
        is_instance = dataclasses.is_dataclass(x) and not isinstance(x, type)
        return with_fields(current, x) if is_instance else run.current(x)

    return function(current(obj), **keywords)


@replaces(copy.deepcopy)
def _deepcopy(function: Call, run: Values, x: Value, memo: dict | None = None) -> Value:
    memo = {} if memo is None else memo
    known = len(memo.get(id(memo), ()))
    result = function(x, memo)
    # Under its own identity, the memo lists all that has been copied.
    for original in filter(run.mirrors.holds, memo.get(id(memo), ())[known:]):
        run.number(memo[id(original)])[...] = run.number(original)
    return result


@replaces(print, str, repr, ascii, format)
def as_text(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    named = {name: x if name == "file" else shown(run, x) for name, x in keywords.items()}
    return function(*(shown(run, x) for x in arguments), **named)


@replaces(min, max, sorted, list.sort)
def by_key(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    key = keywords.get("key") and run.callee(keywords["key"])
    if len(arguments) == 1 and function is not list.sort:
        arguments = (run.operand(arguments[0]),)
    keywords["key"] = (lambda x: run.operand(key(x))) if key else run.operand
    return function(*arguments, **keywords)


@replaces(map, filter, functools.reduce, functools.cmp_to_key)
@replaces(itertools.takewhile, itertools.dropwhile, itertools.filterfalse)
def _higher_order(function: Call, run: Values, first: Value, /, *rest: Value) -> Value:
    count = 1 if function is functools.reduce else len(rest)
    return function(first and run.callee(first), *map(run.operand, rest[:count]), *rest[count:])


REPLACEMENTS[itertools.starmap] = lambda run, function, iterable: itertools.starmap(
    run.callee(function), map(run.operand, run.operand(iterable))
)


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
REPLACEMENTS[operator.getitem] = lambda run, a, b: run.indexed(a)[b]
REPLACEMENTS[operator.setitem] = lambda run, a, b, c: Target(run, a).__setitem__(b, c)
REPLACEMENTS[operator.abs] = REPLACEMENTS[abs]
REPLACEMENTS[setattr] = lambda run, value, name, new: setattr(run.owner(value), name, new)


class Clock(float):
    """A reading of a clock. The difference of two is rounded, and not the readings themselves."""


@replaces(time.time, time.perf_counter, time.process_time, time.monotonic, time.thread_time)
def _clock(function: Call, run: Values) -> Clock:
    return Clock(function())


@replaces(eval, exec)
def _eval(function: Call, run: Values, source: Value, *names: Value, **options: Value) -> Value:
    frame = sys._getframe(1)
    if isinstance(source, str):
        text = source.strip() if function is eval else source
        source = bound(Template(rewritten_text(text, "<string>", function.__name__)), run)
    return function(source, *(names or (frame.f_globals, frame.f_locals)), **options)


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


_SAMPLES = {float: np.float64(0), complex: np.complex128(0), np.ndarray: np.zeros(1)}


@replaces(isinstance, hasattr)
def _inquire(function: Call, run: Values, value: Value, what: Value) -> bool:
    """Answer as for NumPy's number or array, and also admit to what is mpemu's own."""
    if function is hasattr and run.is_own(value):
        return _getattr(getattr, run, value, what, missing := object()) is not missing
    if not isinstance(value, EMULATED):
        return function(value, what)
    is_own = function(value, what) and not any(function(x, what) for x in _SAMPLES.values())
    return is_own or function(_SAMPLES[plain_type(value)], what)


REPLACEMENTS[type] = lambda run, *given, **keywords: (
    plain_type(*given) if len(given) == 1 else type(*given, **keywords)
)
