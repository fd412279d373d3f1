"""Find the operation that made a formula's result infinite or NaN."""

from collections.abc import Sequence

import numpy as np

from mpemu import Array
from mpemu._formula import OPERATIONS, EmulatedBackend, Program
from mpemu.solvers._problems.model import Model

_SUBJECTS = ("", "the derivative of ", "the second derivative of ")
_QUOTIENTS = frozenset({"divide", "reciprocal"})


def first_fault(model: Model, x: Array) -> tuple[str, int] | None:
    """Describe why the formula, or else one of its derivatives, is not finite at x.

    Returns
    -------
    (str, int) or None
        A clause such as "log(a*x) is undefined at -1", and the first row where it happens.
    """
    for order, subject in enumerate(_SUBJECTS):
        faulty = [~np.isfinite(result) for result in model.evaluate(x, order).values()]
        places = [(int(np.argmax(mask)), k) for k, mask in enumerate(faulty) if mask.any()]
        if places:
            (row, k), program = min(places), model.derivatives(order).program
            output = Program(program.steps, (program.outputs[k],), program.source)
            cause = _trace(output, model.inputs(x, np.array([row])), x)
            return (subject + cause, row) if cause else None
    return None


def _trace(program: Program, inputs: dict[str, Array], x: Array) -> str | None:
    """Follow the non-finite values on one row from an output back to where they began.

    The first such value in the program may be innocent: 1/(1 + exp(t)) survives its overflow.
    """
    values: dict[int, Array] = {}
    program.run(
        EmulatedBackend(x.arithmetic),
        inputs,
        observe=lambda index, _, result: values.update({index: result.reshape(())}),
    )
    origin, suspects = None, program.outputs
    while faulty := [index for index in suspects if not np.isfinite(values[index])]:
        origin = faulty[0]
        suspects = program.steps[origin].operands
    if origin is None:
        return None
    text = " ".join(program.text(origin).split()) or "the residual"
    text = text if len(text) <= 60 else text[:57] + "..."
    operands = [values[index] for index in suspects]
    return f"{text} {_what_happened(program.steps[origin].op, operands, values[origin])}"


def _what_happened(op: str, operands: Sequence[Array], result: Array) -> str:
    if not operands:
        return "overflows" if np.isinf(result) or op != "input" else "overflows or is NaN"
    where = f"at {', '.join(f'{operand:.6g}' for operand in operands)}"
    if (op in _QUOTIENTS and operands[-1] == 0) or (op == "power" and operands[0] == 0):
        return "divides by zero"
    if OPERATIONS[op].poles and operands[0] <= 0 and operands[0] == np.floor(operands[0]):
        return f"has a pole {where}"
    # A format without infinity overflows to NaN, so the result alone does not tell which it was.
    a, (low, high) = operands[0], OPERATIONS[op].domain
    if a < low or a > high or (op == "power" and a < 0 and operands[1] != np.floor(operands[1])):
        return f"is undefined {where}"
    return f"is infinite {where}" if a in (low, high) else f"overflows {where}"
