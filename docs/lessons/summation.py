"""Lesson 2. A sum stagnates under rounding to nearest, and not under stochastic rounding."""

import matplotlib.pyplot as plt
import numpy as np

from mpemu import Arithmetic, get_format

FORMAT, TERMS, TRIALS = "fp16", 50_000, 20
WAYS = {
    "nearest": (Arithmetic(FORMAT), "o"),
    "stochastic": (Arithmetic(FORMAT, "stochastic", seed=0), "s"),
    "nearest, pairwise": (Arithmetic(FORMAT, summation="pairwise"), "^"),
}

# The terms are rounded beforehand, so that every error comes from an addition.
terms = np.asarray(Arithmetic(FORMAT).array(np.random.default_rng(0).random((TERMS, TRIALS))))
n = np.geomspace(10, TERMS, 25).astype(int)
exact = np.cumsum(terms, axis=0)[n - 1]
u = get_format(FORMAT).u

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
sums, errors = {}, {}
for (name, (arithmetic, marker)), color in zip(WAYS.items(), ("C0", "C1", "C3"), strict=True):
    values = arithmetic.array(terms)
    sums[name] = np.array([np.asarray(values[:count].sum(axis=0)) for count in n])
    errors[name] = np.mean(abs(sums[name] - exact) / exact, axis=1)
    style = {"marker": marker, "markersize": 4, "color": color, "label": name}
    left.loglog(n, sums[name][:, 0], **style)
    right.loglog(n, errors[name], **style)
right.loglog(n, n * u, "--", color="black", label="n·u")
right.loglog(n, np.sqrt(n) * u, ":", color="black", label="√n·u")
left.set(xlabel="number of terms n", ylabel="computed sum")
right.set(xlabel="number of terms n", ylabel=f"relative error, mean of {TRIALS} sums")
left.legend()
right.legend()
figure.suptitle(f"Adding random numbers from [0, 1) in {FORMAT}")
figure.savefig("summation.png", dpi=110)
