"""A regression in plain float64, evaluated at many points at once."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np

from mpemu import Arithmetic
from mpemu._formula import Program
from mpemu._types import Real
from mpemu.solvers import Regression

# Added to the unit diagonal of the normal equations, so that equal columns can be solved for.
_RIDGE = 1e-14


def _elementwise(function: Callable[[float], float]) -> Callable[..., np.ndarray]:
    def value(x: float) -> float:
        try:
            return function(x)
        except (ValueError, OverflowError):
            return math.nan

    return np.vectorize(value, otypes=[float])


_NOT_IN_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    **{name: _elementwise(getattr(math, name)) for name in ("erf", "erfc", "gamma", "lgamma")},
    "digamma": _elementwise(lambda x: (math.lgamma(x * 1.00001) - math.lgamma(x)) / (1e-5 * x)),
    "fma": lambda a, b, c: a * b + c,
    "guarded_multiply": lambda a, b: np.where(a == 0, 0.0, a * b),
}


class FloatBackend:
    """Runs programs on NumPy's own arrays."""

    def constant(self, value: Fraction) -> np.ndarray:
        return _floats(value)

    def pi(self) -> np.ndarray:
        return np.array(math.pi)

    def apply(self, op: str, *operands: np.ndarray) -> np.ndarray:
        return (_NOT_IN_NUMPY.get(op) or getattr(np, op))(*operands)


def _floats(value: Real) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except OverflowError:
        return np.array(math.nan)


class Batch:
    """The residuals as a function of the parameters that are not `held`. Points are rows.

    Attributes
    ----------
    names : list of str
        The parameters, in the order of a point's entries.
    linear : ndarray of bool
        Marks a set of them in which the residuals are jointly linear.
    data : dict
        The columns, on a sample of the rows if there are over `most_rows`, and the constants.
    """

    def __init__(
        self,
        problem: Regression,
        held: Mapping[str, Real],
        most_rows: int,
        rng: np.random.Generator,
    ) -> None:
        model, fp64 = problem._definition().model, Arithmetic("fp64")
        assert model is not None
        self.program = model.program
        self.names = [name for name in problem.parameters if name not in held]
        y = np.asarray(problem.observed(np.ones(len(problem.parameters))))
        rows = _sample(y, most_rows, rng)
        self.n_rows = len(rows)
        columns = {name: np.asarray(data.rounded(fp64)) for name, data in model.data.items()}
        self.data = {name: v[rows] if v.ndim else v for name, v in columns.items()}
        self.data |= {name: _floats(value) for name, value in held.items()}
        program, indices = model.derivatives(1)
        self._steps = program.steps
        pairs = zip(indices, program.outputs, strict=True)
        self._partials = {problem.parameters[i]: output for (i,), output in pairs}
        linear: set[str] = set()
        for name in filter(self._partials.__contains__, self.names):
            if not {name, *linear} & set(self._derivatives([name]).inputs):
                linear.add(name)
        self.linear = np.array([name in linear for name in self.names])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self._run(self.program, points)[0]

    def step(
        self, points: np.ndarray, r: np.ndarray, moving: np.ndarray, damping: np.ndarray | float = 0
    ) -> np.ndarray:
        """Return `points` after a Levenberg-Marquardt step in the parameters marked `moving`."""
        moving = moving & [name in self._partials for name in self.names]
        if not moving.any():
            return points
        names = [name for name, moves in zip(self.names, moving, strict=True) if moves]
        Jt = np.stack(self._run(self._derivatives(names), points), axis=1)
        Jt[~np.isfinite(Jt)] = 0
        largest = np.abs(Jt).max(axis=2, keepdims=True) + np.finfo(float).tiny
        Jt /= largest
        normal = Jt @ Jt.transpose(0, 2, 1)
        i = np.arange(len(names))
        added = _RIDGE + np.multiply.outer(damping, ~self.linear[moving])
        normal[:, i, i] += added * np.maximum(normal[:, i, i], 1)
        moved = points.copy()
        moved[:, moving] -= (np.linalg.solve(normal, Jt @ r[..., None]) / largest)[..., 0]
        return moved

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Return `points` with the best values of the linear parameters."""
        points = np.where(self.linear, 0.0, points)
        return self.step(points, self.residuals(points), self.linear)

    def _derivatives(self, names: list[str]) -> Program:
        return Program(self._steps, tuple(self._partials[name] for name in names))

    def _run(self, program: Program, points: np.ndarray) -> list[np.ndarray]:
        inputs = self.data | dict(zip(self.names, points.T[..., None], strict=True))
        shape = len(points), self.n_rows
        return [np.broadcast_to(out, shape) for out in program.run(FloatBackend(), inputs)]


def _sample(y: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose rows, half of them by their distance from the median so as to keep a narrow peak."""
    if len(y) <= count:
        return np.arange(len(y))
    distance = np.nan_to_num(np.abs(y - np.median(y)), posinf=0)
    chances = np.square(distance / (distance.max() or 1))
    chances += chances.mean() or 1
    return rng.choice(len(y), count, replace=False, p=chances / chances.sum())
