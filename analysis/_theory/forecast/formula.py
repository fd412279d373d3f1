"""The backward sweep over the gradient of a `Regression` or an `Objective`."""

from collections.abc import Sequence

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._formula import OPERATIONS, EmulatedBackend
from mpemu.analysis._theory.forecast.budget import UNKNOWN, Budget, last_bits, split
from mpemu.analysis._theory.forecast.operations import (
    gradient_program,
    is_inexact,
    partial_program,
)
from mpemu.solvers import Objective, Regression

_SCALINGS = {"multiply": (0, 1), "guarded_multiply": (0, 1), "divide": (1,)}


class FormulaSweep:
    """The values of the gradient's program at x, and which of them `arithmetic` rounds.

    x is held in a wide arithmetic, which computes the values and the adjoints.
    """

    def __init__(self, problem: Regression | Objective, x: Array, arithmetic: Arithmetic) -> None:
        model = problem._definition().model
        assert model is not None
        self._model, self._arithmetic = model, arithmetic
        self._backend, self._rows = EmulatedBackend(x.arithmetic), max(problem.n_rows, 1)
        self._program, indices = gradient_program(problem, arithmetic.is_random)
        self._outputs = dict(zip(indices, self._program.outputs, strict=True))
        #: About how many adjoints a row of W has at one time.
        self.held = self._rows * (len(x) + 1)
        self._values: list[Array] = []
        # For each step and row: whether it is rounded, and whether it has any error at all.
        self._rounded: list[np.ndarray] = []
        self._inexact: list[np.ndarray] = []
        # The exponent of the last bit that the computed value can have.
        self._last: list[np.ndarray] = []
        self._program.run(self._backend, model.inputs(x), observe=self._record)

    def budget(self, W: Array) -> Budget:
        """Return the errors in W g, for some rows W of the inverse Hessian."""
        budget, steps = Budget(), self._program.steps
        slopes = {index[0]: step for index, step in self._outputs.items() if index}
        adjoints: dict[int, Array] = {}

        def send(step: int, adjoint: Array) -> None:
            if not self._values[step].ndim:  # a value that all rows share is one rounding
                adjoint = adjoint.sum(axis=1, keepdims=True)
            adjoints[step] = adjoints[step] + adjoint if step in adjoints else adjoint

        r = W.arithmetic.ones(1)
        if () in self._outputs:
            r, J = self._column(self._outputs[()]), W.arithmetic.zeros((W.shape[1], self._rows))
            last = np.zeros(J.shape, int)
            for i, step in slopes.items():
                J[i], last[i] = self._column(step), self._last[step] + self._last[self._outputs[()]]
            budget.add_dot("the sums over the rows", (J * r).T, W, self._arithmetic, last=last.T)
            send(self._outputs[()], W @ J)
        for i, step in slopes.items():
            send(step, W[:, i, None] * r)
        for index in reversed(range(len(steps))):
            if (adjoint := adjoints.pop(index, None)) is None:
                continue
            if self._rounded[index].any():
                values = np.where(self._rounded[index], self._values[index], 0).reshape(-1)
                source, last = self._source(index), self._last_unrounded(index)
                budget.add(source, values, adjoint, self._arithmetic, last)
            for position, operand in enumerate(steps[index].operands):
                if self._inexact[operand].any():
                    send(operand, adjoint * self._partial(index, position))
        return budget

    def _column(self, step: int) -> Array:
        return np.broadcast_to(self._values[step], (self._rows,))

    def _partial(self, index: int, position: int) -> Array | int:
        """A derivative that is not finite belongs to an exact operand, as in sqrt(a*0)."""
        step = self._program.steps[index]
        if (program := partial_program(step.op, position)) is None:
            return 0
        known = dict(enumerate(self._values[k] for k in (*step.operands, index)))
        (slope,) = program.run(self._backend, {}, known=known)
        finite = np.isfinite(slope)
        return slope if finite.all() else np.where(finite, slope, 0)

    def _record(self, index: int, operands: Sequence[Array], value: Array) -> None:
        step = self._program.steps[index]
        inherited = np.asarray(step.op == "input" and step.value not in self._model.data)
        for operand in step.operands:
            inherited = inherited | self._inexact[operand]
        rounded = self._is_rounded(index, operands, inherited)
        self._values.append(value)
        self._rounded.append(rounded)
        self._inexact.append(inherited | rounded)
        last = last_bits(value, self._arithmetic.format.t, ~self._inexact[index])
        self._last.append(np.maximum(last, self._last_unrounded(index)))

    def _last_unrounded(self, index: int) -> np.ndarray | int:
        """The exponent of the last bit of a step's result, before that is rounded."""
        step = self._program.steps[index]
        lasts = [self._last[operand] for operand in step.operands]
        if step.op in ("add", "subtract", "negative", "absolute"):
            return np.minimum(lasts[0], lasts[-1])
        is_product = step.op in ("multiply", "guarded_multiply", "square")
        return np.minimum(lasts[0] + lasts[-1], -UNKNOWN) if is_product else UNKNOWN

    def _is_rounded(
        self, index: int, operands: Sequence[Array], inherited: np.ndarray
    ) -> np.ndarray:
        step, arithmetic = self._program.steps[index], self._arithmetic
        if step.op == "input":  # The rounding of x is entered with its storage.
            data = self._model.data.get(step.value)
            return is_inexact(data.exact if data else 0, arithmetic)
        if not operands:
            return np.asarray(True) if step.op == "pi" else is_inexact(step.value, arithmetic)
        operation = OPERATIONS[step.op]
        rounded = np.asarray(not (operation.exact or operation.piecewise_constant))
        for k in _SCALINGS.get(step.op, ()):
            if not (inexact := self._inexact[step.operands[k]]).all():
                rounded = rounded & (inexact | (abs(split(operands[k])[0]) != 0.5))
        if rounded.any() and not inherited.all():
            up, down = (Arithmetic(arithmetic.format, mode) for mode in ("up", "down"))
            high, low = (
                EmulatedBackend(a).apply(step.op, *map(a.array, operands)) for a in (up, down)
            )
            rounded = rounded & (inherited | (high != up.array(low)))
        return np.asarray(rounded)

    def _source(self, index: int) -> str:
        step, text = self._program.steps[index], " ".join(self._program.text(index).split())
        if step.op == "input":
            return f"the {'data' if self._values[index].ndim else 'constant'} {step.value.strip()}"
        written = any((step.op, step.span) == (s.op, s.span) for s in self._model.program.steps)
        if not text:
            return "the residuals" if written else "the derivatives of the residuals"
        if not written:
            return f"the derivatives of {text}"
        return text if step.operands else f"the constant {text}"
