"""The rows of a fit with their fitted values and residuals, as CSV."""

from fractions import Fraction

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.analysis._io.output.text import csv_text
from mpemu.analysis._io.preparation.regression import FitInput


def residuals_csv(fit: FitInput, x: Array) -> str:
    """The model's columns, its right side at `x`, and the left side less that, without weights.

    Both are computed in at least 113 bits, so that a small residual has all its digits.
    """
    point = Arithmetic(x.format if x.format.t > 113 else "fp128").array(x)
    fitted = fit.problem.predict(point)
    results = {"fitted": fitted, "residual": fit.problem.observed(point) - fitted}
    header = [f"{name} (data)" if name in results else name for name in fit.columns]
    columns: list[list[object]] = [
        [float(cell) if isinstance(cell, Fraction) else cell for cell in column.tolist()]
        for column in fit.columns.values()
    ]
    for values in results.values():
        is_wide = x.format.t > 53
        columns.append(list(x.arithmetic.array(values)) if is_wide else np.asarray(values).tolist())
    return csv_text([*header, *results], zip(*columns, strict=True))
