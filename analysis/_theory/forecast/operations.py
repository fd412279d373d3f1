"""The operations that a problem's gradient carries out, and the order of its sums."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from mpemu import Arithmetic
from mpemu._formula import OPERATIONS, Derivatives, Program, Step, differentiate, single_operation
from mpemu._types import ArrayLike
from mpemu.solvers import Objective, Regression


def gradient_program(problem: Regression | Objective, is_random: bool) -> Derivatives:
    """Return the program of the formula's first derivatives, with one step for each rounding.

    A regression's residual is the first output, with the index (). Steps that repeat an operation
    are merged, since they repeat its rounding error too. A random arithmetic rounds them apart,
    and evaluates the residual and the Jacobian apart; only the inputs are rounded once.
    """
    model = problem._definition().model
    assert model is not None
    steps: list[Step] = []
    places: dict[object, int] = {}
    outputs: dict[tuple[int, ...], int] = {}
    for order in (0, 1) if isinstance(problem, Regression) else (1,):
        program, indices = model.derivatives(order)
        moved: dict[int, int] = {}
        for index in sorted(program.last_uses()):
            step = program.steps[index]
            step = step._replace(operands=tuple(moved[operand] for operand in step.operands))
            key = (order, index) if is_random and step.op != "input" else step[:3]
            moved[index] = places.setdefault(key, len(steps))
            if moved[index] == len(steps):
                steps.append(step)
        outputs |= {i: moved[output] for i, output in zip(indices, program.outputs, strict=True)}
    merged = Program(tuple(steps), tuple(outputs.values()), model.program.source)
    return Derivatives(merged, tuple(outputs))


@cache
def partial_program(op: str, position: int) -> Program | None:
    """Return the program for an operation's derivative by one operand, or None if that is zero.

    Its first steps are the operands and then the result, so pass those as `known`.
    """
    program = single_operation(op, OPERATIONS[op].arity)
    found = differentiate(Derivatives(program, ((),)), [str(position)])
    return found.program if found.indices else None


def run_lengths(arithmetic: Arithmetic, count: int) -> Iterator[int]:
    """Yield how many terms are added from left to right, at each level of a sum of `count`."""
    length = {"pairwise": 2, "blocked": arithmetic.block_size}.get(arithmetic.summation, count)
    while count > 1:
        yield min(length, count)
        count = -(-count // length)
        length = 2 if arithmetic.summation == "pairwise" else count


def accumulator(arithmetic: Arithmetic) -> Arithmetic:
    """Return the arithmetic of the products and partial sums of a dot product."""
    return arithmetic.replace(format=arithmetic.accumulate or arithmetic.format)


def is_inexact(values: ArrayLike, arithmetic: Arithmetic) -> np.ndarray:
    """Return where exact numbers are not numbers of the arithmetic's format."""
    up, down = (Arithmetic(arithmetic.format, mode) for mode in ("up", "down"))
    return np.asarray(up.array(values) != up.array(down.array(values)))


def unmodelled(arithmetic: Arithmetic) -> str | None:
    """Name what makes an arithmetic's errors other than those of rounding each operation."""
    if arithmetic.flip:
        return "bit flips"
    return "a matrix unit" if arithmetic.matrix_unit else None
