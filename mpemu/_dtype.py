"""The dtype of an emulated array, and what other dtypes mean beside it."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np


class MakesArrays(Protocol):
    """What dtypes and dispatch need of an `Arithmetic`."""

    @property
    def name(self) -> str: ...

    @property
    def format(self) -> Any: ...

    def array(self, values: Any) -> Any: ...


_Arithmetic = TypeVar("_Arithmetic", bound=MakesArrays)


@dataclass(frozen=True, repr=False)
class DType:
    """An arithmetic in the place of a dtype.

    Plain NumPy refuses it, so ``np.zeros(n, x.dtype)`` cannot leave the format unnoticed.
    """

    arithmetic: MakesArrays

    kind = "f"
    name = property(lambda self: self.arithmetic.name)
    format = property(lambda self: self.arithmetic.format)
    type = property(lambda self: self.arithmetic.array, doc="Makes a scalar of this dtype.")
    itemsize = property(lambda self: -(-self.format.bits // 8), doc="The bytes of one encoding.")

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<emulated dtype {self.name}>"


def dtype_kind(dtype: object) -> str:
    """Return NumPy's letter for the kind of `dtype`: "f" for None and for the name of a format."""
    if dtype is None or (hasattr(dtype, "format") and not isinstance(dtype, str | type)):
        return getattr(dtype, "kind", "f")
    try:
        plain = np.dtype(dtype)
    except TypeError:
        return getattr(dtype, "kind", "f")
    # The floats of ml_dtypes have the kind of raw bytes.
    return "f" if "float" in plain.name else plain.kind


def arithmetic_for(own: _Arithmetic, dtype: Any) -> _Arithmetic:
    """Return the arithmetic that a floating `dtype` asks for, beside an array of `own`."""
    if dtype is None:
        return own
    make: Any = type(own)
    dtype = dtype.arithmetic if isinstance(dtype, DType) else dtype
    if isinstance(dtype, make):
        return own if dtype == own else dtype
    if isinstance(dtype, str) and dtype.lstrip("<=>") in ("float", *"edfg", "f2", "f4", "f8"):
        dtype = np.dtype(dtype)
    named = make(dtype)
    return own if named.name == named.format.name and named.format == own.format else named


#: Types that spare most operands the tests of `holds_complex`. `Array` adds itself.
NEVER_COMPLEX = {float, int, bool, str, type(None), slice, np.float64}


def holds_complex(value: object) -> bool:
    """Tell whether `value` is a complex number or array, or nested lists that hold one."""
    if type(value) in NEVER_COMPLEX:
        return False
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        return holds_complex(value.ravel().tolist()) if kind == "O" else kind == "c"
    if isinstance(value, (list, tuple)):
        return not NEVER_COMPLEX.issuperset(map(type, value)) and any(map(holds_complex, value))
    if isinstance(value, type):
        return False
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "is_complex", False):  # PyTorch's
        return True
    is_complex = getattr(dtype, "kind", None) == "c" or isinstance(value, complex)
    return is_complex or hasattr(value, "_mpc_")
