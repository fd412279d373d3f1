"""Objects that were pickled with version 1.0.0, and what is recorded of each.

That version could not pickle an `Explanation`, nor a `Result` with figures beyond float64.
"""

import linecache
import re
import tempfile
from collections.abc import Mapping
from contextlib import chdir
from dataclasses import is_dataclass
from enum import Enum
from html import unescape
from pathlib import Path

import numpy as np
from support.recorded_runs import RUNS, classes, line, objective, saturation, summary

import mpemu
from mpemu import Arithmetic, Array, Format, analysis, linalg, solvers
from mpemu.solvers import Precisions, Problem, Result, minimize, testproblems

MATRIX, VECTOR = [[4, 1, 0.5], [1, 3, 0.1], [0.5, 0.1, 2]], [1, 2, 3]
CSV = "x;y;kind\n1;0,5;a\n2;;b\n3;1,25;a\n"
LIBSVM = "1 1:0.5 3:2\n-1 2:1.5\n"
VARIANCE = "def variance(x):\n    m = x.mean()\n    return (x * x).mean() - m * m\n"


def bowl(p):
    return (p[0] - 1) * (p[0] - 1) + (p[1] - p[0] / 3) * (p[1] - p[0] / 3) + 1


def misfit(p):
    return p * p[::-1] + p - 3


def used(make):
    """Make the object and use it, so that it is pickled with whatever it caches."""

    def make_and_use():
        thing = make()
        behaviour(thing)
        return thing

    return make_and_use


def raised(function, *arguments):
    try:
        function(*arguments)
    except Exception as error:
        return error
    raise AssertionError(f"{function} raised nothing")


def events():
    with mpemu.count_events() as counted:
        Arithmetic("fp16").array([1e9, 1e-9, 1e-10])
    return counted


def system(precision="fp16"):
    return Array(MATRIX, precision), Array(VECTOR, precision)


def weighted():
    data = {"x": [1, 2, 3, 5, 8], "y": ["0.93", "1.52", None, "2.41", "2.83"]}
    options = {"weights": [1, 2, 1, 0.5, 1], "fixed": {"c": "0.1"}, "drop_missing": True}
    return solvers.Regression("y = a*x/(b + x) + c", data, start={"a": 3, "b": 3}, **options)


def validation(problem, precision="fp64,fp32,fp16", **options):
    return analysis.validate(problem, minimize(problem, precision=precision, **options))


def table(name, text):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path(name).write_text(text)
        return analysis.read_table(name)


def trace():
    # A trace holds the name of the function's file, which must not depend on the checkout.
    linecache.cache["variance.py"] = (0, None, VARIANCE.splitlines(True), "variance.py")
    exec(compile(VARIANCE, "variance.py", "exec"), namespace := {})
    return analysis.trace(namespace["variance"], np.array([100.0, 101.0, 102.5]))


_FRESH = {
    "format": lambda: Format(5, 7, -3, False, infinity=False, name="mine"),
    "arithmetic": lambda: Arithmetic("bf16", "up", accumulate="fp32", summation="pairwise"),
    "arithmetic-stochastic": lambda: Arithmetic("fp16:stochastic", seed=1, random_bits=6),
    "arithmetic-flip": lambda: Arithmetic("t80", seed=2, flip=0.3, fma=True, saturate=True),
    "precisions": lambda: Precisions("fp128", Arithmetic("fp32:stochastic", seed=3), "e4m3", "t9"),
    "lu": lambda: linalg.lu_factor(system()[0]),
    "cholesky": lambda: linalg.cholesky_factor(system("fp128")[0]),
    "qr": lambda: linalg.qr_factor(system()[0]),
    "objective": lambda: objective("exp(a) - 2*a + (b - a*pi/3)^2 + 0.1", 1, 2),
    "regression": saturation,
    "regression-weighted": weighted,
    "regression-of-table": lambda: solvers.Regression(
        "y = a*x", table("data.csv", CSV), start=[1], drop_missing=True
    ),
    "logistic": lambda: classes(l2="0.01"),
    "logistic-squared": lambda: classes(l2=0.125, loss="squared"),
    "function": lambda: solvers.Function(bowl, ["p", "q"], start=[2, 2]),
    "residuals": lambda: solvers.Residuals(misfit, 2, start=[1, 2]),
    "validation": lambda: validation(saturation()),
    "table": lambda: table("data.csv", CSV),
}
OBJECTS = {
    **_FRESH,
    **{f"{name}-used": used(make) for name, make in _FRESH.items()},
    "format-named": lambda: mpemu.get_format("e4m3"),
    "events": events,
    "mx": lambda: mpemu.quantize_mx(np.arange(-4, 4) / 3, "mxfp4", block_size=4),
    "qr-pair": lambda: linalg.qr(system()[0]),
    "status": lambda: solvers.Status.NO_MINIMUM,
    "linear-result": lambda: solvers.cg(*system()),
    "linear-result-gmres": lambda: solvers.gmres_ir(*system("fp32")),
    "iteration": lambda: RUNS["raise-overflow"]().history[0],
    "result": RUNS["central-step"],
    "result-raised": RUNS["raise-plain"],
    "result-stochastic": RUNS["stochastic-working"],
    "result-tail": RUNS["stochastic-tail"],
    "result-failed": RUNS["overflow-start"],
    "exponential": lambda: testproblems.exponential((0.5, 1), rows=6),
    "sine-polynomial": lambda: testproblems.sine_polynomial(rows=8, noise=0.01),
    "pseudo-huber": lambda: testproblems.pseudo_huber((2, 3), (1, 2)),
    "coupled-sine": lambda: testproblems.coupled_sine(rows=3),
    "linear-system": lambda: testproblems.linear_system(([1, 2], [1, 1]), rows=3),
    "validation-inexact": lambda: validation(classes(l2="0.01"), "fp32", linear="cg"),
    "validation-beyond-float64": lambda: validation(objective("(a - 0.1)^2", 3), "t1200"),
    "validation-singular": lambda: validation(line("(a + b)*x")),
    "certificate": lambda: analysis.certify(saturation(), RUNS["newton-fp64"]().x),
    "certificate-refused": lambda: analysis.certify(line("(a + b)*x"), [1, 1]),
    "advice": lambda: analysis.advise(saturation(), digits=5),
    "advice-refused": lambda: analysis.advise(saturation(), digits=12, formats=["fp16", "fp32"]),
    "table-libsvm": lambda: table("data.libsvm", LIBSVM),
    "sweep": lambda: analysis.sweep(saturation(), precisions=["fp32", "bf16"], workers=1),
    "trace": trace,
    "input-error": lambda: raised(Arithmetic, "fp17x"),
    "unsupported-error": lambda: raised(np.add, Array(1, "fp16"), Array(1, "bf16")),
    "linalg-error": lambda: raised(linalg.cholesky_factor, Array([[-1]], "fp16")),
    "column-error": lambda: raised(table("data.csv", CSV).find, "z"),
}


