"""Solver runs whose histories were recorded with version 1.0.0.

Plain fp64 takes its elementary functions from the platform. Models that need them therefore run
in other arithmetics, and all data are exact.
"""

import hashlib
from fractions import Fraction
from itertools import groupby

from mpemu import Arithmetic
from mpemu.solvers import Function, Logistic, Objective, Regression, Residuals, minimize

NEAR, FAR = [2.9, 1.25, 0.5], [1, 5, 0]
LEVELS = "3.5 3.089 2.684 2.353 2.044 1.822 1.68 1.431 1.375 1.24 1.106 0.955 0.956 0.922"


def decay():
    y = LEVELS.split()
    data = {"t": [Fraction(i, 8) for i in range(len(y))], "y": y}
    return Regression("y = a*exp(-b*t) + c", data, ["a", "b", "c"], start=NEAR)


def saturation():
    data = {"x": [1, 2, 3, 5, 8, 13], "y": ["0.93", "1.52", "1.85", "2.41", "2.83", "3.31"]}
    return Regression("y = a*x/(b + x)", data, ["a", "b"], start=[3.5, 3])


def kowalik():
    x = [Fraction(4, n) for n in (1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 64)]
    y = [Fraction(n, 1000) for n in (196, 192, 171, 158, 86, 61, 47, 35, 31, 25, 23)]
    return Regression("y = a*(x*x + x*b)/(x*x + x*c + d)", {"x": x, "y": y}, ["a", "b", "c", "d"])


def meyer():
    y = [34950, 28800, 23790, 19740, 16450, 13760, 11550, 9733]
    return Regression("y = a*exp(b/(x + c))", {"x": range(50, 90, 5), "y": y}, ["a", "b", "c"])


def polynomial():
    x = [Fraction(i, 11) for i in range(12)]
    data = {"x": x, "y": [sum(v**k for k in range(5)) for v in x]}
    return Regression("y = a + x*(b + x*(c + x*(d + x*f)))", data, list("abcdf"), start=[0] * 5)


def line(model):
    data = {"x": [1, 2, 3, 4, 5], "y": ["2.1", "3.9", "6.2", "7.8", "10.1"]}
    return Regression(f"y = {model}", data, ["a", "b"], start=[1.7, 0.6])


def classes(**options):
    X = [[Fraction(i * 7 % 11 - 5, 4), Fraction(i * 5 % 13 - 6, 4)] for i in range(24)]
    return Logistic(X, [int(a + b + i % 3 > 1) for i, (a, b) in enumerate(X)], **options)


def objective(formula, *start):
    return Objective(formula, list("abcd"[: len(start)]), start=start)


def rosenbrock():
    return objective("100*(b - a*a)^2 + (1 - a)^2", -1.2, 1)


def run(problem, precision, x0=None, **options):
    """A call of `minimize` that is yet to be made."""
    return lambda: minimize(problem(), x0, precision=precision, **options)


def solve(formula, start, precision, **options):
    return run(lambda: objective(formula, *start), precision, **options)


