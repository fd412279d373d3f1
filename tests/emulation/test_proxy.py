"""A minimal subclass of `Proxy` behaves as the array that it holds."""

import copy

import numpy as np
import pytest

import mpemu
from mpemu._dispatch import NEVER_ROUND
from mpemu._proxy import Proxy


class Box(Proxy):
    def __init__(self, array):
        self.array = array

    shape = property(lambda self: self.array.shape)

    def __getitem__(self, key):
        return Box(self.array[key])

    def __setitem__(self, key, value):
        self.array[key] = unboxed(value)

    def _ufunc(self, ufunc, method, inputs, options):
        return self._function(getattr(ufunc, method), inputs, options)

    def _function(self, function, arguments, options):
        result = function(*map(unboxed, arguments), **options)
        return tuple(map(Box, result)) if isinstance(result, tuple) else Box(result)


def unboxed(value):
    return value.array if isinstance(value, Box) else value


def matrix():
    return mpemu.Arithmetic("bf16").array([[0.3, -1.7, 0.1], [2.9, 0.7, 1e-3]])


@pytest.mark.parametrize(
    "code",
    [
        *("1 / x - x**2", "matrix() * x", "x @ x.mT", "x.var(1, ddof=1)", "x.argmax(0)"),
        *("x.reshape(3, 2)", "x.reshape((3, 2), order='F')", "x.reshape(-1)", "x.flatten('F')"),
        *("x.transpose()", "x.transpose(0, 1)", "x.transpose((1, 0))", "x.clip(0)", "list(x)[1]"),
        *("x.clip(max=1)", "(x.sort(), x)[1]", "(x.fill(0.1), x)[1]", "(len(x), x.ndim, x.size)"),
        *("(x.sum(0, out=x[0]), x)[1]", "(np.divmod(x[0], 0.5, out=(x[0], x[1])), x)[1]"),
        *("(x.flatten().fill(0), copy.copy(x).fill(0), copy.deepcopy(x).fill(0), x)[3]",),
    ],
)
def test_operators_methods_and_out_are_those_of_array(code):
    ours, expected = (
        eval(code, {"x": x, "np": np, "copy": copy, "matrix": matrix})
        for x in (Box(matrix()), matrix())
    )
    assert repr(unboxed(ours)) == repr(expected)


def test_augmented_assignment_changes_an_array_but_not_a_scalar():
    x = Box(matrix())
    row, scalar = x[0], x[1, 0]
    row *= 0
    scalar *= 0
    assert x.array[:, 0].tolist() == [0, 2.90625]


def test_functions_declare_whether_they_round():
    assert {np.reshape, np.sort, np.max, np.less, np.where} <= NEVER_ROUND
    assert not {np.add, np.sum, np.median, np.linalg.solve} & NEVER_ROUND
