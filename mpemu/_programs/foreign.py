"""Calls to code that is not emulated, which is handed floats; and the printing of values."""

import array
import dataclasses
import operator
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial, wraps
from types import FunctionType, GeneratorType, MethodType, ModuleType

import numpy as np

from mpemu._array import Array
from mpemu._dispatch import HANDLERS, NEVER_ROUND
from mpemu._engine.storage import DOUBLE
from mpemu._programs.mirrors import differ
from mpemu._programs.objects import own_method, special, with_fields
from mpemu._programs.values import EMULATED, Call, Value, Values, is_inexact, leaves, mapped

# What these return is drawn, read or displayed. It is not a result of the program's arithmetic.
_QUIET = (
    *("random", "_random", "numpy.random", "secrets", "argparse", "json", "pickle", "_pickle"),
    *("csv", "_csv", "struct", "_struct", "logging", "pprint", "time", "timeit", "os", "h5py"),
    *("matplotlib", "mpl_toolkits", "seaborn", "plotly", "PIL", "tqdm", "IPython", "scipy.io"),
    "sqlite3",
)
_QUIET_NAMES = {
    *("rvs", "random", "rand", "random_array", "loadtxt", "genfromtxt", "load"),
    *("DataFrame", "Series", "concat", "merge", "assign", "from_records", "from_dict", "fillna"),
}
_LAZY = {GeneratorType, zip, map, filter, enumerate}
_COMPUTING = ("scipy.", "statistics.", "cmath.", "numpy.polynomial.")
_SCIPY_DATA = ("scipy.constants", "scipy.datasets", "scipy.sparse._")
# The methods of tables that compute, and have no namesake in NumPy.
_OF_TABLES = {
    *("agg", "aggregate", "transform", "apply", "eval", "describe", "pivot_table", "interpolate"),
    *("corr", "corrwith", "autocorr", "sem", "skew", "kurt", "kurtosis", "pct_change"),
    *("sub", "mul", "div", "truediv", "floordiv", "radd", "rsub", "rmul", "rdiv", "rpow"),
}


def module_of(function: Value) -> str:
    """Return the module that defines `function`, which for a method may be that of a base class."""
    owner = getattr(function, "__self__", None)
    if type(getattr(function, "__func__", None)) is FunctionType:
        function = function.__func__
    elif owner is not None and not isinstance(owner, ModuleType):
        classes = (owner if isinstance(owner, type) else type(owner)).__mro__
        defining = [x for x in classes if function.__name__ in vars(x)]
        return (defining or classes)[-1 if defining else 0].__module__
    return getattr(function, "__module__", None) or type(function).__module__


