"""NumPy, as an emulated program calls it."""

import inspect
import math
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from types import ModuleType

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._dispatch import HANDLERS, NEVER_ROUND, call_function, call_ufunc
from mpemu._dtype import DType, dtype_kind
from mpemu._engine.storage import DOUBLE
from mpemu._errors import UnsupportedError
from mpemu._programs.foreign import call_foreign, holds_floats, module_of, name_of
from mpemu._programs.standard import REPLACEMENTS, real, replaces
from mpemu._programs.values import (
    EMULATED,
    Call,
    Value,
    Values,
    is_complex,
    is_inexact,
    leaves,
    mapped,
)

# Without an emulated argument these compute nothing: their floats are constants or data.
_SOURCES = {
    *("zeros", "ones", "empty", "ndarray", "eye", "identity", "tri", "zeros_like", "ones_like"),
    *("empty_like", "loadtxt", "genfromtxt", "load", "fromfile", "frombuffer", "fromstring"),
    *("indices", "view"),
}
# These take a list of arrays first. For any other function a list is one array.
_OF_SEQUENCES = {
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block),
    *(np.select, np.choose, np.lexsort, np.linalg.multi_dot),
}
#: NumPy writes these in Python, on functions that are emulated, so they are rewritten in turn.
FROM_SOURCE: set[object] = {
    *(np.hanning, np.hamming, np.blackman, np.bartlett, np.fft.fftfreq, np.fft.rfftfreq),
    *(np.polyder, np.polyint, np.polyadd, np.polysub, np.piecewise, np.apply_over_axes),
}


def _is_dtype(value: Value) -> bool:
    is_scalar_type = isinstance(value, type) and issubclass(value, float | complex | np.inexact)
    return is_scalar_type or isinstance(value, np.dtype | DType)


def _operand(run: Values, value: Value) -> Value:
    """Return an argument in the format, with a list of numbers as an array."""
    if isinstance(value, list | tuple):
        if not any(map(is_inexact, leaves(value))):
            return value
        try:
            return run.array(value)
        except (ValueError, TypeError):
            return _each(run, value)
    if _is_dtype(value) and (kind := dtype_kind(value)) in "fc":
        return None if kind == "f" else complex
    value = run.number(value)
    is_other_array = not isinstance(value, EMULATED) and hasattr(type(value), "__array__")
    if is_other_array and holds_floats(value) and not isinstance(value, np.ma.MaskedArray):
        return run.array(value)
    return value


def _each(run: Values, values: Value) -> Value:
    if not isinstance(values, list | tuple):
        return _operand(run, values)
    items = [(_each if isinstance(x, list) and _is_nested(x) else _operand)(run, x) for x in values]
    return items if isinstance(values, list) else tuple(items)


def _is_nested(values: list[Value]) -> bool:
    return any(getattr(x, "ndim", 0) for x in values)


