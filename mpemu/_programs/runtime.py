"""What rewritten code calls: its operators, its items and its attributes."""

import numbers
import sys
from fractions import Fraction
from functools import partial
from itertools import chain, repeat
from types import (
    FunctionType,
    ModuleType,
)

import numpy as np

from mpemu._array import Array
from mpemu._errors import UnsupportedError
from mpemu._programs import arrays, creation, limits, objects
from mpemu._programs.callees import LRU_CACHE, Callees
from mpemu._programs.foreign import ForeignItems, call_foreign, holds_floats, module_of, shown
from mpemu._programs.objects import BINARY, Instance, Target
from mpemu._programs.rewrite import Nesting
from mpemu._programs.standard import Clock
from mpemu._programs.values import EMULATED, Value

_READY = (*EMULATED, int)
_COMMON = {Array, int, float, np.ndarray, np.float64}
_NUMBERS = (numbers.Number, list, tuple, range)
_UNCHANGED = {int, bool, str, list, tuple, range, type(None), np.int64, np.bool_, ModuleType}
_NO_INSTANCES = (FunctionType, type, numbers.Number, np.ndarray)
# An emulated value that is stored in an object of these must first become a float.
_TABLES = {"pandas", "scipy", "torch", "xarray", "h5py", "numpy"}
_IN_PLACE_OR_SHAPE = {"fill", "sort", "shape", "ndim", "size"}
_INDEXERS = {id(np.mgrid), id(np.ogrid), id(np.r_), id(np.c_)}
_ELEMENT_WISE = {i + name for name in ("add", "sub", "mul", "truediv", "pow") for i in ("", "i")}
_DIVISIONS = {"truediv", "itruediv", "floordiv", "ifloordiv", "mod", "imod"}


def _is_integral(value: Value) -> bool:
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "iub"
    return isinstance(value, int)


def _holds_objects(value: Value) -> bool:
    return type(value) is np.ndarray and value.dtype.kind == "O"


def _is_scalar_zero(x: Value, y: Value) -> bool:
    return all(isinstance(z, _READY) and not np.ndim(z) for z in (x, y)) and not y


