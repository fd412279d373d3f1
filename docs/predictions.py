"""Draw attained errors against three predictions: python predictions.py NIST_FOLDER OUT.png"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from mpemu.analysis import forecast, read_table, validate
from mpemu.solvers import Regression, minimize

titles = ("lim_acc", "lim_acc in scaled variables", "forecast, typical error")
points = []
for path in sorted(Path(sys.argv[1]).glob("*.dat")):
    table = read_table(path)
    problem = Regression(table.model, dict(table), parameters=list(table.certified))
    for t in (34, 40, 45):
        precision = (f"t{t}", "fp64", "fp64")
        told = forecast(problem, table.certified, precision)
        check = validate(problem, minimize(problem, table.starts[1], precision=precision))
        typical = np.linalg.norm(told.typical) / np.linalg.norm(check.x_star.astype(float))
        limits = [(form.lim_acc, form.error) for form in (check, check.scaled)]
        points.append([*limits, (typical, check.error)])

figure, panels = plt.subplots(
    1, 3, figsize=(10, 3.6), sharex=True, sharey=True, layout="constrained"
)
for axes, title, (predicted, attained) in zip(
    panels, titles, np.transpose(points, (1, 2, 0)), strict=True
):
    axes.loglog(predicted, attained, "o", color="#0072B2", markersize=4, alpha=0.7)
    axes.axline((1e-12, 1e-12), (1e-11, 1e-11), color="grey", label="attained = predicted")
    median = np.median(predicted / attained)
    axes.set_title(
        f"{title}\nmedian: {float(f'{median:.2g}'):,g} times the attained error", size=10
    )
    axes.set_xlabel("predicted relative error")
panels[0].set_ylabel("attained relative error")
panels[-1].legend(loc="lower right", frameon=False)
figure.savefig(sys.argv[2], dpi=110)