def name_of(function: Value) -> str:
    """Return the name by which a user knows `function`, without its private modules."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    module = module_of(function)
    if isinstance(function, np.ufunc) and getattr(np, function.__name__, None) is not function:
        return function.__name__
    public = module.partition("._")[0].lstrip("_")
    return f"{public}.{name or type(function).__qualname__}".removeprefix("builtins.")


def holds_floats(value: Value) -> bool:
    """Whether `value` is made of floats, as an array of any library is."""
    if is_inexact(value):
        return True
    if isinstance(value, type) or not hasattr(type(value), "shape"):
        return False
    dtypes = value.dtypes if hasattr(value, "columns") else [getattr(value, "dtype", "")]
    return any("float" in str(dtype) or "complex" in str(dtype) for dtype in dtypes)


def returns_floats(result: Value) -> bool:
    def parts(x: Value) -> list[Value]:
        if isinstance(x, array.array) or (type(x) is np.ndarray and x.dtype.hasobject):
            return list(leaves(x.tolist()))
        return [x, *getattr(x, "__dict__", {}).values()] if not isinstance(x, type) else []

    found = (y for x in leaves(result) for y in parts(x))
    return isinstance(result, Iterator) or any(map(holds_floats, found))


def _computes(function: Value) -> bool:
    """Whether the floats that `function` returns are computed, even if it is given none.

    So are those of `_COMPUTING`, and of a method such as ``mean`` of another library's array.
    """
    name, module = getattr(function, "__name__", ""), module_of(function)
    is_array = holds_floats(getattr(function, "__self__", None))
    if not (is_array or module.startswith("pandas.")):
        return f"{module}.".startswith(_COMPUTING) and not module.startswith(_SCIPY_DATA)
    namesake = getattr(np, name, None)
    rounds = callable(namesake) and namesake in HANDLERS and namesake not in NEVER_ROUND
    is_method = hasattr(function, "__self__")
    return is_method and (name in _OF_TABLES or (rounds and namesake is not np.astype))


def call_foreign(
    run: Values, function: Call, arguments: tuple, keywords: dict, reason: str = "is not emulated"
) -> Value:
    """Call `function` with floats, round in what it returns, and report it if it computed."""
    copies: list[tuple[Value, np.ndarray, np.ndarray]] = []
    handed, module = _computes(function), f"{module_of(function)}."
    # NumPy and the generators of random numbers see no arrays but those that they are given.
    is_blind = module.startswith(("numpy.", "random.", "_random."))

    def export(value: Value) -> Value:
        nonlocal handed, is_blind
        is_blind = is_blind and not run.mirrors.holds(value)
        if _is_callback(run, value) and not run.is_native():
            return callback(value)
        if type(value) in _LAZY:
            return (mapped(export, item, keys=True) for item in value)
        handed = handed or holds_floats(value)
        plain = run.exported(value)
        if isinstance(value, EMULATED) and value.ndim:
            copies.append((value, plain, plain.copy()))
        return plain

    def callback(own: Call) -> Call:
        def call(*given: Value, **named: Value) -> Value:
            nonlocal handed
            # The caller may reuse its arrays, so the program gets copies.
            given, named = mapped(partial(_imported, run), (given, named))
            result = run.callee(own)(*given, **named)
            handed = handed or any(map(is_inexact, leaves(result)))
            return mapped(run.exported, result)

        return wraps(own)(call)

    given, named = mapped(export, (arguments, keywords), keys=True)
    lists = [
        (a, b, b.copy())
        for a, b in zip(arguments, given, strict=True)
        if type(b) is list and a is not b
    ]
    with nullcontext() if is_blind or run.is_native() else run.mirrors.shared():
        result = function(*given, **named)
    for original, changed, before in lists:
        if len(changed) != len(before) or any(map(operator.is_not, changed, before)):
            kept = {id(old): item for old, item in zip(before, original, strict=True)}
            original[:] = [kept.get(id(item), item) for item in changed]
    written = [(value, plain) for value, plain, before in copies if differ(plain, before)]
    if run.is_native():
        imported = result
    else:
        imported = mapped(partial(_imported, run), result) if isinstance(result, tuple) else result
        imported = _imported(run, imported)
        is_quiet = module.startswith(tuple(f"{name}." for name in _QUIET))
        is_quiet = is_quiet or getattr(function, "__name__", "") in _QUIET_NAMES
        if handed and not is_quiet and (written or returns_floats(result)):
            run.left_format(name_of(function), reason)
    for value, plain in written:
        value[...] = run.array(plain)
    return next((value for value, plain, _ in copies if plain is result), imported)


class ForeignItems:
    """Stands in for a table or a structured array that is indexed. It stores floats."""

    def __init__(self, run: Values, table: Value) -> None:
        self.run, self.table = run, table

    def __getitem__(self, key: Value) -> Value:
        with self.run.mirrors.shared():
            return self.table[mapped(self.run.exported, key)]

    def __setitem__(self, key: Value, new: Value) -> None:
        run = self.run
        if isinstance(self.table, np.ndarray | np.void):
            check_stored(run, new)
        with run.mirrors.shared():
            self.table[mapped(run.exported, key)] = mapped(run.exported, mapped(run.number, new))

    def __delitem__(self, key: Value) -> None:
        del self.table[key]


def check_stored(run: Values, values: Value) -> None:
    """Report `values` if a structured array, which stores floats, would lose digits of them."""
    if run.arithmetic._storage is not DOUBLE and any(map(is_inexact, leaves(values))):
        run.left_format("storing in a structured array")


def _imported(run: Values, value: Value) -> Value:
    return run.array(value) if type(value) is np.ndarray and is_inexact(value) else value


def _is_callback(run: Values, value: Value) -> bool:
    if isinstance(value, partial):
        return _is_callback(run, value.func)
    if isinstance(value, MethodType):
        return run.is_own(value.__func__)
    return callable(value) and not isinstance(value, type) and run.is_own(value)


class _Digits:
    """Prints as a float or a plain array does, but with all the digits of a wider format."""

    def __init__(self, value: Array) -> None:
        self.value = value

    def __repr__(self) -> str:
        return f"array({self.value})" if self.value.ndim else str(self.value)

    def __str__(self) -> str:
        return str(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __float__(self) -> float:
        return float(self.value)

    def __int__(self) -> int:
        return int(self.value)

    def __getitem__(self, key: Value) -> "_Digits":
        return _Digits(self.value[key])


class _Text:
    """Prints the user's object by its emulated methods."""

    def __init__(self, run: Values, value: object) -> None:
        self._special = lambda name, *spec: special(run, name, value, *spec)
        self._value = value

    def __getattr__(self, name: str) -> object:
        return getattr(self._value, name)

    def __repr__(self) -> str:
        return self._special("repr")

    def __str__(self) -> str:
        return self._special("str")

    def __format__(self, spec: str) -> str:
        return self._special("format", spec)


def shown(run: Values, value: Value) -> Value:
    """Return what prints as `value` would if it were made of floats."""

    def show(item: Value) -> Value:
        item = run.number(item)
        item = run.displayed(item) if isinstance(item, EMULATED) else item
        if isinstance(item, Array) and item.arithmetic._storage is not DOUBLE:
            return _Digits(item)
        if isinstance(item, EMULATED):
            return run.plain(item) if item.ndim else run.plain(item).item()
        if callable(item) or not run.is_own(item):
            return run.exported(item)
        if any(own_method(run, item, name) for name in ("__str__", "__repr__", "__format__")):
            return _Text(run, item)
        if dataclasses.is_dataclass(item) and id(item) not in seen:
            seen.add(id(item))
            return with_fields(show, item)
        return item

    seen: set[int] = set()
    if type(value) is dict:
        return {show(key): shown(run, item) for key, item in value.items()}
    return mapped(show, value)
