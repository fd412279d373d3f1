"""The partial derivatives of one element-wise operation, by the rules that formulas use."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from mpemu._array import Array
from mpemu._formula import OPERATIONS, Derivatives, Program, Step, differentiate
from mpemu._formula.ranges import RangeCheck
from mpemu._formula.wide_range import run_derivatives

#: By the positions of the operands, in ascending order. 1 and -1 are integers; zeros are left out.
Partials = dict[tuple[int, ...], Array | int]


@lru_cache(maxsize=256)
def _rule(
    op: str, varying: tuple[int, ...], order: int, exponent: Fraction | None
) -> tuple[Partials, Derivatives]:
    """Return the partials up to `order` that are ±1, and a program for the others."""
    steps = [Step("input", value=str(k)) for k in range(OPERATIONS[op].arity)]
    if exponent is not None:
        steps[1] = Step("constant", value=exponent)
    program = Program((*steps, Step(op, tuple(range(len(steps))))), (len(steps),))
    derivatives = Derivatives(program, ((),))
    units: Partials = {}
    others = {}
    for _ in range(order):
        derivatives = differentiate(derivatives, [str(k) for k in varying])
        program = derivatives.program
        for index, output in zip(derivatives.indices, program.outputs, strict=True):
            key, step = tuple(varying[k] for k in index), program.steps[output]
            if step.op == "constant" and step.value in (1, -1):
                units[key] = int(step.value)
            else:
                others[key] = output
    return units, Derivatives(Program(program.steps, tuple(others.values())), tuple(others))


def partials(
    op: str, operands: Sequence[Array], result: Array, varying: tuple[int, ...], order: int
) -> Partials:
    """Differentiate by the operands at the positions `varying`. All are vectors of one length."""
    exponent = None
    if op == "power" and varying == (0,) and np.isfinite(first := operands[1][0]):
        exponent = Fraction(*first.as_integer_ratio()) if (operands[1] == first).all() else None
    units, (program, keys) = _rule(op, varying, order, exponent)
    if not keys:
        return dict(units)
    arithmetic, inputs = result.arithmetic, {str(k): x for k, x in enumerate(operands)}
    check = RangeCheck(program.steps, arithmetic, len(result))
    outputs = run_derivatives(program, arithmetic, inputs, check, {len(operands): result})
    return units | dict(zip(keys, outputs, strict=True))