def call_numpy(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    """Call a function of NumPy's in the format, or else as foreign code."""
    if "dtype" in keywords and isinstance(keywords["dtype"], str):
        keywords["dtype"] = np.dtype(keywords["dtype"])
    owner = getattr(function, "__self__", None)
    ufunc = owner if isinstance(owner, np.ufunc) else function
    if ufunc not in HANDLERS and getattr(function, "__name__", "") not in _SOURCES:
        return _not_emulated(function, run, arguments, keywords)
    given = [(_each if function in _OF_SEQUENCES else _operand)(run, x) for x in arguments]
    named = {k: (_each if type(x) is tuple else _operand)(run, x) for k, x in keywords.items()}
    if any(isinstance(x, EMULATED) for x in leaves((given, named))):
        if function in NEVER_ROUND:
            # The result may be a view, through which a constant would be changed.
            given = [x.copy() if isinstance(x, EMULATED) and not x.ndim else x for x in given]
        try:
            result = _dispatched(function, run, given, named)
        except UnsupportedError as error:
            if "is not emulated" not in str(error):
                raise
            return call_foreign(
                run, function, arguments, keywords, "is not emulated with these arguments"
            )
        return mapped(run.number, result) if isinstance(result, np.ndarray) else result
    with np.errstate(all="ignore"):
        result = function(*mapped(run.exported, arguments), **mapped(run.exported, keywords))
    if not any(map(is_inexact, leaves(result))):
        return result
    if function.__name__ not in _SOURCES:
        # Integers gave floats, as in np.sqrt(2).
        return run.make(partial(_computed, function, given, named))
    if function.__name__ in ("empty", "empty_like", "ndarray") and "buffer" not in keywords:
        result = np.zeros_like(result)
    return mapped(lambda x: run.array(x) if is_inexact(x) else x, result)


def _dispatched(function: Call, run: Values, given: list[Value], named: dict[str, Value]) -> Value:
    """Call `function`, also where NumPy would not look at the argument that is emulated."""
    if function in (np.full_like, np.zeros_like, np.ones_like, np.empty_like):
        return function(*given, **named)
    plain = not any(isinstance(x, EMULATED) for x in leaves(given[:2]))
    if (
        plain
        and not isinstance(function, np.ufunc)
        and all(isinstance(x, Array) for x in leaves((given, named)) if isinstance(x, EMULATED))
    ):
        return _computed(function, given, named, run.arithmetic)
    return function(*given, **named)


def _computed(
    function: Call, given: list[Value], named: dict[str, Value], arithmetic: Arithmetic
) -> Value:
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc):
        return call_ufunc(arithmetic, owner, function.__name__, given, named)
    if isinstance(function, np.ufunc):
        return call_ufunc(arithmetic, function, "__call__", given, named)
    return call_function(arithmetic, function, given, named)


def _not_emulated(function: Call, run: Values, arguments: tuple, keywords: dict) -> Value:
    result = call_foreign(run, function, arguments, keywords)
    is_computed = not any(map(holds_floats, leaves((arguments, keywords))))
    if (
        is_computed
        and isinstance(result, (*EMULATED, float, tuple))
        and any(map(is_inexact, leaves(result)))
    ):
        run.left_format(name_of(function))
    return result


def method(run: Values, array: np.ndarray, name: str) -> Call | None:
    """Return what replaces a method of a plain array of integers, if that may give floats."""
    if name == "astype":
        return partial(_astype, np.astype, run, array)
    if name in ("mean", "std", "var", "dot", "sum", "cumsum", "prod", "clip"):
        return partial(call_numpy, getattr(np, name), run, array)
    return None


def _cast(run: Values, values: Value, dtype: Value, copy: bool | None = True) -> Value:
    """Return `values` as an array of the kind of `dtype`, or of their own if that is None."""
    if run.is_own(values) and not hasattr(values, "__array__") and hasattr(values, "__getitem__"):
        values = list(run.operand(values))
    values = run.number(list(values) if type(values).__name__ == "deque" else values)
    if dtype is None:
        items = list(leaves(values))
        is_numeric = all(map(_is_numeric, {type(x): x for x in items}.values()))
        if not (is_numeric and any(map(holds_floats, items))):
            plain = np.array(
                mapped(run.exported, values)
                if not is_numeric and any(isinstance(x, str) for x in items)
                else values,
                copy=copy,
            )
            return run.array(plain) if is_inexact(plain) else plain
    elif dtype_kind(dtype) == "O":
        return np.array(values, dtype, copy=copy)
    elif dtype_kind(dtype) not in "fc":
        if isinstance(values, EMULATED) and dtype_kind(dtype) in "iub":
            return values.astype(dtype)
        return np.array(mapped(run.exported, values), dtype, copy=copy or None)
    as_complex = dtype is not None and dtype_kind(dtype) == "c"
    if isinstance(values, EMULATED) and dtype is not None and is_complex(values) and not as_complex:
        return values.real.copy()  # type: ignore[union-attr]
    if (
        isinstance(values, EMULATED)
        and values.ndim
        and not copy
        and (is_complex(values) or not as_complex)
    ):
        return values
    return run.array(values, as_complex)


def _is_numeric(value: Value) -> bool:
    return isinstance(value, int | float | complex | range) or hasattr(type(value), "__array__")


