"""Programs for the partial derivatives of a program, to any order.

The chain rule joins sympy's derivative of each operation along the program itself. A derivative
therefore reuses the formula's own intermediate values, and its length is a small multiple of the
formula's, however deep the nesting.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from mpemu._errors import InputError
from mpemu._formula.builder import Builder
from mpemu._formula.operations import OPERATIONS
from mpemu._formula.program import Program

#: The most applications of the chain rule for one order: each operation counts once for every
#: variable that it depends on.
MAX_CHAIN_TERMS = 500_000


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
    At a kink of abs, min or max the derivative is the mean of those on either side.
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
    outputs: dict[tuple[int, ...], int] = {}
    for position in range(len(variables)):
        wanted = {
            (*index, position): output
            for index, output in zip(lower.indices, program.outputs, strict=True)
            if not index or index[-1] <= position
        }
        tangents: dict[int, int] = {}
        for step in _dependent_steps(program, list(wanted.values()), dependence, position):
            tangent = _tangent(builder, step, tangents)
            if tangent is not None:
                tangents[step] = tangent
        outputs |= {index: tangents[step] for index, step in wanted.items() if step in tangents}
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


def _tangent(builder: Builder, index: int, tangents: dict[int, int]) -> int | None:
    """Return the step for a step's derivative, given its operands'; None stands for zero."""
    step = builder.steps[index]
    builder.span = step.span
    if step.op == "input":
        return builder.constant(1)
    active = [(k, tangents[a]) for k, a in enumerate(step.operands) if a in tangents]
    if not active or OPERATIONS[step.op].piecewise_constant:
        return None
    if step.op in ("divide", "reciprocal"):
        return _quotient_rule(builder, index, tangents)
    if step.op == "copysign":
        active = [(k, tangent) for k, tangent in active if k == 0]
    terms = [_chain_term(builder, index, position, tangent) for position, tangent in active]
    return reduce(builder.add, terms) if terms else None


def _quotient_rule(builder: Builder, index: int, tangents: dict[int, int]) -> int:
    """q = a/b has q' = (a' - q b')/b. Unlike (a'b - ab')/b², it has no b² to overflow."""
    *numerator, denominator = builder.steps[index].operands
    terms = [tangents[a] for a in numerator if a in tangents]
    if denominator in tangents:
        terms.append(builder.negative(builder.guarded_multiply(index, tangents[denominator])))
    return builder.divide(reduce(builder.add, terms), denominator)


def _chain_term(builder: Builder, index: int, position: int, tangent: int) -> int:
    """Return the step for (∂step/∂operand)·tangent, where tangent is the operand's derivative."""
    op, operands = builder.steps[index][:2]
    if op in ("add", "subtract"):
        return builder.negative(tangent) if (op, position) == ("subtract", 1) else tangent
    if op == "power":
        return _power_term(builder, index, position, tangent)
    if op == "guarded_multiply":
        factors = (tangent, operands[1]) if position == 0 else (operands[0], tangent)
        return builder.guarded_multiply(*factors)
    if op == "copysign":
        signs = builder.step("sign", operands[0]), builder.step("sign", index)
        return builder.multiply(builder.multiply(*signs), tangent)
    # Imported here because sympy takes long to load, and evaluating a formula does not need it.
    from mpemu._formula.partials import partial_derivative

    numerator, denominator = partial_derivative(builder, index, position)
    if OPERATIONS[op].steep_at_zero:
        # Where the operand is constant, as in sqrt(a*x) with x = 0, the result is 0 and not 0·∞.
        return builder.guarded_multiply(tangent, builder.divide(numerator, denominator))
    if OPERATIONS[op].flat_at_infinity:
        return builder.guarded_multiply(builder.divide(numerator, denominator), tangent)
    return builder.divide(builder.multiply(numerator, tangent), denominator)


def _power_term(builder: Builder, index: int, position: int, tangent: int) -> int:
    """The terms b a^(b-1) a' and a^b log(a) b', in forms that hold at a = 0 too."""
    base, exponent = builder.steps[index].operands
    if position == 1:
        return builder.multiply(builder.guarded_multiply(index, builder.step("log", base)), tangent)
    value = builder.value(exponent)
    partial = builder.guarded_multiply(exponent, builder.lowered_power(base, exponent))
    if value is not None and value < 0:
        return builder.guarded_multiply(partial, tangent)
    return builder.guarded_multiply(tangent, partial)
