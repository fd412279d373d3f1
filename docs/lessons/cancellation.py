"""Lesson 1. A subtraction of close numbers exposes the errors that they already have."""

import matplotlib.pyplot as plt
import numpy as np

from mpemu import get_format
from mpemu.analysis import explain

FORMAT = "fp32"
FORMULAS = {"sqrt(x+1) - sqrt(x)": "o", "1/(sqrt(x+1) + sqrt(x))": "s"}

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
errors = {}
for formula, marker in FORMULAS.items():
    curve = explain(formula, format=FORMAT, over="x=1:1e8", points=160).curve
    x, errors[formula] = np.array(curve.values, float), np.array(curve.errors[FORMAT])
    (dots,) = axes.loglog(x, errors[formula], marker, markersize=3, label=formula)
    axes.loglog(x, curve.bounds[FORMAT], color=dots.get_color(), linewidth=1)
axes.plot([], [], color="black", linewidth=1, label="first-order bounds")
axes.axhline(get_format(FORMAT).u, color="black", linestyle=":", label="unit roundoff u")
axes.set(xlabel="x", ylabel="relative error", title=f"One function, two formulas, in {FORMAT}")
axes.legend(loc="upper left")
figure.savefig("cancellation.png", dpi=110)