def plain(value):
    """A value as JSON holds it. A record becomes a dict of its public attributes."""
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, Array):
        return [repr(value.arithmetic), list(value.shape), *map(str, value.ravel())]
    if isinstance(value, Arithmetic | Format | Precisions | Enum):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_dataclass(value) or hasattr(value, "_fields"):
        return attributes(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)


def attributes(thing):
    values = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    return {name: plain(value) for name, value in values.items() if not callable(value)}


def words(text):
    """Text without its spacing and the rules of its tables, which are no part of a record."""
    return " ".join(re.sub(r"(?m)^[- ]+$", "", text).split())


def behaviour(thing):
    """Everything that the object shows, and what it computes."""
    found = {"class": type(thing).__name__, "attributes": attributes(thing)}
    if type(thing).__repr__ is not object.__repr__:
        found["text"] = words(str(thing))
    if hasattr(thing, "_repr_html_"):
        markup = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", thing._repr_html_())
        found["html"] = words(unescape(markup))
    if hasattr(thing, "to_dict"):
        found["json"] = plain(thing.to_dict())
    return found | {"computes": plain(_computed(thing))}


def _computed(thing):
    match thing:
        case Format():
            return Arithmetic(thing).array([0.1, 3.3, 1e9, 1e-9])
        case Arithmetic():
            x = thing.array(np.arange(1, 17) / 7)
            return [x * x / 3, x @ x]
        case Precisions():
            return [_computed(thing.working), summary(minimize(saturation(), precision=thing))]
        case linalg.LU() | linalg.Cholesky():
            return thing.solve(thing.L.arithmetic.array(VECTOR))
        case linalg.QR():
            return thing.solve(thing.R.arithmetic.array(VECTOR))
        case mpemu.MXArray():
            return np.asarray(thing)
        case Problem():
            return _solved(thing)
        case Result() if thing.names == ("a", "b"):
            check = analysis.validate(saturation(), thing)
            return [thing.gradient_at(saturation(), [3, 3]), _verdict(check)]
        case analysis.Validation():
            return thing.to_dict(history=True)
        case analysis.Table():
            labels = {name: thing.labels(name) for name in thing}
            return [labels, thing.select(list(thing)[:2], drop_missing=True)]
        case analysis.Sweep():
            return [thing.summary(), thing.select(precision="fp32,fp32,fp32").rows]
        case Exception():
            return [isinstance(thing, kind) for kind in (mpemu.MpemuError, ValueError, KeyError)]
    return None


def _solved(problem):
    result = minimize(problem, precision="fp32", maxiter=12)
    x = result.history[0].x
    found = {"run": summary(result), "check": _verdict(analysis.validate(problem, result))}
    found |= {"hessian": problem.hessian(x), "wide": problem.gradient(Array(x, "fp128"))}
    if isinstance(problem, solvers.Regression | solvers.Logistic):
        found["predicted"] = problem.predict(x)
    if not isinstance(problem, solvers.Function | solvers.Residuals):
        found["certified"] = analysis.certify(problem, result.x).certified
    return found


def _verdict(check):
    return [check.holds, check.limited_by, [f"{digits:.2f}" for digits in check.correct_digits]]
