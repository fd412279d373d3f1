"""Run a program of derivatives so that only its outputs need to fit the format.

The program runs as any other. Rows on which a step left the range then run again from the inputs,
with the same precision and mode but a wider range, and are rounded into the format at the end. An
output keeps its first value unless the second shows it to be wrong.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._events import uncounted
from mpemu._format import MAX_EXPONENT, MAX_T, Format
from mpemu._formula.emulated import EmulatedBackend
from mpemu._formula.program import Program
from mpemu._formula.ranges import RangeCheck, spare_bits, wider_emax

# The most elements of outputs that are held at one time, which bounds the memory.
_HELD = 2**20
# An exponent gets this many more bits, so that its rounding error does not show in the power.
_EXPONENT_BITS = 16


def run_derivatives(
    program: Program,
    arithmetic: Arithmetic,
    inputs: Mapping[str, Array],
    check: RangeCheck,
    known: Mapping[int, Array] | None = None,
    reduce: Callable[[Array], Array] | None = None,
) -> list[Array]:
    """Return the outputs as `Program.run` does, from inputs that are columns or 0-d.

    `check` has the program's steps, and the marks of the run that gave `known`.
    """
    backend = EmulatedBackend(arithmetic)
    outputs = program.run(backend, inputs, observe=check, known=known, reduce=reduce)
    if not check.found:
        return outputs
    finite = not check.far.any() or all(np.isfinite(output).all() for output in outputs)
    rows = np.flatnonzero(check.marked if finite else check.marked | check.far)
    if not rows.size:
        return outputs
    # Random roundings would hide what the range did, so two runs to nearest are compared.
    deterministic = arithmetic
    if arithmetic.is_random:
        deterministic = Arithmetic(arithmetic.format, saturate=arithmetic.saturate)
        inputs = {name: _copy(deterministic, x) for name, x in inputs.items()}
    size = max(_HELD // len(check.marked), 1)
    for first in range(0, len(outputs), size):
        part = Program(program.steps, program.outputs[first : first + size])
        plain = outputs[first : first + size]
        with uncounted():
            if reduce or arithmetic.is_random:
                plain = part.run(EmulatedBackend(deterministic), inputs, known=known)
            right, wrong = _corrections(part, deterministic, inputs, plain, rows)
        for k in np.flatnonzero(wrong.any(axis=1)):
            output = _copy(deterministic, plain[k] if reduce else outputs[first + k])
            if output.ndim:
                output[rows[wrong[k]]] = right[k, wrong[k]]
            output = _copy(arithmetic, output if output.ndim else right[k, 0])
            outputs[first + k] = reduce(output) if reduce else output
    return outputs


def take(array: Array, rows: np.ndarray | None) -> Array:
    """Return some rows of a column. A 0-d array stands for every row."""
    return array if rows is None or array.ndim == 0 else array[rows]


def _copy(arithmetic: Arithmetic, x: Array) -> Array:
    """Copy into an arithmetic of the same format, with no random draw."""
    return wrap(arithmetic, x._stored.copy())


def _corrections(
    program: Program,
    arithmetic: Arithmetic,
    inputs: Mapping[str, Array],
    plain: list[Array],
    rows: np.ndarray,
) -> tuple[Array, np.ndarray]:
    """Return each output on `rows` as a wider range gives it, and where `plain` is wrong."""

    def run(backend: _WideBackend, rows: np.ndarray) -> Array:
        cast = backend.arithmetic.array
        outputs = program.run(backend, {name: cast(take(x, rows)) for name, x in inputs.items()})
        return _matrix(backend.arithmetic, outputs, len(rows))

    fmt, rounding = arithmetic.format, arithmetic.rounding
    values = run(_wide_backend(fmt.t, wider_emax(fmt), rounding), rows)
    wide, failed = values.arithmetic, ~np.isfinite(values).all(axis=0)
    if failed.any():
        widest = _wide_backend(fmt.t, MAX_EXPONENT, rounding)
        values[:, failed] = wide.array(run(widest, rows[failed]))
    right, first = (
        arithmetic.array(values),
        _matrix(arithmetic, [take(x, rows) for x in plain], len(rows)),
    )
    wrong = np.isfinite(values) & (right != first)
    if wrong.any():
        least = Fraction(2) ** (fmt.emin - fmt.t + 1)
        tolerance = abs(values) * Fraction(1, 2 ** (fmt.t - spare_bits(fmt))) + least
        wrong &= ~(abs(wide.array(first) - values) <= tolerance)
    return right, wrong


def _matrix(arithmetic: Arithmetic, outputs: list[Array], count: int) -> Array:
    matrix = arithmetic.zeros((len(outputs), count))
    for k, output in enumerate(outputs):
        matrix[k] = arithmetic.array(output)
    return matrix


class _WideBackend(EmulatedBackend):
    """Computes with t bits and a given range, except that exponents of powers keep more bits.

    An exponent is a constant, or a value less 1. Any other use of those rounds them to t bits.
    """

    def __init__(self, t: int, emax: int, rounding: str) -> None:
        super().__init__(Arithmetic(Format(t, emax), rounding))
        bits = min(max(t, 24) + _EXPONENT_BITS, MAX_T)
        self._fine = EmulatedBackend(Arithmetic(Format(bits, emax), rounding))

    def constant(self, value: Fraction) -> Array:
        return self._fine.constant(value)

    def apply(self, op: str, *operands: Array) -> Array:
        last = operands[-1]
        if op == "power" or (op == "subtract" and last.ndim == 0 and last == 1):
            result = self._fine.apply(op, *map(self._fine.arithmetic.array, operands))
            return self.arithmetic.array(result) if op == "power" else result
        own = self.arithmetic
        return super().apply(op, *(x if x.arithmetic is own else own.array(x) for x in operands))


_wide_backend = lru_cache(maxsize=32)(_WideBackend)
