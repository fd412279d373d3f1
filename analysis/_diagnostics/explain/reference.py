"""The true value of every step of a formula, at a precision that is raised until it suffices.

Two precisions that agree prove little: (1 + 1e-500) - 1 is 0 at 200 bits and at 400. So each
value carries a radius, found by moving each operand by its own, and the precision is raised until
every radius is negligible. A value that is truly 0, as in sin(pi), never gets there. At the last
precision, which is far above the spread of the formula's magnitudes, such a value is taken to be 0.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from mpmath import MPContext, libmp, mpf

from mpemu._errors import InputError
from mpemu._formula import MpmathBackend, Program, Step
from mpemu._multiprecision import context
from mpemu.analysis._diagnostics.explain.point import Point

MAX_BITS = 1 << 17
# The true values are good to this many bits more than the format has.
_SPARE_BITS = 96
_LEAST_LAST_BITS = 4096
# A long formula gets fewer than MAX_BITS, which bounds the time.
_MOST_BITS_TIMES_STEPS = 1 << 23


@dataclass(frozen=True)
class Reference:
    """The true `values` by step, as numbers of `backend`; NaN where `settled` is false."""

    values: dict[int, mpf]
    backend: MpmathBackend
    settled: bool

    @property
    def context(self) -> MPContext:
        return self.backend.context


class _Ball(NamedTuple):
    value: mpf
    radius: mpf


class _BallBackend:
    """Estimates how far each value may be off. With `snap`, it decides what cannot be told."""

    def __init__(self, bits: int, snap: bool) -> None:
        self.plain, self.snap = MpmathBackend(context(bits)), snap
        self.context = self.plain.context

    def constant(self, value: Fraction) -> _Ball:
        number, bottom = self.plain.constant(value), value.denominator
        exact = bottom & (bottom - 1) == 0 and value.numerator.bit_length() <= self.context.prec
        return _Ball(number, self.context.zero if exact else self._rounding_radius(number))

    def pi(self) -> _Ball:
        return _Ball(self.plain.pi(), self._rounding_radius(self.plain.pi()))

    def apply(self, op: str, *operands: _Ball) -> _Ball:
        ctx, centres = self.context, [operand.value for operand in operands]
        value = self.plain.apply(op, *centres)
        radius = self._rounding_radius(value)
        for k, (centre, distance) in enumerate(operands):
            if ctx.isinf(distance):
                return _Ball(value, distance)
            if distance:
                ends = (
                    [*centres[:k], centre + d, *centres[k + 1 :]] for d in (distance, -distance)
                )
                radius += max(self._distance(value, self.plain.apply(op, *end)) for end in ends)
        if self.snap and 0 < radius < ctx.ldexp(1, -ctx.prec // 4):
            # Every jump, pole and end of a domain that a number can hit lies at a multiple of ½.
            nearest = ctx.nint(2 * value) / 2
            if abs(value - nearest) <= radius:
                return _Ball(nearest, ctx.zero)
        return _Ball(value, radius)

    def _rounding_radius(self, value: mpf) -> mpf:
        ctx = self.context
        return ctx.ldexp(abs(value), 3 - ctx.prec) if ctx.isfinite(value) else ctx.zero

    def _distance(self, a: mpf, b: mpf) -> mpf:
        ctx = self.context
        if ctx.isfinite(a) and ctx.isfinite(b):
            return abs(a - b)
        return ctx.zero if a._mpf_ == b._mpf_ else ctx.inf


def find_reference(program: Program, point: Point, t: int) -> Reference:
    """Evaluate `program` at `point`, to many more than `t` bits in every step."""
    wanted = t + _SPARE_BITS
    bits, is_last, spread = 1 << (wanted + 32).bit_length(), False, 0
    most = min(
        MAX_BITS, max(_LEAST_LAST_BITS, 4 * bits, _MOST_BITS_TIMES_STEPS // len(program.steps))
    )
    while True:
        backend = _BallBackend(bits, snap=is_last and 2 * spread + wanted < bits)
        ctx, balls = backend.context, _run(program, point, backend)
        good = {index: _is_accurate(ball, wanted, ctx) for index, ball in balls.items()}
        if all(good.values()) or is_last:
            values = {i: ball.value if good[i] else ctx.nan for i, ball in balls.items()}
            return Reference(values, backend.plain, good[program.outputs[0]])
        sizes = [0, *(ctx.mag(x) for x, radius in balls.values() if radius < abs(x) < ctx.inf)]
        spread = max(sizes) - min(sizes)
        bits = min(4 * bits, most)
        is_last = bits >= min(most, max(_LEAST_LAST_BITS, 16 * (t + spread)))


def find_number(program: Program, t: int) -> mpf:
    """Return an mpf that rounds to `t` bits, in every mode, as a formula of numbers does.

    Being close is not enough: 1 + 2^-500 must round up. So the formula's distance from the nearest
    point at which a rounding can change is settled too.
    """
    output = program.outputs[0]
    reference = find_reference(program, {}, t)
    ctx, value = reference.context, reference.values[output]
    if ctx.isnormal(value) and abs(ctx.mag(value)) < MAX_BITS:
        near = ctx.fadd(value, 0, prec=t + 1)
        last = len(program.steps)
        constant = Step("constant", value=Fraction(*map(int, libmp.to_rational(near._mpf_))))
        steps = (*program.steps, constant, Step("subtract", (output, last)))
        reference = find_reference(Program(steps, (last + 1,)), {}, t)
        value = ctx.fadd(near, reference.values[last + 1], exact=True)
    if not reference.settled:
        raise InputError(f"the value of {program.source[:40]!r} cannot be settled")
    return value


def _run(program: Program, point: Point, backend: _BallBackend) -> dict[int, _Ball]:
    balls: dict[int, _Ball] = {}
    inputs = {name: value.run(backend, {})[0] for name, value in point.items()}
    program.run(backend, inputs, observe=lambda index, _, ball: balls.update({index: ball}))
    return balls


def _is_accurate(ball: _Ball, bits: int, ctx: MPContext) -> bool:
    if not ctx.isfinite(ball.value):
        return not ball.radius
    return ball.radius <= ctx.ldexp(abs(ball.value), -bits)
