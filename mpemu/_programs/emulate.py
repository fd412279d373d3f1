"""`emulate`: the way into an emulated program, and back out of it."""

import inspect
from collections.abc import Callable, Generator, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial, update_wrapper
from types import FunctionType, GeneratorType

from mpemu._arithmetic import get_arithmetic
from mpemu._errors import InputError, UnsupportedError, switch
from mpemu._programs import objects
from mpemu._programs.rewrite import template_of
from mpemu._programs.runtime import Runtime
from mpemu._programs.values import Call, Policy, Value, mapped
from mpemu._types import ArithmeticLike

#: Makes the runtime of one call.
Start = Callable[[], Runtime]


def emulate(
    function: Call,
    precision: ArithmeticLike,
    *,
    compile: bool = False,
    strict: bool = False,
    include: Iterable[str] = (),
) -> Call:
    """Return a version of `function` in which every floating-point value is a number of a format.

    The source of `function`, and of the user's functions that it calls, is rewritten. `function`
    itself is untouched, and so are NumPy and `math`. Floats that it returns come back as `Array`.

    Parameters
    ----------
    function
        A function, a method or any other callable. A class gives a subclass with emulated methods.
    precision
        An arithmetic, a format or a name.
    compile
        Run a loop over numbers and array elements as machine code, with the same bits. What cannot
        be compiled raises `UnsupportedError`, which names it and its line.
    strict
        Raise `UnsupportedError`, and do not just warn, where other code computes in float64.
    include
        The names of installed packages or modules to emulate as if they were the user's.

    Examples
    --------
    >>> def harmonic(n):
    ...     return sum(1 / k for k in range(1, n + 1))
    >>> float(emulate(harmonic, "bf16")(1000))
    5.0625
    """
    if not callable(function):
        raise UnsupportedError(f"emulate needs a function, not {type(function).__name__}")
    policy = Policy(package_names(include), switch("strict", strict))
    start = partial(Runtime, get_arithmetic(precision), policy)
    _require_source(start(), function)
    if switch("compile", compile):
        # Imported here so that importing mpemu does not load Numba.
        from mpemu._programs.compiled.entry import Compiled

        return _entry(start, function, Compiled(start(), function))
    if isinstance(function, type) and start().is_own(function):
        return _subclass(start, function)
    return _entry(start, function)


def package_names(include: Iterable[str]) -> tuple[str, ...]:
    given = [include] if isinstance(include, str) else list(include)
    names = tuple(x.__name__ if inspect.ismodule(x) else x for x in given)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"include takes the names of packages, not {given!r:.60}")
    return names


def _require_source(run: Runtime, function: Value) -> None:
    while inner := getattr(function, "__func__", isinstance(function, partial) and function.func):
        function = inner
    if (
        type(function) is FunctionType
        and run.is_own(function)
        and template_of(function.__code__, function.__globals__) is None
    ):
        raise UnsupportedError(
            f"emulate needs the source of {function.__qualname__}, and finds none in "
            f"{function.__code__.co_filename}: define it in a file or a notebook, and reload "
            f"a module whose file has changed"
        )


def _entry(start: Start, function: Call, compiled: Call | None = None) -> Call:
    def emulated(*arguments: Value, **keywords: Value) -> Value:
        return call(start, function, arguments, keywords, compiled)

    update_wrapper(emulated, function, updated=())
    # Emulated code that calls this leaves it its own arithmetic, and does not look inside.
    emulated.__signature__ = _signature(function)  # type: ignore[attr-defined]
    del emulated.__wrapped__  # type: ignore[attr-defined]
    # For automatic differentiation, which has to run the function in a runtime of its own.
    emulated._emulates = start, function  # type: ignore[attr-defined]
    return emulated


def _signature(function: Call) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def call(
    start: Start,
    function: Call,
    arguments: tuple,
    keywords: dict[str, Value],
    compiled: Call | None = None,
) -> Value:
    """Call `function` or its `compiled` form in a new runtime, and round the result."""
    run = start()
    try:
        given = [_argument(run, x) for x in arguments]
        callee = partial(compiled, run) if compiled else run.callee(function)
        result = callee(*given, **{k: _argument(run, x) for k, x in keywords.items()})
        return _result(start, run, result)
    finally:
        run.close()


def _argument(run: Runtime, value: Value) -> Value:
    is_exact = isinstance(value, Decimal | Fraction) or hasattr(type(value), "_mpf_")
    return run.array(value) if is_exact else value


def _result(start: Start, run: Runtime, result: Value) -> Value:
    def convert(value: Value) -> Value:
        if type(value) is GeneratorType:
            return _generator(start, run, value)
        if type(value) is FunctionType and run.is_own(value):
            return _entry(start, value)
        value = run.number(value)
        # A constant of the run is not handed out, since arrays can be changed.
        return value.copy() if run.original(value) is not value else value

    return mapped(convert, result)


def _generator(start: Start, run: Runtime, inner: Generator) -> Generator:
    """Yield what `inner` does, with the caller's arrays up to date in between."""
    step: Call = inner.send
    sent: object = None
    try:
        while True:
            try:
                item = _result(start, run, step(sent))
            except StopIteration as stop:
                return _result(start, run, stop.value)
            try:
                with run.mirrors.shared():
                    step, sent = inner.send, (yield item)
            except GeneratorExit:
                inner.close()
                raise
            except BaseException as error:
                step, sent = inner.throw, error
    finally:
        run.close()


def _subclass(start: Start, kind: type) -> type:
    """Return a subclass of the user's class whose methods and properties are emulated."""
    run, members = start(), {}

    def entry(function: Value) -> Value:
        return _entry(start, function) if run.is_own(function) else function

    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        new: object
        if isinstance(member, staticmethod | classmethod):
            new = type(member)(entry(member.__func__)) if run.is_own(member.__func__) else member
        elif isinstance(member, property):
            new = property(entry(member.fget), entry(member.fset), member.fdel, member.__doc__)
        elif isinstance(member, cached_property):
            new = cached_property(entry(member.func))
        elif type(member) is FunctionType and objects.is_generated(member) and name != "__init__":
            continue
        else:
            new = entry(member) if callable(member) and hasattr(member, "__get__") else member
        if new is not member and name != "__init_subclass__":
            members[name] = new
    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__, "__slots__": ()}
    return type(kind)(kind.__name__, (kind,), members | names | {"__doc__": kind.__doc__})