@replaces(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray)
@replaces(np.asarray_chkfinite)
def _array(
    function: Call,
    run: Values,
    /,
    object: Value = None,
    dtype: Value = None,
    *rest: Value,
    **options: Value,
) -> Value:
    values = options.pop("a", object)
    result = _cast(run, values, dtype, options.get("copy", function is np.array or None))
    if not isinstance(result, EMULATED):
        return function(
            result, dtype, *rest, **options | ({"copy": None} if function is np.array else {})
        )
    least = int(function in (np.ascontiguousarray, np.asfortranarray))
    missing = options.get("ndmin", least) - result.ndim
    return result[(None,) * missing] if missing > 0 else result


@replaces(np.astype)
def _astype(
    function: Call, run: Values, x: Value, dtype: Value, *rest: Value, copy: bool = True, **_: Value
) -> Value:
    return _cast(run, x, dtype or float, copy or None)


@replaces(np.float16, np.float32, np.float64, np.longdouble, np.complex64, np.complex128)
def _scalar_type(function: Call, run: Values, x: Value = 0) -> Value:
    return real(run, x) if isinstance(x, str) else _cast(run, x, function)


@replaces(np.full)
def _full(
    function: Call, run: Values, shape: Value, fill_value: Value, dtype: Value = None, **_: Value
) -> Value:
    return np.broadcast_to(_cast(run, fill_value, dtype), shape).copy()


@replaces(np.full_like, np.zeros_like, np.ones_like, np.empty_like)
def _like(function: Call, run: Values, a: Value, /, *rest: Value, **options: Value) -> Value:
    if function is not np.full_like:
        rest = (int(function is np.ones_like), *rest)
    options = dict(zip(("fill_value", "dtype"), rest, strict=False)) | options
    a, dtype, shape = _cast(run, a, None, None), options.get("dtype"), options.get("shape")
    shape, dtype = a.shape if shape is None else shape, a.dtype if dtype is None else dtype
    return _full(np.full, run, shape, options["fill_value"], dtype)


@replaces(np.fromiter)
def _fromiter(function: Call, run: Values, iter: Value, dtype: Value, count: int = -1) -> Value:
    steps = range(count if count >= 0 else sys.maxsize)
    return _cast(run, [x for _, x in zip(steps, run.operand(iter), strict=False)], dtype)


@replaces(np.fromfunction)
def _fromfunction(
    _: Call,
    run: Values,
    /,
    function: Call,
    shape: Value,
    *,
    dtype: Value = float,
    **keywords: Value,
) -> Value:
    return run.callee(function)(*_cast(run, np.indices(shape), dtype), **keywords)


@replaces(np.arange)
def _arange(function: Call, run: Values, /, *arguments: Value, **keywords: Value) -> Value:
    """Literals count as they were written, so that the length is that of the plain program."""
    plain = function(*map(run.exported, arguments), **mapped(run.exported, keywords))
    if not is_inexact(plain):
        return plain
    given = dict(zip(("start", "stop", "step"), arguments, strict=False)) | keywords
    start = given.get("start", 0) if given.get("stop") is not None else 0
    ends = [run.original(x) for x in (start, 1 if given.get("step") is None else given["step"])]
    if any(isinstance(x, EMULATED) and not isinstance(x, Array) for x in ends):
        return real(run, start) + run.array(np.arange(len(plain))) * real(run, ends[1])
    first, step = (
        Fraction(*getattr(x, "as_integer_ratio", lambda x=x: (int(x), 1))()) for x in ends
    )
    if first.denominator == step.denominator == 1 and abs(plain).max(initial=0) < 2**53:
        return run.array(int(first) + np.arange(len(plain)) * int(step))
    return run.array([first + k * step for k in range(len(plain))])


