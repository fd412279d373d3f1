"""Run a formula in an arithmetic, and measure each rounding against the reference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpmath import MPContext, mpf

from mpemu import Arithmetic, Array
from mpemu._formula import OPERATIONS, EmulatedBackend, Program
from mpemu.analysis._diagnostics.explain.point import Point
from mpemu.analysis._diagnostics.explain.reference import Reference, find_number
from mpemu.analysis._diagnostics.explain.sensitivity import Sensitivity, times
from mpemu.analysis._io.output.numbers import compact

#: A factor of this size costs a digit, and is worth a remark.
NOTABLE = 10


@dataclass(frozen=True)
class Rounding:
    """One rounding: of an operation's result, or of an input or a constant.

    Attributes
    ----------
    operation : str
        NumPy's name for it, or "input", "constant" or "pi".
    expression : str
        The part of the formula that it computes.
    exact : mpf
        The exact result of the operation on its operands as they were computed.
    rounded : Array
        What the arithmetic made of that: exact·(1 + δ).
    delta : float
        δ in units of u.
    digits : float
        The correct digits of `rounded`, against the true value of `expression`; ∞ for no error.
    amplification : float
        The factor by which δ reaches the result, with that of any repetition of `expression`.
    contribution : float
        What this rounding adds to the result's error, to first order.
    bound : float
        Its part of the first-order bound.
    marks : tuple of str
        Any of "cancellation", "absorption", "overflow", "underflow", "invalid", "divide-by-zero".
    """

    operation: str
    expression: str
    exact: mpf
    rounded: Array
    delta: float
    digits: float
    amplification: float
    contribution: float
    bound: float
    marks: tuple[str, ...]
    _index: int = field(repr=False)


@dataclass(frozen=True)
class Setting:
    """A formula at a point, with all that is known of it before any format is chosen."""

    program: Program
    point: Point
    reference: Reference
    sensitivity: Sensitivity

    @property
    def exact(self) -> mpf:
        return self.reference.values[self.program.outputs[0]]

    def to_mpf(self, x: Array | float | mpf) -> mpf:
        """Return a scalar array, a float or a foreign mpf as a number of the reference."""
        return self.reference.context.mpf(x.to_mpmath() if isinstance(x, Array) else x)

    def correct_digits(self, computed: mpf, true: mpf) -> float:
        """Return -log₁₀ of the relative error, and no less than 0; NaN if there is no truth."""
        ctx = self.reference.context
        if computed == true or ctx.isnan(true):
            return math.inf if computed == true else math.nan
        if not abs(computed - true) < abs(true):
            return 0.0
        mantissa, exponent = ctx.frexp(abs((computed - true) / true))
        return -(math.log10(mantissa) + exponent * math.log10(2))


def measure(setting: Setting, arithmetic: Arithmetic) -> tuple[Array, list[Rounding]]:
    """Return the computed result, and the roundings in the order written, leaves included."""
    program = setting.program
    inputs = {name: _rounded(value, arithmetic) for name, value in setting.point.items()}
    roundings = []

    def observe(index: int, operands: Sequence[Array], result: Array) -> None:
        if not (operands and OPERATIONS[program.steps[index].op].exact):
            roundings.append(_rounding(setting, index, list(map(setting.to_mpf, operands)), result))

    return program.run(EmulatedBackend(arithmetic), inputs, observe=observe)[0], roundings


def _rounded(value: Program, arithmetic: Arithmetic) -> Array:
    first, *rest = value.steps
    is_number = first.op == "constant" and not rest
    return arithmetic.array(first.value if is_number else find_number(value, arithmetic.format.t))


def _rounding(setting: Setting, index: int, operands: list[mpf], result: Array) -> Rounding:
    ctx, sensitivity = setting.reference.context, setting.sensitivity
    op, true = setting.program.steps[index].op, setting.reference.values[index]
    rounded, fmt = setting.to_mpf(result), result.format
    exact = setting.reference.backend.apply(op, *operands) if operands else true
    if exact * rounded < 0:  # the sign came from a -0, which mpmath does not have
        exact = -exact
    error = ctx.zero if rounded == exact else rounded - exact
    u = ctx.ldexp(1, -fmt.t)
    worst = u if result.arithmetic.rounding.startswith("nearest") else 2 * u
    # Below the least normal number the spacing stops shrinking.
    floor = ctx.ldexp(1, fmt._least_exponent + fmt.t - 1) if 0 < abs(true) < fmt.tiny else 0
    largest_error = worst * max(abs(true), floor) if operands or error else ctx.zero
    slope = sensitivity.slopes[index] / sensitivity.scale
    duplicates = [index] if result.arithmetic.is_random else sensitivity.duplicates[index]
    joint = ctx.fsum(sensitivity.slopes[duplicate] for duplicate in duplicates) / sensitivity.scale
    return Rounding(
        operation=op,
        expression=setting.program.text(index),
        exact=exact,
        rounded=result,
        delta=compact(times(error, 1 / (exact * u) if exact else ctx.inf)),
        digits=setting.correct_digits(rounded, true),
        amplification=compact(abs(times(joint, true))),
        contribution=compact(times(slope, error)),
        bound=compact(abs(times(joint, largest_error)) / len(duplicates)),
        marks=(
            *_sum_marks(op, operands, exact, rounded, ctx),
            *_range_marks(operands, exact, rounded, worst, setting, result),
        ),
        _index=index,
    )


def _sum_marks(op: str, operands: list[mpf], exact: mpf, rounded: mpf, ctx: MPContext) -> list[str]:
    if op not in ("add", "subtract", "fma") or not all(map(ctx.isnormal, operands)):
        return []
    a = operands[0] * operands[1] if op == "fma" else operands[0]
    b = -operands[-1] if op == "subtract" else operands[-1]
    if NOTABLE * abs(exact) <= max(abs(a), abs(b)):
        return ["cancellation"]
    return ["absorption"] if rounded in (a, b) else []


def _range_marks(
    operands: list[mpf], exact: mpf, rounded: mpf, worst: mpf, setting: Setting, result: Array
) -> list[str]:
    ctx, fmt = setting.reference.context, result.format
    if ctx.isnan(exact):
        return [] if any(map(ctx.isnan, operands)) else ["invalid"]
    if ctx.isinf(exact):
        return ["divide-by-zero"] if all(map(ctx.isfinite, operands)) else []
    if not ctx.isfinite(rounded) or abs(exact) - fmt.max > ctx.ldexp(worst, fmt.emax):
        return ["overflow"]
    return ["underflow"] if abs(exact) < fmt.tiny and rounded != exact else []
