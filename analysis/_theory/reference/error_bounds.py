"""Running error bounds for the gradient and the Hessian of a regression."""

import numpy as np

from mpemu._formula import Program
from mpemu.analysis._theory.reference.balls import FP64, TINY, Ball, BallBackend, U, enclose
from mpemu.solvers import Regression

# Blocks of rows fit the cache, and hold at most about this many derivatives.
_BLOCK, _HELD = 8192, 2**22


def error_bounds(problem: Regression, x: Ball) -> tuple[np.ndarray, np.ndarray]:
    """Bound the errors of g and H, with pairwise sums in float64, as those of any point in x.

    Entries are infinite or NaN where there is no bound.
    """
    model, n = problem._definition().model, len(problem.parameters)
    assert model is not None
    levels = [model.derivatives(order) for order in range(3)]
    outputs = tuple(output for level in levels for output in level.program.outputs)
    program = Program(levels[-1].program.steps, outputs)
    places, split = [0, *(1 + i for (i,) in levels[1].indices)], 1 + len(levels[1].indices)
    point = dict(zip(problem.parameters, map(Ball, *x), strict=True))
    # The rounding errors of a product and of its sums, half of them for each factor.
    share = U * (problem.n_rows.bit_length() + 1) / 2
    # Of the inner products of r and the columns of J, and of r with the second derivatives.
    gram, curvature = np.zeros((n + 1, n + 1)), np.zeros(len(outputs) - split)
    length = min(_BLOCK, _HELD // len(outputs) + 1)
    with np.errstate(all="ignore"):
        data = {name: enclose(c.exact, c.rounded(FP64)) for name, c in model.data.items()}
        for first in range(0, problem.n_rows, length):
            rows = slice(first, first + length)
            block = {k: Ball(*(a[rows] if a.ndim else a for a in b)) for k, b in data.items()}
            sizes, errors = np.empty((2, len(outputs), min(length, problem.n_rows - first)))
            for k, (mid, radius) in enumerate(program.run(BallBackend(), block | point)):
                sizes[k] = abs(mid) + radius
                errors[k] = radius + share * sizes[k]
            gram[np.ix_(places, places)] += sizes[:split] @ errors[:split].T
            curvature += sizes[split:] @ errors[0] + errors[split:] @ sizes[0]
        gram += gram.T + TINY
    for (i, j), bound in zip(levels[2].indices, curvature, strict=True):
        gram[1 + i, 1 + j] = gram[1 + j, 1 + i] = gram[1 + i, 1 + j] + bound
    return gram[0, 1:], gram[1:, 1:]
