"""Programs for the partial derivatives of a program, to any order.

The chain rule joins sympy's derivative of each operation along the program itself. A derivative
therefore reuses the formula's own intermediate values, and its length is a small multiple of the
formula's, however deep the nesting.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from mpemu._errors import InputError
from mpemu._formula.builder import Builder
from mpemu._formula.program import Program

#: The most applications of the chain rule for one order: each operation counts once for every
#: variable that it depends on.
MAX_CHAIN_TERMS = 500_000

_PIECEWISE_CONSTANT = frozenset({"sign", "floor", "ceil", "trunc", "rint"})
# Finite at 0 with an infinite slope. Where the operand does not move, as in sqrt(a*x) on a row
# with x = 0, the derivative is 0 and not 0·∞.
_STEEP_AT_ZERO = frozenset({"sqrt", "cbrt", "hypot"})
# These vanish faster than their operand's slope can grow, as in exp(-a/x) on a row with x = 0.
_FLAT_AT_INFINITY = frozenset({"exp", "exp2", "expm1", "erf"})


class Derivatives(NamedTuple):
    """All partial derivatives of one order.

    Output k of `program` is the derivative by the variables at the positions ``indices[k]``,
    which are in ascending order. Derivatives that are left out vanish identically.
    """

    program: Program
    indices: tuple[tuple[int, ...], ...]


def differentiate(lower: Derivatives, variables: Sequence[str]) -> Derivatives:
    """Return the derivatives of the next order; ``Derivatives(program, ((),))`` is order 0.

    The new program begins with the steps of the old, so results can be carried over by index.
    At a kink of abs, min or max the slope is the mean of those on either side.
    """
    program = lower.program
    builder = Builder(program)
    dependence = _dependence(program, variables)
    terms = sum(dependence[index].bit_count() for index in program.last_uses())
    if terms > MAX_CHAIN_TERMS:
        raise InputError(
            f"the formula's derivatives have {terms:,} terms, and the limit is "
            f"{MAX_CHAIN_TERMS:,}; use fewer parameters or a shorter formula"
        )
    outputs = {}
    for position in range(len(variables)):
        wanted = {
            (*index, position): output
            for index, output in zip(lower.indices, program.outputs, strict=True)
            if not index or index[-1] <= position
        }
        slopes: dict[int, int] = {}
        for step in _dependent_steps(program, list(wanted.values()), dependence, position):
            slope = _slope(builder, step, slopes)
            if slope is not None:
                slopes[step] = slope
        outputs.update({index: slopes[step] for index, step in wanted.items() if step in slopes})
    steps = tuple(builder.steps)
    return Derivatives(Program(steps, tuple(outputs.values()), program.source), tuple(outputs))


def _dependence(program: Program, variables: Sequence[str]) -> list[int]:
    """For each step, the set of variables that it depends on, as the bits of an integer."""
    bits = {name: 1 << position for position, name in enumerate(variables)}
    masks: list[int] = []
    for step in program.steps:
        mask = bits.get(step.value, 0) if step.op == "input" else 0
        for operand in step.operands:
            mask |= masks[operand]
        masks.append(mask)
    return masks


def _dependent_steps(
    program: Program, pending: list[int], dependence: Sequence[int], position: int
) -> list[int]:
    """The steps, in order, that lie between one variable and the steps in `pending`."""
    found: set[int] = set()
    while pending:
        index = pending.pop()
        if index not in found and dependence[index] >> position & 1:
            found.add(index)
            pending.extend(program.steps[index].operands)
    return sorted(found)


def _slope(builder: Builder, index: int, slopes: dict[int, int]) -> int | None:
    """Return the step for a step's derivative, given its operands'; None stands for zero."""
    step = builder.steps[index]
    builder.span = step.span
    if step.op == "input":
        return builder.constant(1)
    moving = [(k, slopes[operand]) for k, operand in enumerate(step.operands) if operand in slopes]
    if not moving or step.op in _PIECEWISE_CONSTANT:
        return None
    if step.op in ("divide", "reciprocal"):
        return _quotient_slope(builder, index, slopes)
    if step.op == "copysign":
        moving = [(k, slope) for k, slope in moving if k == 0]
    terms = [_chain_term(builder, index, position, slope) for position, slope in moving]
    return reduce(builder.add, terms) if terms else None


def _quotient_slope(builder: Builder, index: int, slopes: dict[int, int]) -> int:
    """q = a/b has q' = (a' - q b')/b. Unlike (a'b - ab')/b², it has no b² to overflow."""
    *numerator, denominator = builder.steps[index].operands
    terms = [slopes[a] for a in numerator if a in slopes]
    if denominator in slopes:
        terms.append(builder.negative(builder.guarded_multiply(index, slopes[denominator])))
    return builder.divide(reduce(builder.add, terms), denominator)


def _chain_term(builder: Builder, index: int, position: int, slope: int) -> int:
    """Return the step for (∂step/∂operand)·slope, where slope is the operand's derivative."""
    op, operands = builder.steps[index][:2]
    if op in ("add", "subtract"):
        return builder.negative(slope) if (op, position) == ("subtract", 1) else slope
    if op == "power":
        return _power_term(builder, index, position, slope)
    if op == "guarded_multiply":
        factors = (slope, operands[1]) if position == 0 else (operands[0], slope)
        return builder.guarded_multiply(*factors)
    if op == "copysign":
        signs = builder.step("sign", operands[0]), builder.step("sign", index)
        return builder.multiply(builder.multiply(*signs), slope)
    # Imported here because sympy takes long to load, and evaluating a formula does not need it.
    from mpemu._formula.partials import partial_derivative

    numerator, denominator = partial_derivative(builder, index, position)
    if op in _STEEP_AT_ZERO:
        return builder.guarded_multiply(slope, builder.divide(numerator, denominator))
    if op in _FLAT_AT_INFINITY:
        return builder.guarded_multiply(builder.divide(numerator, denominator), slope)
    return builder.divide(builder.multiply(numerator, slope), denominator)


def _power_term(builder: Builder, index: int, position: int, slope: int) -> int:
    """The terms b a^(b-1) a' and a^b log(a) b', in forms that hold at a = 0 too."""
    base, exponent = builder.steps[index].operands
    if position == 1:
        return builder.multiply(builder.guarded_multiply(index, builder.step("log", base)), slope)
    value = builder.value(exponent)
    if value is None:
        lowered = builder.step("subtract", exponent, builder.constant(1))
    else:
        lowered = builder.constant(value - 1)
    partial = builder.guarded_multiply(exponent, builder.power(base, lowered))
    if value is not None and value < 0:
        return builder.guarded_multiply(partial, slope)
    return builder.guarded_multiply(slope, partial)
