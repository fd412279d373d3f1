"""A formula's error as one of its inputs runs over a range."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpemu import Arithmetic
from mpemu._errors import InputError
from mpemu._formula import Program
from mpemu._types import Real
from mpemu.analysis._diagnostics.explain.diagnosis import evaluate
from mpemu.analysis._diagnostics.explain.point import Point, assignments, read_value
from mpemu.analysis._diagnostics.explain.reference import find_reference
from mpemu.analysis._diagnostics.explain.roundings import Setting
from mpemu.analysis._diagnostics.explain.sensitivity import find_sensitivity
from mpemu.analysis._io.output.numbers import compact, significant

Range = str | Mapping[str, str | Sequence[Real]]

# A range whose ends are this many times apart is divided evenly in the logarithm.
_LOGARITHMIC = 100


@dataclass(frozen=True)
class Curve:
    """Errors across a range.

    Attributes
    ----------
    name : str
        The input that varies.
    values : tuple of str
        Its values, which are exact as written.
    logarithmic : bool
        Whether they are spaced evenly in the logarithm.
    condition : tuple of float
    errors, bounds : dict
        By format, the size of the relative error and its first-order bound. An error is ∞ where
        the computed value is not finite, and NaN where the exact one is 0 or undefined.
    """

    name: str
    values: tuple[str, ...]
    logarithmic: bool
    condition: tuple[float, ...]
    errors: dict[str, tuple[float, ...]]
    bounds: dict[str, tuple[float, ...]]

    def _worst(self, label: str) -> str:
        """The value at which the error in the format `label` is largest."""
        sizes = [error if error == error else -1 for error in self.errors[label]]
        return self.values[sizes.index(max(sizes))]


def find_setting(program: Program, point: Point, t: int) -> Setting:
    """Find the reference and the sensitivities for formats of up to `t` bits."""
    reference = find_reference(program, point, t)
    for index, step in enumerate(program.steps):
        if step.op == "input" and not reference.context.isfinite(reference.values[index]):
            raise InputError(f"the value of {step.value} is not a finite number")
    return Setting(program, point, reference, find_sensitivity(program, reference))


def read_range(over: Range) -> tuple[str, Sequence[Real]]:
    """Read ``"x=1:1e4"`` or ``{"x": (1, 1e4)}`` as a name and its two ends."""
    ranges = assignments(over, "over")
    if len(ranges) == 1:
        ((name, ends),) = ranges.items()
        ends = ends.split(":") if isinstance(ends, str) else ends
        if isinstance(ends, Sequence) and len(ends) == 2:
            return name, ends
    raise InputError("over takes one name and the two ends of its range, as in x=1:1e4")


def _grid(name: str, ends: Sequence[Real], count: int) -> tuple[list[str], bool]:
    programs = [read_value(name, end) for end in ends]
    low, high = (find_reference(end, {}, 128).values[end.outputs[0]] for end in programs)
    ctx = low.context
    if not all(1e-300 < abs(end) < 1e300 or end == 0 for end in (low, high)):
        raise InputError(
            f"the ends of the range of {name} must be 0 or from 1e-300 to 1e300 in size"
        )
    if not low < high:
        raise InputError(f"the range of {name} must run from a lower value to a higher one")
    logarithmic = low > 0 and high >= _LOGARITHMIC * low
    fractions = [ctx.mpf(k) / (count - 1) for k in range(count)]
    values = [
        low * (high / low) ** s if logarithmic else low * (1 - s) + high * s for s in fractions
    ]
    digits = 6 + max(0, int(ctx.log10(max(abs(low), abs(high)) / (high - low))))
    # The ends' own rounding must not turn a 0 in the middle into a tiny number.
    noise = 0 if logarithmic else ctx.ldexp(high - low, -100)
    return [significant(ctx.chop(x, noise) if noise else x, digits) for x in values], logarithmic


def find_curve(
    program: Program, point: Point, over: Range, count: int, arithmetics: dict[str, Arithmetic]
) -> Curve:
    """Evaluate the formula in each arithmetic at `count` values across the range `over`."""
    name, ends = read_range(over)
    values, logarithmic = _grid(name, ends, count)
    t = max(arithmetic.format.t for arithmetic in arithmetics.values())
    condition = []
    errors: dict[str, tuple[float, ...]] = dict.fromkeys(arithmetics, ())
    bounds = dict(errors)
    for value in values:
        setting = find_setting(program, point | {name: read_value(name, value)}, t)
        relative = setting.reference.context.isnormal(setting.exact)
        condition.append(compact(setting.sensitivity.condition) if relative else math.nan)
        for label, arithmetic in arithmetics.items():
            run = evaluate(setting, arithmetic)
            error = abs(run.error) if run.error == run.error else math.inf
            errors[label] += (error if relative else math.nan,)
            bounds[label] += (run.bound if relative else math.nan,)
    return Curve(name, tuple(values), logarithmic, tuple(condition), errors, bounds)
