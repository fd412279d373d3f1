"""Runs one operation down each of mpemu's paths and holds every result to the oracle."""

import dataclasses
from functools import partial

import numpy as np
from support.oracle import MODES, Rounder, assert_same, put

import mpemu
from mpemu._numpy.elementwise import special_function

BASIC = ("add", "subtract", "multiply", "divide", "sqrt", "fma")
UNARY = (
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan"),
    *("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("cbrt", "erf"),
)
BINARY = ("power", "arctan2", "hypot")

# Arrays of at least this size have kernels of their own.
LARGE = 5000


def function(name):
    if name in ("erfc", "gamma", "lgamma"):
        return partial(special_function, name)
    return getattr(mpemu if name in ("fma", "erf") else np, name)


def counted(events):
    return {kind: count for kind, count in dataclasses.asdict(events).items() if count}


def check(fmt, name, rows, modes=MODES, saturate=False, paths=("array",)):
    """Check the function `name` at each tuple of operands in `rows`.

    The paths are "array" (as given), "large", "small", "scalar", and "events", which runs inside
    `count_events` and checks the counts too.
    """
    rounder, run = Rounder(fmt, saturate), function(name)
    columns = list(zip(*rows, strict=True))
    plain = [put(mpemu.Arithmetic(fmt), column) for column in columns]
    if saturate:
        # A saturating arithmetic takes in no infinity.
        columns = [[rounder.exact(x)("nearest") for x in column] for column in columns]
    results = [rounder.operate(name, *row) for row in zip(*columns, strict=True)]
    for mode in modes:
        arithmetic = mpemu.Arithmetic(fmt, mode, saturate=saturate)
        operands = [arithmetic.array(x) for x in plain]
        rounder.events.clear()
        expected = [result(mode) for result in results]
        for path in paths:
            label = f"{name} in {arithmetic!r}, {path}"
            if path == "events":
                with mpemu.count_events() as events:
                    got = run(*operands)
                assert_same(got, expected, label, columns)
                assert counted(events) == dict(rounder.events), label
            else:
                got = _PATHS[path](run, operands)
                assert_same(got, expected[: got.size], label, columns)


def _large(run, operands):
    size = operands[0].size
    return run(*(np.tile(x, LARGE // size + 1) for x in operands))[-size:]


_PATHS = {
    "array": lambda run, operands: run(*operands),
    "large": _large,
    "small": lambda run, operands: np.concatenate(
        [run(*(x[at : at + 1000] for x in operands)) for at in range(0, operands[0].size, 1000)]
    ),
    "scalar": lambda run, operands: np.stack(
        [run(*(x[i] for x in operands)) for i in range(min(operands[0].size, 25))]
    ),
}
