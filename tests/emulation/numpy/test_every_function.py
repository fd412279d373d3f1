"""Every registered function against NumPy: values, shapes, views, side effects and errors."""

import inspect
import re
from copy import deepcopy
from functools import cache
from types import ModuleType

import numpy as np
import pytest
from support.numpy_calls import CALLS, operands

from mpemu import Arithmetic, UnsupportedError
from mpemu._dispatch import HANDLERS, call_function

pytestmark = pytest.mark.filterwarnings("ignore")

# These take no array by which NumPy could find the arithmetic.
WITHOUT_ARRAYS = {np.hanning, np.hamming, np.blackman, np.bartlett}

# Values to try for options. With the last ones, NumPy's result is undefined or means nothing.
OPTIONS = {"dtype": [int], "order": ["F"], "mode": ["wrap"], "period": [5]}
OPTIONS["full"] = []  # It returns the default rcond, which is not NumPy's.
OPTIONS |= {"trim": ["b"], "UPLO": ["U"]}
OPTIONS |= {name: [] for name in ("out", "where", "overwrite_input", "assume_unique", "max_work")}


class Watched:
    """Stands for ``np``, and passes each call of an emulated function through `call`."""

    def __init__(self, target, call):
        self._target, self._call = target, call

    def __getattr__(self, name):
        value = getattr(self._target, name)
        is_watched = isinstance(value, ModuleType) or isinstance(self._target, np.ufunc)
        return Watched(value, self._call) if is_watched or is_registered(value) else value

    def __call__(self, *arguments, **options):
        return self._call(self._target, arguments, options)


def is_registered(value):
    return callable(value) and value in HANDLERS


def as_written(function, arguments, options):
    return arguments, options


@cache
def parameters(function):
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:
        return []


def by_keyword(function, arguments, options):
    """Name every argument that can be named."""
    known = parameters(function)
    if (
        any(p.kind is p.VAR_POSITIONAL for p in known)
        or isinstance(function, np.ufunc)
        or not known
    ):
        return arguments, options
    count = sum(p.kind is p.POSITIONAL_ONLY for p in known)
    named = {p.name: x for p, x in zip(known[count:], arguments[count:], strict=False)}
    return arguments[:count], named | options


def outcome(code, seed, arithmetic, rewrite=as_written):
    """Return the result or the error, and the operands afterwards."""
    makers, plain = operands(seed)
    convert, used = arithmetic.array if arithmetic else np.array, re.findall(r"\w+", code)
    names = {name: make(convert) for name, make in makers.items() if name in used}

    def call(function, arguments, options):
        arguments, options = rewrite(function, arguments, options)
        if arithmetic and function in WITHOUT_ARRAYS:
            return call_function(arithmetic, function, arguments, options)
        result = function(*arguments, **options)
        # An emulated diagonal is a copy, which may be written to.
        return result.copy() if function is np.diag and not arithmetic else result

    try:
        result = eval(code, {"np": Watched(np, call), **names, **deepcopy(plain)})
    except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        result = error
    return result, list(names.values())


def assert_alike(got, expected, arithmetic):
    if isinstance(expected, list | tuple):
        assert isinstance(got, list | tuple)
        assert getattr(got, "_fields", None) == getattr(expected, "_fields", None)
        for pair in zip(got, expected, strict=True):
            assert_alike(*pair, arithmetic)
    elif (
        isinstance(expected, float | np.ndarray | np.inexact)
        and np.result_type(expected).kind in "fc"
    ):
        assert got.arithmetic == arithmetic
        np.testing.assert_allclose(np.asarray(got), expected, 1e-11, 1e-13, strict=True)
    else:
        assert not hasattr(got, "arithmetic") and np.shape(got) == np.shape(expected)
        assert np.asarray(got).dtype.kind == np.asarray(expected).dtype.kind
        np.testing.assert_array_equal(got, expected)


def views(result, given):
    """Return which of the operands each array in the result shares its elements with."""
    if isinstance(result, list | tuple):
        return [views(part, given) for part in result]
    return [x.ndim and np.ndim(result) and np.shares_memory(x, result) for x in given]


def compare(code, seed, arithmetic, rewrite=as_written, may_refuse=False):
    expected, plain = outcome(code, seed, None, rewrite)
    if may_refuse and isinstance(expected, Exception):
        return
    got, emulated = outcome(code, seed, arithmetic, rewrite)
    if may_refuse and isinstance(got, UnsupportedError | ValueError):
        return
    try:
        if isinstance(expected, Exception):
            assert isinstance(got, Exception), f"NumPy raises {expected!r}"
            assert isinstance(got, ZeroDivisionError) == isinstance(expected, ZeroDivisionError)
        elif isinstance(got, Exception):
            raise got
        else:
            assert_alike(got, expected, arithmetic)
            assert views(got, emulated) == views(expected, plain)
        assert_alike(emulated, plain, arithmetic)
    except Exception as error:
        error.add_note(f"in {code}, seed {seed}, {rewrite.__name__}")
        raise


def available(group):
    """Leave out the functions that this version of NumPy lacks."""
    later = {"cumulative_sum", "cumulative_prod", "unstack", "matvec", "vecmat"} - set(dir(np))
    return [code for code in CALLS[group] if not any(name in code for name in later)]


@cache
def functions_in(code):
    called = []

    def note(function, arguments, options):
        called.append((function, len(arguments), options))
        return arguments, options

    outcome(code, 0, None, note)
    return called


@pytest.mark.parametrize("group", CALLS)
def test_fp64_gives_what_numpy_gives(group, exhaustive):
    for number, code in enumerate(available(group)):
        for seed in range(number % 50, number % 50 + (40 if exhaustive else 2)):
            compare(code, seed, Arithmetic("fp64"), by_keyword if seed % 2 else as_written)


@pytest.mark.parametrize("group", CALLS)
@pytest.mark.parametrize("precision", ["t64e11", "t120e11"])
def test_the_other_storages_give_it_too(group, precision, exhaustive):
    for number, code in enumerate(available(group)):
        depends_on_t = re.search("spacing|nextafter|nan_to_num", code)
        if (exhaustive or number % 4 == 0) and not depends_on_t:
            compare(code, number % 50, Arithmetic(precision))


def test_every_registered_function_is_called():
    called = set()
    for code in (code for group in CALLS for code in available(group)):
        for function, *_ in functions_in(code):
            is_method = isinstance(getattr(function, "__self__", None), np.ufunc)
            called.add(getattr(np.ufunc, function.__name__) if is_method else function)
    assert not sorted(function.__name__ for function in set(HANDLERS) - called)


def test_an_option_is_honoured_or_refused(exhaustive):
    """Give each option that a function's first call leaves out a value that NumPy takes."""
    seen = set()
    for code in (code for group in CALLS for code in available(group)):
        for function, count, given in functions_in(code)[-1:]:
            if function in seen or (isinstance(function, np.ufunc) and function.nin < 2):
                continue
            seen.add(function)
            for p in parameters(function)[count:]:
                if p.name in given or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                    continue
                for value in OPTIONS.get(p.name, (1, 0, 2, -1) if exhaustive else (1,)):

                    def extended(called, arguments, options, f=function, extra={p.name: value}):  # noqa: B006
                        return arguments, options | extra if called == f else options

                    extended.__name__ = f"{p.name}={value!r}"
                    compare(code, 0, Arithmetic("fp64"), extended, may_refuse=True)