MIXED = "fp128,fp64,fp32"
RUNS = {
    # Methods and linear solvers
    "newton": run(decay, MIXED),
    "newton-plain": run(decay, MIXED, safeguard=False),
    "newton-far": run(decay, "fp32", FAR),
    "newton-fp64": run(saturation, "fp64"),
    "newton-valley": run(rosenbrock, "fp32"),
    "newton-t200": run(saturation, "t200,t150,fp64"),
    "newton-hessian-stage": run(decay, "fp128,fp64,fp32,bf16"),
    "gauss-newton": run(decay, "fp32", FAR, method="gauss-newton"),
    "gauss-newton-plain": run(saturation, "fp64", method="gauss-newton", safeguard=False),
    "gauss-newton-far": run(kowalik, "fp32", [2.5, 3.9, 4.15, 3.9], method="gauss-newton"),
    "gn-k": run(decay, "fp32", method="gn-k"),
    "gn-k-shrink": run(saturation, "fp64", method="gn-k", k=0.8, shrink_k=True),
    "gn-k-tail": run(saturation, "fp64", method="gn-k", tail_precision="bf16", safeguard=False),
    "bfgs": run(rosenbrock, "fp32", method="bfgs"),
    "bfgs-plain": run(saturation, "fp64", method="bfgs", safeguard=False, maxiter=30),
    "bfgs-cg": run(saturation, "fp32", method="bfgs", linear="cg"),
    "adamw": run(saturation, "fp32", method="adamw", learning_rate=0.05, maxiter=40),
    "adamw-decay": run(classes, "bf16", method="adamw", weight_decay=0.1, maxiter=20),
    "cholesky": run(decay, "fp32", linear="cholesky"),
    "qr": run(decay, "fp32", linear="qr", method="gauss-newton"),
    "cg": run(saturation, "fp64", linear="cg", eta=0.1),
    "cg-plain": run(decay, "fp32", linear="cg", inner_maxiter=3, safeguard=False, maxiter=20),
    "cg-smart": run(decay, "fp32", FAR, linear="cg-smart", method="gauss-newton"),
    "cgls-k": run(saturation, "fp64", linear="cgls-k", method="gn-k"),
    "gmres-ir": run(saturation, "fp64,fp64,fp16", linear="gmres-ir"),
    "central": run(decay, "fp128,t40,t40", gradient="central"),
    "central-step": run(saturation, "fp32", gradient="central", difference_step=0.01),
    "subsample": run(classes, "fp32", subsample=0.5, seed=3),
    "subsample-plain": run(decay, "fp32", subsample=0.8, seed=1, safeguard=False, maxiter=15),
    # Kinds of problem
    "logistic": run(classes, "fp32"),
    "logistic-squared": run(lambda: classes(loss="squared"), "fp32", method="gauss-newton"),
    "function": run(
        lambda: Function(lambda p: (p[0] - 1) ** 2 + p[0] ** 4, 1, derivatives="differences"),
        "fp32",
        [2],
    ),
    "residuals": run(
        lambda: Residuals(lambda p: p * p[::-1] + p - 3, 2, derivatives="differences"),
        "fp32",
        [1, 2],
    ),
    # Arithmetics
    "fp16": run(decay, "fp16"),
    "bf16": run(decay, "bf16"),
    "bf16-far": run(decay, "bf16", FAR),
    "e4m3-solve": run(saturation, "fp32,fp32,e4m3"),
    "e5m2": run(saturation, "e5m2"),
    "coarse-gradient": run(decay, "fp16,t40,t40"),
    "directed": run(decay, "fp32:up,fp32:zero,fp32:down"),
    "accumulator": run(classes, Arithmetic("fp16", accumulate="fp32", summation="pairwise")),
    "stochastic": run(decay, "fp32:stochastic", FAR, seed=0),
    "stochastic-plain": run(decay, "bf16:stochastic", seed=1, safeguard=False),
    "stochastic-working": run(saturation, "fp32,bf16:stochastic,fp32", seed=2),
    "stochastic-implied-seed": run(saturation, Arithmetic("fp32:stochastic", seed=5)),
    "stochastic-tail": run(decay, "fp32", method="gn-k", tail_precision="bf16:stochastic", seed=4),
    "stochastic-saddle": solve("a^2 - b^2 + b^4", [0.3, 0], "fp32:stochastic", seed=6),
    "stochastic-raise": run(polynomial, "fp64,fp32:stochastic,bf16", seed=7, raise_precision=True),
    # Restarts and raised precisions
    "restart": run(meyer, "t40", [1, 4e5, 3e4]),
    "restart-no-minimum": run(meyer, "fp32", [3, 5e5, 2e4], maxiter=300),
    "restart-stochastic": run(meyer, "fp32:stochastic", [3, 5e5, 2e4], seed=8, maxiter=300),
    "raise-linear": run(polynomial, "fp64,fp32,bf16", raise_precision=True),
    "raise-plain": run(decay, "fp128,fp64,fp16", safeguard=False, raise_precision=["tf32", "fp64"]),
    "raise-overflow": solve("1e6*(a - 3e5)^2", [1e5], "fp16", raise_precision=True),
    "raise-working": solve("(a - 3e5)^2", [1e4], "fp64,fp16,fp32", raise_precision=True),
    # Ways of ending
    "saddle-left": solve("a^2 - b^2 + b^4", [0, 0], "fp32"),
    "saddle-left-bfgs": solve("a^2 - b^2 + b^4", [0.3, 0], "fp32", method="bfgs"),
    "saddle-plain": solve("a^2 - b^2 + b^4", [0.1, 0.1], "fp32", safeguard=False),
    "maximum-left": solve("cos(a) + 2*cos(b)", [0, 0], "fp32"),
    "kink": solve("a^2 - abs(a) + exp(b) - 2*b", [0, 1], "fp16"),
    "origin": solve("a^2 + a*b + b^2/3 + a^4", [0.7, -0.3], "fp32"),
    "origin-plain": solve("cosh(a) + cosh(a + b) - 2", [0.7, -0.3], "fp32", safeguard=False),
    "origin-coarse-solve": solve("cosh(a) + (a + b)^2", [1, 2], "t100,t60,t20"),
    "origin-step": solve("a^2 + a*b + b^2/3 + a^4", [0.7, -0.3], "t100,t60,t20"),
    "at-the-minimiser": run(rosenbrock, "fp64", [1, 1]),
    "large-parameter": solve("(a - 1e9)^2 + exp(b) - 2*b", [1e9, 5], "fp32"),
    "separable": run(lambda: Logistic([-2, -1, 1, 2], [0, 0, 1, 1], l2=0), "fp32"),
    "unbounded": solve("-a^2", [1], "fp32"),
    "infimum": solve("1 + exp(-a)", [1], "fp32"),
    "diverged": solve("sqrt(1 + a^2)", [3], "fp32", safeguard=False),
    "redundant": run(lambda: line("(a + b)*x"), "fp32"),
    "quartic": solve("(a - 1)^4 + (b - 2)^2", [0.7, 1.9], "fp32"),
    "stall-cancellation": solve("((a + 1e8) - 1e8 - 8)^2 + (b - 1)^2 + exp(b)", [5, 0], "fp32"),
    "slow-coarse-solve": run(polynomial, "fp64,fp32,bf16", maxiter=60),
    "stall-wrong-gradient": run(
        lambda: Function(
            lambda p: p @ p, 2, gradient=lambda p: 2 * p - 6, derivatives="differences"
        ),
        "fp32",
        [1, 1],
    ),
    "overflow-start": solve("exp(12*a)", [1], "fp16"),
    "overflow-solve": solve("1e6*(a - 3)^2", [1], "fp64,fp64,fp16", safeguard=False),
    "invalid-step": solve("a - log(a)", [5], "fp32", safeguard=False),
    "invalid-step-damped": solve("a - log(a)", [5], "fp32"),
    "negative-curvature": solve("cos(a)", [0.5], "fp32", linear="cholesky", safeguard=False),
    "maxiter": run(rosenbrock, "fp32", maxiter=3),
    "callback": run(decay, "fp32", FAR, callback=lambda entry: entry.index == 2),
    "plateau": run(decay, "fp32", maxiter=15, early_stop=False),
    "plateau-plain": run(decay, "bf16", maxiter=15, early_stop=False, safeguard=False),
}


def exact_iterates(result):
    """One line for each entry of the history, with x as exact ratios."""
    return [
        " ".join("{:x}/{:x}".format(*v.as_integer_ratio()) for v in entry.x)
        for entry in result.history
    ]


def digest(result, entries=None):
    """A hash of the first iterates, or of all."""
    return hashlib.sha256("\n".join(exact_iterates(result)[:entries]).encode()).hexdigest()[:16]


def summary(result):
    """What is recorded of a run."""
    kinds = [entry.kind for entry in result.history]
    return {
        "status": str(result.status),
        "kinds": " ".join(f"{kind}*{len(list(same))}" for kind, same in groupby(kinds)),
        "precisions": str(result.precisions),
        "x": " ".join(str(v) for v in result.x),
        "iterates": digest(result),
    }
