"""How strongly a formula's result responds to a change in each of its steps."""

from dataclasses import dataclass
from functools import cache

from mpmath import mpf

from mpemu._formula import OPERATIONS, Derivatives, Program, differentiate, single_operation
from mpemu.analysis._diagnostics.explain.reference import Reference


@dataclass(frozen=True)
class Sensitivity:
    """First derivatives of the result f by each step's value v, at the true values."""

    #: ∂f/∂v.
    slopes: dict[int, mpf]
    #: |v ∂f/∂v| / scale: the factor by which a relative error in v reaches the result.
    gains: dict[int, mpf]
    #: The steps that compute the same as this one, itself included. Unless rounding is random
    #: they commit the same error, which may cancel, as in (exp(x) - 1) / log(exp(x)).
    duplicates: dict[int, list[int]]
    #: |f|, which makes errors relative. Where f is 0 it is 1, and errors are absolute.
    scale: mpf
    #: The sum of the inputs' gains.
    condition: mpf


@cache
def _partials(op: str) -> Derivatives:
    program = single_operation(op, OPERATIONS[op].arity)
    return differentiate(Derivatives(program, ((),)), program.inputs)


def times(a: mpf, b: mpf) -> mpf:
    """Return a·b, in which 0·∞ and 0·NaN are 0, since an error of 0 has no effect."""
    return a * b if a and b else b if a else a


def find_sensitivity(program: Program, reference: Reference) -> Sensitivity:
    """Apply the chain rule from the result back to the inputs."""
    ctx, values, output = reference.context, reference.values, program.outputs[0]
    terms: dict[int, list[mpf]] = {index: [] for index in values}
    terms[output].append(ctx.one)
    slopes = {}
    for index in sorted(values, reverse=True):
        total, size = ctx.fsum(terms[index]), ctx.fsum(terms[index], absolute=True)
        # Terms that cancel exactly, as in sin² + cos², leave the reference's own rounding.
        slopes[index] = ctx.zero if abs(total) < ctx.ldexp(size, 16 - ctx.prec) < ctx.inf else total
        step = program.steps[index]
        if step.operands:
            partials = _partials(step.op)
            operands = {str(k): values[operand] for k, operand in enumerate(step.operands)}
            results = partials.program.run(reference.backend, operands)
            for (position,), partial in zip(partials.indices, results, strict=True):
                terms[step.operands[position]].append(times(slopes[index], partial))
    scale = abs(values[output]) or ctx.one
    gains = {index: abs(times(slopes[index], values[index])) / scale for index in values}
    inputs = (gains[index] for index in values if program.steps[index].op == "input")
    return Sensitivity(slopes, gains, _duplicates(program), scale, ctx.fsum(inputs))


def _duplicates(program: Program) -> dict[int, list[int]]:
    groups: dict[tuple[object, ...], list[int]] = {}
    duplicates: dict[int, list[int]] = {}
    for index, step in enumerate(program.steps):
        key = (step.op, step.value, *(duplicates[operand][0] for operand in step.operands))
        duplicates[index] = groups.setdefault(key, [])
        duplicates[index].append(index)
    return duplicates