@replaces(np.apply_along_axis)
def _apply_along_axis(
    function: Call, run: Values, func1d: Call, axis: int, arr: Value, *rest: Value, **named: Value
) -> Value:
    rows = np.moveaxis(_cast(run, arr, None, None), axis, -1)
    call, outer = run.callee(func1d), rows.shape[:-1]
    results = _cast(run, [call(rows[index], *rest, **named) for index in np.ndindex(outer)], None)
    inner = range(results.ndim - 1)
    results = results.reshape(outer + results.shape[1:])
    return np.moveaxis(
        results, [len(outer) + k for k in inner], [axis % rows.ndim + k for k in inner]
    )


def call_vectorized(
    vectorized: np.vectorize, run: Values, /, *given: Value, **named: Value
) -> Value:
    if vectorized.signature or vectorized.excluded:
        return call_foreign(run, vectorized, given, named)
    arrays = [_cast(run, x, None, None) for x in (*given, *named.values())]
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    call, results = run.callee(vectorized.pyfunc), []
    for items in zip(*(np.broadcast_to(x, shape).reshape(-1) for x in arrays), strict=True):
        results.append(
            call(*items[: len(given)], **dict(zip(named, items[len(given) :], strict=True)))
        )
    is_tuple = bool(results) and isinstance(results[0], tuple)
    columns = list(zip(*results, strict=True)) if is_tuple else [results]
    dtypes = vectorized.otypes or [None] * len(columns)
    outputs = tuple(
        _cast(run, list(x), t).reshape(shape) for x, t in zip(columns, dtypes, strict=True)
    )
    return outputs if is_tuple else outputs[0]


@replaces(np.ndenumerate)
def _ndenumerate(function: Call, run: Values, arr: Value) -> Value:
    array = _cast(run, arr, None, None)
    return ((index, array[index]) for index in np.ndindex(array.shape))


replaces(np.array2string, np.array_str, np.array_repr)(
    lambda function, run, *given, **named: function(*mapped(run.exported, given), **named)
)
REPLACEMENTS[np.isscalar] = lambda run, x: not x.ndim if isinstance(x, EMULATED) else np.isscalar(x)


