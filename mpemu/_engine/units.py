"""The matrix units of GPUs, as a table of parameters.

The figures are from F. A. Khattak and M. Mikaitis, "Accurate Models of NVIDIA Tensor Cores".
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mpemu._errors import InputError, switch, unknown_name, whole_number
from mpemu._format import Format
from mpemu._format_names import get_format
from mpemu._types import FormatLike

_FP16, _FP32 = get_format("fp16"), get_format("fp32")


@dataclass(frozen=True, init=False, repr=False)
class MatrixUnit:
    """How a matrix unit computes d = c + Σ aₖbₖ for one pair of formats.

    The exact products of a block and c are aligned to the largest exponent E, cut toward zero to
    multiples of 2^(E-F), and added exactly. Each block's result is the next one's c.

    Parameters
    ----------
    input, output
        The format of a and b, and that of c and d. Both must lie within fp32.
    terms
        The number of products in a block.
    fraction_bits
        F, the bits kept below 2^E.
    floor
        The least value of E, if there is one.
    t, rounding
        A block's sum is rounded to `t` bits, by default the output's, toward ``"zero"`` or to
        ``"nearest"``.
    through_fp16
        Whether the inputs count as fp16 numbers, and each 2·`terms` products form two blocks that
        take two products in turn. The first starts from 0, and c is added last, to nearest.
    """

    input: Format
    output: Format
    terms: int
    fraction_bits: int
    floor: int | None
    t: int
    rounding: str
    through_fp16: bool

    def __init__(
        self,
        input: FormatLike,
        output: FormatLike,
        terms: int,
        fraction_bits: int,
        floor: int | None = None,
        *,
        t: int | None = None,
        rounding: str = "zero",
        through_fp16: bool = False,
    ) -> None:
        source, target = get_format(input), get_format(output)
        for fmt in (source, target):
            if not fmt._within(_FP32):
                raise InputError(f"a matrix unit's formats must lie within fp32, unlike {fmt}")
        if not (target.infinity and target.signed_zero and target.subnormals and target.t > 1):
            raise InputError(f"a matrix unit's output must be an IEEE 754 format, unlike {target}")
        if rounding not in ("zero", "nearest"):
            raise InputError(f"a matrix unit rounds to 'zero' or 'nearest', not {rounding!r}")
        terms = whole_number("terms", terms, 1, 1024)
        if switch("through_fp16", through_fp16) and (terms % 2 or not source._within(_FP16)):
            raise InputError("through_fp16 needs an even number of terms, and inputs within fp16")
        vars(self).update(
            input=source,
            output=target,
            terms=terms,
            # Each term is below 2^(E+2), and float64 must hold their sum.
            fraction_bits=whole_number("fraction_bits", fraction_bits, 1, 51 - terms.bit_length()),
            floor=None if floor is None else whole_number("floor", floor, -300, 127),
            t=target.t if t is None else whole_number("t", t, 2, target.t),
            rounding=rounding,
            through_fp16=bool(through_fp16),
        )

    def __repr__(self) -> str:
        shown = (f"{k}={str(v) if isinstance(v, Format) else v!r}" for k, v in vars(self).items())
        return f"MatrixUnit({', '.join(shown)})"


Rows: TypeAlias = tuple[MatrixUnit, ...]
UnitLike: TypeAlias = str | MatrixUnit | Sequence[MatrixUnit]


def _wide_inputs(terms: int, fraction_bits: int, floor: int, fp16_floor: int) -> Rows:
    return (
        MatrixUnit("fp16", "fp32", terms, fraction_bits, floor),
        MatrixUnit("fp16", "fp16", terms, fraction_bits, fp16_floor, rounding="nearest"),
        MatrixUnit("bf16", "fp32", terms, fraction_bits, floor),
        MatrixUnit("tf32", "fp32", terms // 2, fraction_bits, floor),
    )


_FP8 = ("e4m3", "e5m2")
_AMPERE, _HOPPER = _wide_inputs(8, 24, -132, -20), _wide_inputs(16, 25, -133, -21)
_FP8_THROUGH_FP16 = tuple(
    MatrixUnit(fp8, "fp16", 16, 25, rounding="nearest", through_fp16=True) for fp8 in _FP8
)
_BUILT_IN: dict[str, Rows] = {
    "v100": (
        MatrixUnit("fp16", "fp32", 4, 23),
        MatrixUnit("fp16", "fp16", 4, 23, -19, rounding="nearest"),
    ),
    "a100": _AMPERE,
    "ada": (
        *_AMPERE,
        *(MatrixUnit(fp8, "fp32", 16, 13, -132, t=14) for fp8 in _FP8),
        *(MatrixUnit(fp8, "fp16", 16, 13, -20, rounding="nearest") for fp8 in _FP8),
    ),
    "h100": (
        *_HOPPER,
        *(MatrixUnit(fp8, "fp32", 32, 13, -133, t=14) for fp8 in _FP8),
        *_FP8_THROUGH_FP16,
    ),
    "b200": (
        *_HOPPER,
        *(MatrixUnit(fp8, "fp32", 16, 25, through_fp16=True) for fp8 in _FP8),
        *_FP8_THROUGH_FP16,
    ),
}
_ALIASES = {"volta": "v100", "ampere": "a100", "a2": "a100", "rtx1000": "ada", "l40s": "ada"}
_ALIASES |= {"hopper": "h100", "h200": "h100", "blackwell": "b200"}

# Users may add to this.
MATRIX_UNITS: dict[str, MatrixUnit | Sequence[MatrixUnit]] = dict(_BUILT_IN)


def get_unit(spec: UnitLike) -> str | Rows:
    """Return the name of a built-in unit, or else the parameters, which mean the same anywhere."""
    if isinstance(spec, str):
        plain = re.sub(r"[\s_-]", "", spec).lower()
        name = next((x for x in (spec, plain, _ALIASES.get(plain)) if x in MATRIX_UNITS), None)
        if name is None:
            raise unknown_name("matrix unit", spec, [*MATRIX_UNITS, *_ALIASES])
        if (spec := MATRIX_UNITS[name]) is _BUILT_IN.get(name):
            return name
    rows = tuple(spec) if isinstance(spec, list | tuple) else (spec,)
    units = tuple(row for row in rows if isinstance(row, MatrixUnit))
    if not rows or units != rows:
        raise InputError(f"a matrix unit is a name, a MatrixUnit or a list of them, not {spec!r}")
    if len({(unit.input, unit.output) for unit in units}) < len(units):
        raise InputError("the matrix unit has two sets of parameters for one pair of formats")
    return units


def unit_for(unit: str | Rows, source: Format, target: Format) -> MatrixUnit:
    """Return the parameters for a pair of formats. `unit` is a result of `get_unit`."""
    rows = _BUILT_IN[unit] if isinstance(unit, str) else unit
    for row in rows:
        if (row.input, row.output) == (source, target):
            return row
    name = f"the matrix unit {unit}" if isinstance(unit, str) else "the matrix unit"
    pairs = ", ".join(f"{row.input} -> {row.output}" for row in rows)
    raise InputError(f"{name} has no {source} input with {target} output; it has {pairs}")