class Runtime(Callees):
    """One run of a program in one arithmetic. `close` ends it."""

    def operand(self, value: Value) -> Value:
        kind = type(value)
        if kind in _UNCHANGED:
            return value
        if kind is Array and value.arithmetic is self.arithmetic and not self._native:
            return value
        if self.is_own(value) and not isinstance(value, _NO_INSTANCES):
            return Instance(self, value)
        return self.number(value)

    def compared(self, value: Value) -> Value:
        """An array that is compared with a list reads the arrays in it."""
        return self.current(value) if type(value) in (list, tuple) else self.operand(value)

    def unpacked(self, value: Value, nesting: Nesting) -> Value:
        """Return what is unpacked in the place of `value`."""
        items = self.operand(value)
        if not any(nesting):
            return items
        parts = zip(items, chain(nesting, repeat(())), strict=False)
        return (self.unpacked(x, inner) if inner else x for x, inner in parts)

    def iterated(self, value: Value, nesting: Nesting) -> Value:
        items = self.operand(value)
        return map(self.unpacked, items, repeat(nesting)) if nesting else items

    def pattern(self, kind: type) -> type:
        """Return a class that matches an emulated value if `kind` would match the plain one."""
        check = {"__instancecheck__": lambda _, value: self.callee(isinstance)(value, kind)}
        # A subclass of float passes the whole subject to a positional pattern, as float does.
        return type("Pattern", (type,), check)(kind.__name__, (float,) * (kind is float), {})

    def negated(self, value: Value) -> Value:
        return -self.operand(value)

    def indexed(self, value: Value) -> Value:
        if isinstance(value, EMULATED):
            return value if self.is_native() else self.number(value)
        if id(value) in _INDEXERS and not self.is_native():
            return creation.Indexer(self, value)
        if type(value) is np.ndarray:
            return ForeignItems(self, value) if value.dtype.names else self.number(value)
        value = self.operand(value)
        is_library = type(value).__module__.partition(".")[0] in _TABLES
        return ForeignItems(self, value) if is_library else self.keyed(value)

    def keyed(self, value: Value) -> Value:
        """Return a stand-in for a dictionary, in which a rounded float finds the plain one."""
        return objects.Keyed(self, value) if issubclass(type(value), dict) else value

    def owner(self, value: Value) -> Value:
        value = value if isinstance(value, EMULATED) and self.is_native() else self.operand(value)
        return objects.Reshaped(self, value) if isinstance(value, EMULATED) else value

    def target(self, value: Value) -> Target:
        return Target(self, value)

    def shown(self, value: Value) -> Value:
        return value if type(value) in (int, str) else shown(self, value)

    def attribute(self, value: Value, name: str) -> Value:
        kind = type(value)
        if kind in _UNCHANGED or isinstance(value, type):
            return getattr(value, name)
        if kind is LRU_CACHE and name.startswith("cache_"):
            return getattr(self.callee(value), name)
        if kind is super or self.is_own(value):
            return objects.get_attribute(self, value, name)
        if value is sys.float_info and not self.is_native():
            return getattr(limits.Limits(self, of_numpy=False), name)
        if not (isinstance(value, EMULATED) and name in _IN_PLACE_OR_SHAPE and self.is_native()):
            value = self.number(value)
        if name == "dtype" and isinstance(value, EMULATED):
            return limits.ProgramDType(self.arithmetic, value.dtype.kind)
        try:
            return getattr(value, name)
        except AttributeError:
            if not isinstance(value, EMULATED):
                raise
        if name == "flat":
            return value.reshape(-1)
        if name == "resize":
            raise UnsupportedError("an emulated array cannot be resized in place; use np.resize")
        # Such as `tofile` or `is_integer`.
        if value.ndim and callable(method := getattr(np.ndarray, name, None)):
            return lambda *given, **named: call_foreign(self, method, (value, *given), named)
        return getattr(self.plain(value) if value.ndim else self.plain(value)[()], name)

    def binary(self, name: str, a: Value, b: Value) -> Value:
        operate = BINARY[name]
        if type(a) is int and type(b) is int:
            if not name.endswith(("truediv", "pow")) or (b >= 0 and name.endswith("pow")):
                return operate(a, b)
        elif type(a) in _COMMON and type(b) in _COMMON and not (self._native or self._catching):
            own = self.arithmetic
            is_ready = type(a) is int or (type(a) is Array and a.arithmetic is own)
            if is_ready and (type(b) is int or (type(b) is Array and b.arithmetic is own)):
                return operate(a, b)
            return self._on_numbers(name, a, b)
        if self.is_own(a) or self.is_own(b):
            result = objects.operate(self, name, a, b)
            if result is not NotImplemented:
                return result
        if isinstance(a, str | bytes):
            return operate(a, self.shown(b) if name.endswith("mod") else b)
        if self.is_native():
            in_place = name.startswith("i") and isinstance(a, EMULATED) and a.ndim
            return operate(a if in_place else self.exported(a), self.exported(b))
        if type(a) is Clock and type(b) is Clock:
            return operate(a, b)
        return self._on_numbers(name, a, b)

    def _on_numbers(self, name: str, a: Value, b: Value) -> Value:
        x, y = self.number(a) if name[0] == "i" else self.read(a), self.read(b)
        result = self._operate(name, x, y)
        # After an update in place, the name still means the caller's array.
        return a if result is x else result

    def _operate(self, name: str, x: Value, y: Value) -> Value:
        operate = BINARY[name]
        if name in _DIVISIONS and self.catches(ZeroDivisionError) and _is_scalar_zero(x, y):
            raise ZeroDivisionError("division by zero")
        if isinstance(x, _READY) and isinstance(y, EMULATED if isinstance(x, int) else _READY):
            return operate(x, y)
        if _is_integral(x) and _is_integral(y):
            is_scalar = not isinstance(x, np.ndarray)
            if name == "truediv" or (name == "itruediv" and is_scalar):
                if type(x) is int and type(y) is int and not y:
                    raise ZeroDivisionError("division by zero")
                return self.make(partial(arrays.quotient, x, y))
            if name.endswith("pow") and type(x) is int and type(y) is int and y < 0:
                return self.array(Fraction(x) ** y)
        elif self._is_foreign(x, y) or self._is_foreign(y, x):
            return self._on_other_arrays(name, x, y)
        elif (_holds_objects(x) or _holds_objects(y)) and name in _ELEMENT_WISE:
            each = np.frompyfunc(partial(self.binary, name), 2, 1)
            out = x if name.startswith("i") and _holds_objects(x) else None
            return each(creation.as_objects(self, x), creation.as_objects(self, y), out=out)
        elif isinstance(x, EMULATED) or isinstance(y, EMULATED):
            x, y = objects.contents(self, (x, y))
        result = operate(x, y)
        # As from Fraction(1, 2) ** Fraction(1, 2), or a table of integers divided by one.
        if holds_floats(result) and not isinstance(result, EMULATED) and "time" not in module_of(x):
            self.left_format(f"the operator {name!r} of {type(x).__name__}")
        return result

    def _is_foreign(self, value: Value, other: Value) -> bool:
        """Whether `value` has operators of its own for floats, as a table or a duration has."""
        if isinstance(value, EMULATED) or holds_floats(value):
            return not isinstance(value, EMULATED)
        is_number = isinstance(value, _NUMBERS) or _is_integral(value) or self.is_own(value)
        is_duration = isinstance(value, np.timedelta64)
        return isinstance(other, EMULATED) and (
            is_duration or not (is_number or _holds_objects(value))
        )

    def _on_other_arrays(self, name: str, x: Value, y: Value) -> Value:
        """Apply an operator to another library's array, such as a table or a sparse matrix."""
        other = y if isinstance(x, (*EMULATED, int, np.ndarray)) else x

        def operate(a: Value, b: Value) -> Value:
            return BINARY[name](a, b)

        operate.__module__ = type(other).__module__
        operate.__qualname__ = f"{type(other).__name__}.__{name}__"
        return call_foreign(self, operate, (x, y), {})
