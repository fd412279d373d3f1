"""Lesson 3. A finite-difference step balances truncation error against rounding error."""

import matplotlib.pyplot as plt
import numpy as np

from mpemu import Arithmetic

FORMATS = {"fp16": ("C0", "o"), "fp32": ("C1", "s"), "fp64": ("C3", "^")}

plt.style.use("tableau-colorblind10")
figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
steps, errors = {}, {}
for name, (color, marker) in FORMATS.items():
    arithmetic = Arithmetic(name)
    # The derivative of exp at 50 points, with steps that are powers of two.
    x = arithmetic.array(np.linspace(0.5, 0.9, 50))[:, None]
    steps[name] = 2.0 ** -np.arange(arithmetic.format.t + 1)
    h = arithmetic.array(steps[name])
    quotients = {
        "forward": (np.exp(x + h) - np.exp(x)) / h,
        "central": (np.exp(x + h) - np.exp(x - h)) / (2 * h),
    }
    for axes, (kind, quotient), root in zip(panels, quotients.items(), (2, 3), strict=True):
        relative = np.asarray(quotient) / np.exp(np.asarray(x)) - 1
        errors[kind, name] = abs(relative).max(axis=0)
        style = {"color": color, "marker": marker, "markersize": 3, "label": name}
        axes.loglog(steps[name], errors[kind, name], **style)
        axes.axvline(arithmetic.u ** (1 / root), color=color, linestyle=":")
        axes.set(xlabel="step h", title=f"{kind} difference; dotted: $h = u^{{1/{root}}}$")
panels[0].set_ylabel("largest relative error in the derivative of exp")
panels[0].legend(loc="lower left")
figure.savefig("difference_step.png", dpi=110)
