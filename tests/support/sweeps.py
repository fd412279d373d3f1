"""A small problem and a small grid, for the tests of sweeps."""

from mpemu.solvers import Regression

GRID = {
    "precisions": ["fp64,fp32,fp16|fp32", "t20"],
    "roundings": ["nearest", "stochastic"],
    "seeds": [1, 2, 3],
}
#: Three precisions, once to nearest and three times stochastically.
GRID_SIZE = 12


def decay(last="0.12", formula="y = a*exp(-b*x)"):
    data = {"x": [0, 1, 2, 3], "y": ["2.01", "0.79", "0.33", last]}
    return Regression(formula, data, start={"a": 2, "b": 1})
