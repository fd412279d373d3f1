"""The kinks of a formula's abs, min and max, and the smooth problem that has its minimum."""

import copy

import numpy as np

from mpemu import Array
from mpemu._formula import EmulatedBackend, Program
from mpemu._formula.builder import Builder
from mpemu._formula.inputs import exact_array
from mpemu.solvers._problems.base import Problem
from mpemu.solvers._problems.data import Data
from mpemu.solvers._problems.model import Model

# Each is a smooth function plus this multiple of max(z, 0), with z = a for abs(a), else z = a - b.
_MULTIPLES = {"absolute": 2, "maximum": 1, "minimum": -1}
_MOST_NAMES = 3


def kink_steps(problem: Problem) -> list[int]:
    """Return the steps of abs, min and max that depend on a parameter, if f is a formula."""
    if (model := problem._definition().model) is None:
        return []
    steps, varying = model.program.steps, set[int]()
    for index in sorted(model.program.last_uses()):
        if steps[index].value in model.parameters or varying.intersection(steps[index].operands):
            varying.add(index)
    return [index for index in sorted(varying) if steps[index].op in _MULTIPLES]


class Smoothed(Problem):
    """A formula with each max(z, 0) replaced by θz - ε(θ - s)²/2, where θ = clip(s + z/ε, 0, 1).

    That has a continuous slope θ. Where z = 0 and the multiplier s is the slope that balances the
    rest of f, the two problems have the same minimiser, for any small ε.

    References
    ----------
    D. P. Bertsekas, *Constrained Optimization and Lagrange Multiplier Methods*, 1982, section 3.3.
    """

    def __init__(self, problem: Problem, model: Model) -> None:
        self.parameters, self._rows = problem.parameters, problem._row_numbers
        self._original, self._kinks = model, kink_steps(problem)
        builder, new = Builder(Program((), ())), dict[int, int]()
        self._slopes: list[int] = []
        for index in sorted(model.program.last_uses()):
            op, operands, value, _ = model.program.steps[index]
            new[index] = builder.step(op, *(new[i] for i in operands), value=value)
            if index in self._kinks:
                new[index], slope = _smooth(builder, new[index], f"#{len(self._slopes)}")
                self._slopes.append(slope)
        program = Program(tuple(builder.steps), (new[model.program.outputs[0]],))
        self._model = Model(program, self.parameters, dict(model.data))
        self._problem = copy.copy(problem)
        vars(self._problem)["_model"] = self._model

    def value(self, x: Array) -> Array:
        return self._problem.value(x)

    def gradient(self, x: Array) -> Array:
        return self._problem.gradient(x)

    def hessian(self, x: Array) -> Array:
        return self._problem.hessian(x)

    def smooth_with(self, multipliers: list[Array], widths: list[Array]) -> None:
        """Set s and ε for each kink."""
        for name, values in (("s", multipliers), ("ε", widths)):
            for k, value in enumerate(values):
                self._model.data[f"{name}#{k}"] = Data(exact_array(value, name)[0])
        self._model.clear_cache()

    def switches(self, x: Array) -> list[Array]:
        """Return z for each kink: a column, or 0-d."""
        steps = self._original.program.steps
        pairs = (_results(self._original, steps[index].operands, x) for index in self._kinks)
        return [a - b[0] if b else a for a, *b in pairs]

    def slopes(self, x: Array) -> list[Array]:
        """Return θ for each kink."""
        return _results(self._model, tuple(self._slopes), x)

    def describe(self, marked: list[np.ndarray]) -> str:
        """Name the marked kinks and their rows, as the formula writes them; "" for none."""
        names = [
            " ".join(self._original.program.text(index).split())
            + (f" in row {self._rows[row]}" if np.ndim(mask) else "")
            for index, mask in zip(self._kinks, marked, strict=True)
            for row in np.flatnonzero(mask)
        ]
        if len(names) > _MOST_NAMES + 1:
            names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
        return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def _smooth(builder: Builder, index: int, label: str) -> tuple[int, int]:
    """Return steps for the smoothed operation and θ. Away from the kink they add exactly 0."""
    step, (op, operands, *_) = builder.step, builder.steps[index]
    zero, one, two = map(builder.constant, range(3))
    s, width = step("input", value=f"s{label}"), step("input", value=f"ε{label}")
    z = step("subtract", *operands) if len(operands) == 2 else operands[0]
    slope = step("minimum", step("maximum", step("add", s, step("divide", z, width)), zero), one)
    linear = step("subtract", step("multiply", slope, z), step("maximum", z, zero))
    square = step("multiply", width, step("square", step("subtract", slope, s)))
    change = step("subtract", linear, step("divide", square, two))
    return step("add", index, builder.multiply(builder.constant(_MULTIPLES[op]), change)), slope


def _results(model: Model, steps: tuple[int, ...], x: Array) -> list[Array]:
    return Program(model.program.steps, steps).run(EmulatedBackend(x.arithmetic), model.inputs(x))
