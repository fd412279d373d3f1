"""The extension in which SciPy looks for the functions of `scipy.special`."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._dispatch import SPECIAL_HANDLERS
from mpemu._numpy.elementwise import emulated
from mpemu._types import ArrayLike


def _expit(x: Array) -> Array:
    small = np.exp(-abs(x))
    return np.where(x < 0, small, 1) / (1 + small)


def _logit(x: Array) -> Array:
    """log(x / (1 - x)), which near ½ would cancel."""
    near = abs(x - 0.5) < 0.25
    return np.where(near, 2 * np.arctanh(2 * x - 1), np.log(x / (1 - x)))


def _times_log(log: Callable[[Array], Array], x: Array, y: Array) -> Array:
    return x * log(np.where((x == 0) & ~np.isnan(y), 1, y))


def _rel_entr(x: Array, y: Array) -> Array:
    outside = ((x < 0) | (y < 0)) & ~np.isnan(x + y)
    return np.where(outside, np.inf, _times_log(np.log, x, x / np.where(x == 0, y + 1, y)))


_FORMULAS: dict[str, Callable[..., Array]] = {
    "expit": _expit,
    "logit": _logit,
    "xlogy": partial(_times_log, np.log),
    "xlog1py": partial(_times_log, np.log1p),
    "entr": lambda x: np.where(x < 0, -np.inf, -_times_log(np.log, x, x)),
    "rel_entr": _rel_entr,
}


@dataclass(frozen=True)
class Special:
    """Has every name, since SciPy would compute a missing function in float64 without a word."""

    arithmetic: Arithmetic

    def __getattr__(self, name: str) -> Callable[..., Array]:
        if name.startswith("__"):
            raise AttributeError(name)
        return partial(self._apply, name)

    def _apply(self, name: str, *operands: ArrayLike, **options: object) -> Array:
        if name in SPECIAL_HANDLERS:
            return SPECIAL_HANDLERS[name](self.arithmetic, *operands, **options)  # type: ignore[return-value]
        if name in _FORMULAS:
            return _FORMULAS[name](
                *(emulated(self.arithmetic, x, name) for x in operands), **options
            )
        message = f"scipy.special.{name} is not emulated: it runs in float64, and is then rounded"
        warnings.warn(message, UserWarning, stacklevel=3)
        function = getattr(sys.modules["scipy.special"], name)
        return self.arithmetic.array(function(*map(np.asarray, operands), **options))
