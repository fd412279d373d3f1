"""Floating-point arithmetic of any width and range, with every operation rounded.

>>> import numpy as np, mpemu
>>> bf16 = mpemu.Arithmetic("bf16")
>>> np.sum(bf16.ones(1000))
Array(256.0, 'bf16')

`mpemu.solvers` runs mixed-precision Newton methods on these arrays, and `mpemu.analysis` tells
what accuracy they can attain.
"""

from mpemu import _startup  # noqa: F401  (first, to cover the imports that follow)

# isort: split
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from mpemu import _array_api, _moved, linalg  # noqa: F401  (the first two install themselves)
from mpemu._arithmetic import Arithmetic, chop, get_arithmetic
from mpemu._array import Array
from mpemu._complex.array import ComplexArray
from mpemu._encoding import decode, encode
from mpemu._engine.units import MATRIX_UNITS, MatrixUnit
from mpemu._errors import InputError, MpemuError, UnsupportedError
from mpemu._events import Events, count_events
from mpemu._format import Format
from mpemu._format_names import FORMATS, get_format
from mpemu._mma import mma
from mpemu._mx import MXArray, quantize_mx, quantize_nvfp4
from mpemu._numpy.elementwise import erf, fma
from mpemu._programs.callees import native
from mpemu._programs.emulate import emulate
from mpemu._rounding import ROUNDINGS
from mpemu._saving import load, save
from mpemu._threads import get_num_threads, set_num_threads
from mpemu._types import ArithmeticLike, ArrayLike, FormatLike

__version__ = "1.0.0"

__all__ = [
    "FORMATS",
    "MATRIX_UNITS",
    "ROUNDINGS",
    "Arithmetic",
    "ArithmeticLike",
    "Array",
    "ArrayLike",
    "ComplexArray",
    "Events",
    "Format",
    "FormatLike",
    "InputError",
    "MXArray",
    "MatrixUnit",
    "MpemuError",
    "UnsupportedError",
    "chop",
    "count_events",
    "decode",
    "emulate",
    "encode",
    "erf",
    "fma",
    "get_arithmetic",
    "get_format",
    "get_num_threads",
    "linalg",
    "load",
    "mma",
    "native",
    "quantize_mx",
    "quantize_nvfp4",
    "save",
    "set_num_threads",
]


def __getattr__(name: str) -> _ModuleType:
    """Import `mpemu.torch`, and PyTorch with it, at its first use."""
    if name == "torch":
        return _import_module("mpemu.torch")
    raise AttributeError(f"module 'mpemu' has no attribute {name!r}")
