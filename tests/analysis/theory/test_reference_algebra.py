from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy
from mpmath import libmp

from mpemu._multiprecision import context
from mpemu.analysis._theory.reference.exact import numbers
from mpemu.analysis._theory.reference.hessian import Hessian
from mpemu.analysis._theory.reference.sliced import SlicedMatrix

CTX = context(256)
fractions = np.frompyfunc(Fraction, 1, 1)
exact = np.frompyfunc(lambda v: Fraction(*map(int, libmp.to_rational(v._mpf_))), 1, 1)


def matrices():
    rng = np.random.default_rng(0)
    yield rng.integers(0, 2, (4200, 2)).astype(float)
    yield rng.standard_normal((50, 4)) * [1e-200, 1, 1e200, 0]
    yield np.full((300, 2), -(2.0**53 - 1))
    yield np.array([[Decimal("0.1"), 10**30], [Fraction(-1, 3), 0.5], [0.0, Decimal("7e-20")]])
    yield np.array([[Fraction(1, 10**9 + k), 2.0 ** (-20 * k)] for k in range(40)])


@pytest.mark.parametrize("A", list(matrices()))
def test_sliced_products_match_fractions(A):
    rng, sliced, rational = np.random.default_rng(1), SlicedMatrix(A, 256), fractions(A)
    x, y = (numbers(CTX, rng.standard_normal(n)) / 3 for n in A.shape[::-1])
    columns = abs(rational).max(axis=0)
    assert max(abs(exact(sliced.times(CTX, x)) - rational @ exact(x))) <= max(columns) / 2**140
    missed = abs(exact(sliced.transposed_times(CTX, y)) - exact(y) @ rational)
    assert all(missed <= columns / 2**240)


@pytest.mark.parametrize("order", [3, 8, 16])
def test_the_hilbert_matrix_at_any_scale(order):
    H = sympy.Matrix(order, order, lambda i, j: sympy.Rational(1, i + j + 1))
    norms = [np.linalg.norm(np.array(M, dtype=float), 2) for M in (H, H.inv())]
    entries = numbers(CTX, [[Fraction(1, i + j + 1) for j in range(order)] for i in range(order)])
    found = Hessian(CTX, entries * CTX.mpf("1e5000"))
    assert found.kind == "positive definite"
    assert float(found.condition) == pytest.approx(norms[0] * norms[1], rel=1e-10)
    assert float(found.norm / CTX.mpf("1e5000")) == pytest.approx(norms[0])
    assert max(abs(found.solve(found.matrix.sum(axis=1)) - 1)) < 1e-10


@pytest.mark.parametrize(
    ("matrix", "kind"),
    [
        ([[0, 0], [0, 0]], "singular"),
        ([[1, 2], [2, 4]], "singular"),
        ([[1, 1], [1, "1.00000000000000000001"]], "positive definite"),
        ([[1, 1], [1, "0.99999999999999999999"]], "indefinite"),
        ([["1e-900", 1], [1, "1e-900"]], "indefinite"),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 0]], "indefinite"),
        ([[-1, 0], [0, "-1e-900"]], "negative definite"),
    ],
)
def test_kinds(matrix, kind):
    assert Hessian(CTX, numbers(CTX, matrix)).kind == kind
