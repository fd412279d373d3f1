"""The dtype and the limits of a format, in the place of those of float64."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mpemu._dtype import DType, dtype_kind
from mpemu._programs.standard import REPLACEMENTS
from mpemu._programs.values import (
    Value,
    Values,
)


@dataclass(frozen=True, eq=False, repr=False)
class ProgramDType(DType):
    """``x.dtype`` in a program. It equals every dtype of its kind, since all mean the format."""

    kind: str = "f"
    type = property(lambda self: np.complex128 if self.kind == "c" else np.float64)
    char = property(lambda self: np.dtype(self.type).char)

    def __eq__(self, other: object) -> bool:
        return other is not None and dtype_kind(other) == self.kind

    def __hash__(self) -> int:
        return hash(np.dtype(self.type))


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
