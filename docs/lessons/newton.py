"""Lesson 5. Newton's gradient decides where it ends, and its solve only how soon."""

import matplotlib.pyplot as plt
import numpy as np

from mpemu.analysis import validate
from mpemu.solvers import Logistic, minimize

STEPS = 14
# The gradient, working and linear precisions of each run.
RUNS = {
    "all in fp64": (("fp64", "fp64", "fp64"), "C3", "^"),
    "solve in bf16": (("fp64", "fp64", "bf16"), "C0", "o"),
    "gradient in fp32": (("fp32", "fp64", "fp64"), "C1", "s"),
    "gradient in bf16": (("bf16", "fp64", "fp64"), "C5", "D"),
}

rng = np.random.default_rng(0)
X = rng.standard_normal((100, 5))
y = X @ [1, -2, 0.5, 1, -1] + rng.logistic(size=100) > 0
problem = Logistic(X, y, l2=1e-3)

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
errors = {}
for name, (precision, color, marker) in RUNS.items():
    result = minimize(
        problem, precision=precision, safeguard=False, maxiter=STEPS, early_stop=False
    )
    errors[name] = np.array(validate(problem, result).errors, float)
    axes.semilogy(errors[name], color=color, marker=marker, markersize=4, label=name)
axes.set(xlabel="Newton step", ylabel="relative error in the parameters")
axes.set_title("Logistic regression, with one stage at a time made less precise")
axes.legend(loc="lower left")
figure.savefig("newton.png", dpi=110)