@replaces(np.dtype, np.issubdtype, np.result_type, np.promote_types, np.can_cast, np.iinfo)
@replaces(np.vectorize, np.errstate, np.ndindex)
def _on_dtypes(function: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    return function(*map(run.exported, given), **named)


class Indexer:
    """Stands in for ``np.mgrid``, ``np.ogrid``, ``np.r_`` or ``np.c_``."""

    def __init__(self, run: Values, original: Value) -> None:
        self.run, self.original = run, original

    def _range(self, part: slice) -> Value:
        start = 0 if part.start is None else part.start
        if is_complex(part.step):
            count = int(abs(self.run.exported(part.step)))
            return self.run.callee(np.linspace)(start, part.stop, count)
        return _arange(np.arange, self.run, start, part.stop, 1 if part.step is None else part.step)

    def __getitem__(self, key: Value) -> Value:
        run, parts = self.run, key if isinstance(key, tuple) else (key,)
        if isinstance(parts[0], str):
            return call_foreign(run, self.original.__getitem__, (key,), {})
        arrays = [self._range(x) if isinstance(x, slice) else _cast(run, x, None) for x in parts]
        if any(map(is_inexact, arrays)):
            arrays = [x if is_inexact(x) else run.array(x) for x in arrays]
        if self.original is np.r_:
            return np.concatenate([np.atleast_1d(x) for x in arrays])
        if self.original is np.c_:
            return np.concatenate([x if x.ndim > 1 else x.reshape(-1, 1) for x in arrays], -1)
        if not isinstance(key, tuple):
            return arrays[0]
        grids = np.meshgrid(*arrays, indexing="ij", sparse=self.original is np.ogrid)
        return grids if self.original is np.ogrid else np.stack(grids)


def draw(generator_method: Call, run: Values, /, *given: Value, **named: Value) -> Value:
    """Draw at random. Elements are chosen by their indices, and so keep all their digits."""
    name = generator_method.__name__
    if named.get("p") is not None and (p := np.asarray(mapped(run.exported, named["p"]))).ndim == 1:
        # Rounded probabilities do not sum to 1 as closely as NumPy demands.
        named["p"] = p / p.sum() if abs(p.sum() - 1) <= len(p) * 2 * run.arithmetic.u else p
    if name not in ("shuffle", "permutation", "choice") or not given or named.get("axis"):
        return call_foreign(run, generator_method, given, named)
    if name == "shuffle" and isinstance(given[0], list):
        return generator_method(*given, **named)
    if not isinstance(x := _operand(run, given[0]), EMULATED):
        return call_foreign(run, generator_method, given, named)
    indices = np.arange(len(x))
    chosen = call_foreign(run, generator_method, (indices, *given[1:]), named)
    if name != "shuffle":
        return x[chosen]
    x[...] = x[indices]
    return None


def is_numpys(function: Value) -> bool:
    """Whether `function` is a function of NumPy's, or any ufunc, and not a method or a class."""
    if isinstance(function, np.ufunc) or function is np.ndarray:
        return True
    is_function = inspect.isroutine(function) or hasattr(function, "_implementation")
    is_method = not isinstance(getattr(function, "__self__", None), ModuleType | None)
    return module_of(function).partition(".")[0] == "numpy" and is_function and not is_method


def without_dtype(options: dict[str, Value]) -> dict[str, Value]:
    """Drop a floating ``dtype=``, since every such dtype means the format."""
    return {k: x for k, x in options.items() if k != "dtype" or dtype_kind(x) != "f"}


def is_draw(function: Value) -> bool:
    return module_of(function).startswith("numpy.random") and not isinstance(function, type)


def quotient(a: Value, b: Value, arithmetic: Arithmetic) -> Array:
    """Divide integers, or arrays of them, exactly and round once, as Python does."""
    from mpemu._engine.engine import move

    if np.ndim(a) == np.ndim(b) == 0 and b and (a or b > 0):
        return arithmetic.array(Fraction(int(a), int(b)))
    engine = arithmetic._engine
    a, b = (move(np.array(x, np.float64), DOUBLE, engine.storage) for x in (a, b))
    return wrap(arithmetic, engine.apply("divide", a, b, members=False))


class Limits:
    """The format's counterpart of ``np.finfo(float)`` or of ``sys.float_info``."""

    def __init__(self, run: Values, of_numpy: bool) -> None:
        fmt = run.arithmetic.format
        digits = int((fmt.t - 1) * math.log10(2))
        eps, two = Fraction(2) ** (1 - fmt.t), Fraction(2)
        self._run, self._name = run, fmt.name
        self._numbers: dict[str, Callable[[], Value]] = {
            **dict.fromkeys(("eps", "epsilon"), lambda: eps),
            **dict.fromkeys(("tiny", "smallest_normal"), lambda: fmt.tiny),
            "epsneg": lambda: eps / 2,
            "max": lambda: fmt.max,
            "min": lambda: -fmt.max if of_numpy else fmt.tiny,
            "smallest_subnormal": lambda: two ** (fmt.emin + (1 - fmt.t) * fmt.subnormals),
            "resolution": lambda: Fraction(1, 10**digits),
        }
        self.dtype, self.bits, self.radix, self.rounds = DType(run.arithmetic), fmt.bits, 2, 1
        self.precision = self.dig = digits
        self.mant_dig, self.nmant, self.nexp = fmt.t, fmt.t - 1, fmt.bits - fmt.t
        self.machep, self.negep, self.iexp = 1 - fmt.t, -fmt.t, self.nexp
        self.maxexp = self.max_exp = fmt.emax + 1
        self.minexp, self.min_exp = fmt.emin, fmt.emin + 1
        self.max_10_exp = int((fmt.emax + 1) * math.log10(2))
        self.min_10_exp = int(fmt.emin * math.log10(2))

    def __getattr__(self, name: str) -> Value:
        if name not in vars(self).get("_numbers", ()):
            raise AttributeError(f"the limits of a format have no attribute {name!r}")
        return self._run.array(self._numbers[name]())

    def __repr__(self) -> str:
        return f"<the limits of {self._name}>"


REPLACEMENTS[np.finfo] = lambda run, dtype: Limits(run, of_numpy=True)
