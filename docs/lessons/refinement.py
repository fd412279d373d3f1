"""Lesson 4. Iterative refinement gets an fp64 solution out of an fp16 factorisation."""

import matplotlib.pyplot as plt
import numpy as np

from mpemu import Arithmetic, linalg

ORDER, STEPS = 30, 25
CONDITIONS = {1e1: ("C0", "o"), 1e3: ("C1", "s"), 1e6: ("C3", "^")}
half, double, quad = Arithmetic("fp16"), Arithmetic("fp64"), Arithmetic("fp128")


def refine(A, b, residual):
    """Return the forward error after each step, with residuals in the arithmetic `residual`."""
    exact = linalg.solve(quad.array(A), quad.array(b))
    factors = linalg.lu_factor(half.array(A))  # the only O(n³) work
    x, errors = double.zeros(len(b)), []
    for _ in range(STEPS + 1):
        r = double.array(residual.array(b) - residual.array(A) @ residual.array(x))
        size = float(abs(r).max()) or 1.0  # unscaled, a small residual would underflow in fp16
        x = x + size * double.array(factors.solve(half.array(r / size)))
        errors.append(float(linalg.norm(quad.array(x) - exact) / linalg.norm(exact)))
    return errors


rng = np.random.default_rng(0)
U, V = (np.linalg.qr(rng.standard_normal((ORDER, ORDER)))[0] for _ in range(2))
b = rng.standard_normal(ORDER)

plt.style.use("tableau-colorblind10")
figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
errors = {}
for axes, residual in zip(panels, (double, quad), strict=True):
    for kappa, (color, marker) in CONDITIONS.items():
        A = U * np.geomspace(100, 100 / kappa, ORDER) @ V
        errors[residual.name, kappa] = history = refine(A, b, residual)
        label = f"$\\kappa(A) = 10^{np.log10(kappa):.0f}$"
        axes.semilogy(history, color=color, marker=marker, markersize=4, label=label)
    axes.axhline(double.u, color="black", linestyle=":", label="u of fp64")
    axes.set(xlabel="refinement step", title=f"LU in fp16, residual in {residual.name}")
panels[0].set(ylabel="relative error in x", ylim=(1e-18, 1e3))
panels[1].legend(loc="center right")
figure.savefig("refinement.png", dpi=110)
