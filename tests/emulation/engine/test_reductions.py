"""Reductions, products and factorisations, replayed step by step in their documented orders."""

import itertools

import numpy as np
import pytest
from support.checks import counted
from support.oracle import MODES, assert_same, negated, put, take
from support.replay import Machine, flat, rows_of, transposed
from support.samples import Sampler

import mpemu
from mpemu import Arithmetic, linalg

SUMMATIONS = ("recursive", "pairwise", "blocked", "compensated")
QUICK = [
    Arithmetic("fp16"),
    Arithmetic("bf16", accumulate="fp32", summation="blocked", block_size=3),
    Arithmetic("bf16:up", summation="pairwise"),
    Arithmetic("fp32", fma=True, summation="compensated"),
    Arithmetic("fp32", accumulate="fp16"),
    Arithmetic("fp64"),
    Arithmetic("fp128:down"),
    Arithmetic("fp64", accumulate="fp128"),
    Arithmetic("t130:odd", fma=True, summation="pairwise"),
    Arithmetic("fp80", accumulate="t140", summation="compensated"),
]
PAIRS = [
    *((name, None) for name in ("fp16", "bf16", "t30e8", "fp64", "fp128", "t130")),
    *[("fp16", "fp32"), ("fp32", "fp16"), ("fp16", "bf16"), ("fp32", "fp64"), ("fp64", "fp32")],
    *[("fp64", "fp128"), ("fp128", "bf16"), ("bf16", "t130"), ("t130", "fp64")],
]


def pytest_generate_tests(metafunc):
    if "arithmetic" not in metafunc.fixturenames:
        return
    arithmetics = list(QUICK)
    if metafunc.config.getoption("--exhaustive"):
        directed = itertools.cycle(MODES[1:] + MODES[3:4])
        for (name, wide), summation, fma in itertools.product(PAIRS, SUMMATIONS, (False, True)):
            options = {"accumulate": wide, "summation": summation, "fma": fma, "block_size": 4}
            arithmetics += [Arithmetic(name, m, **options) for m in ("nearest", next(directed))]
    metafunc.parametrize("arithmetic", arithmetics, ids=repr)


def drawn(arithmetic, *shape):
    """Return numbers of moderate size that use all the bits of the format."""
    rng = np.random.default_rng(shape)
    return arithmetic.array(rng.uniform(1, 9, shape) * rng.choice((1, -1), shape)) / 3


@pytest.mark.parametrize("length", [1, 2, 13])
def test_reductions_of_a_vector(arithmetic, length):
    x, machine = drawn(arithmetic, length), Machine(arithmetic)
    terms = take(x)
    assert_same(x.sum(), [machine.sum(terms)], "sum")
    assert_same(x.mean(), [machine.mean(terms)], "mean")
    assert_same(x @ x[::-1], [machine.dot(terms, terms[::-1])], "dot")
    assert_same(x.cumsum(), machine.running("add", terms), "cumsum")
    assert_same(x.cumprod(), machine.running("multiply", terms), "cumprod")
    assert_same(x.prod(), machine.running("multiply", terms)[-1:], "prod")
    assert_same(x.var(), [machine.var(terms)], "var")
    assert_same(x.std(ddof=1), [machine("sqrt", machine.var(terms, 1))], "std")
    assert_same(np.linalg.norm(x), [machine.norm(terms)], "norm")
    assert_same(np.trace(np.diag(x)), [machine.sum(terms)], "trace")


def test_axes_are_reduced_in_c_order_whatever_the_layout(arithmetic):
    x, machine = drawn(arithmetic, 3, 35, 4).transpose(2, 0, 1)[::-1], Machine(arithmetic)
    for axes in [(0,), (1,), (2,), (2, 0), (0, 1, 2)]:
        moved = np.moveaxis(x, sorted(axes), range(-len(axes), 0))
        lanes = rows_of(moved.reshape(-1, np.prod(moved.shape[-len(axes) :])))
        assert_same(x.sum(axes), list(map(machine.sum, lanes)), f"sum along {axes}")


@pytest.mark.parametrize("shape", [(3, 5, 2), (1, 7, 9), (9, 6, 1), (2, 35, 9), (9, 4, 17)])
def test_matrix_products(arithmetic, shape):
    a, b = drawn(arithmetic, *shape[:2]), drawn(arithmetic, *shape[1:])
    expected = flat(Machine(arithmetic).matmul(rows_of(a), rows_of(b)))
    assert_same(a @ b, expected, "a @ b")
    assert_same(a.copy("F") @ b.copy("F"), expected, "in Fortran order")
    assert_same((np.stack([-a, a]) @ b)[1], expected, "batched")
    assert_same(np.einsum("ik,kj", a, b), expected, "einsum")
    assert_same(a[0] @ b, expected[: shape[2]], "vector @ matrix")
    assert_same(a @ b[:, 0], expected[:: shape[2]], "matrix @ vector")


@pytest.mark.parametrize("precision", ["fp16", "fp64", "bf16:zero", "bf16:down", "fp128"])
def test_large_products_are_their_dot_products(precision):
    arithmetic = Arithmetic(precision)
    a, b = drawn(arithmetic, 37, 70), drawn(arithmetic, 70, 531)
    expected = a[:, :1] * b[0]
    for k in range(1, 70):
        expected = expected + a[:, k, None] * b[k]
    assert np.array_equal(a @ b, expected)
    assert np.array_equal(b.T @ a[0], expected[0])
    assert np.array_equal(a[0] @ b, expected[0])
    assert np.array_equal(a @ b[:, :3], expected[:, :3])
    stacked = np.stack([a[:9], a[9:18]]) @ b[:, :20]
    assert np.array_equal(stacked.reshape(18, 20), expected[:18, :20])


@pytest.mark.parametrize("precision", ["fp16", "e4m3", "e2m1", "fp64", "bf16:down", "fp128:up"])
def test_products_of_sparse_and_extreme_matrices(precision, exhaustive):
    arithmetic = Arithmetic(precision)
    for seed in range(40 if exhaustive else 3):
        sampler, rng = Sampler(arithmetic.format, seed), np.random.default_rng(seed)
        a, b = (put(arithmetic, [sampler.member() for _ in range(52)]) for _ in range(2))
        a, b = a.reshape(13, 4), b.reshape(4, 13)
        a[rng.random(a.shape) < 0.7] *= 0
        b = np.nan_to_num(b) if seed % 3 else b
        machine = Machine(arithmetic)
        expected = flat(machine.matmul(rows_of(a), rows_of(b)))
        assert_same(a @ b, expected)
        with mpemu.count_events() as events:
            assert_same(a @ b, expected, "counted")
        assert counted(events) == machine.events


def test_lu_and_what_is_built_on_it(arithmetic):
    a, b, machine = drawn(arithmetic, 6, 6), drawn(arithmetic, 6, 2), Machine(arithmetic)
    packed, order = machine.lu(rows_of(a))
    factors = linalg.lu_factor(a)
    assert factors.permutation.tolist() == order
    assert_same(np.where(np.tri(6, k=-1), factors.L, factors.U), flat(packed), "LU")

    def solve(column):
        y = machine.substitute(packed, [column[i] for i in order], lower=True, unit=True)
        return machine.substitute(packed, y, lower=False)

    assert_same(np.linalg.solve(a, b).T, flat(map(solve, rows_of(b.T))), "solve")
    assert_same(np.linalg.inv(a).T, flat(map(solve, rows_of(arithmetic.eye(6)))), "inv")
    pivots = [packed[i][i] for i in range(6)]
    if np.linalg.det(np.eye(6)[order]) < 0:
        pivots[0] = negated(pivots[0])
    assert_same(np.linalg.det(a), machine.running("multiply", pivots)[-1:], "det")


@pytest.mark.parametrize("precision", ["fp16", "fp64", "bf16:up"])
def test_a_large_lu_is_the_textbook_loop(precision):
    a = drawn(Arithmetic(precision), 150, 150)
    factors = linalg.lu_factor(a)
    for k in range(149):
        best = k + np.argmax(abs(a[k:, k]))
        a[[k, best]] = a[[best, k]]
        a[k + 1 :, k] /= a[k, k]
        a[k + 1 :, k + 1 :] -= np.outer(a[k + 1 :, k], a[k, k + 1 :])
    assert np.array_equal(np.where(np.tri(150, k=-1), factors.L, factors.U), a)


def test_cholesky(arithmetic):
    a, b = drawn(arithmetic, 6, 6) + 16 * np.eye(6), drawn(arithmetic, 6)
    machine = Machine(arithmetic)
    lower = machine.cholesky(rows_of(a))
    assert_same(np.linalg.cholesky(a), flat(lower), "L")
    assert_same(np.linalg.cholesky(a.T, upper=True), flat(transposed(lower)), "its transpose")
    x = machine.substitute(transposed(lower), machine.substitute(lower, take(b), True), False)
    assert_same(linalg.cholesky_factor(a).solve(b), x, "solve")


def test_householder_qr(arithmetic):
    a, b, machine = drawn(arithmetic, 7, 3), drawn(arithmetic, 7), Machine(arithmetic)
    *columns, rotated = machine.householder([*rows_of(a.T), take(b)], 3)
    upper = transposed(columns)[:3]
    assert_same(np.linalg.qr(a).R, flat(upper), "R")
    x = machine.substitute(upper, rotated[:3], lower=False)
    assert_same(np.linalg.lstsq(a, b)[0], x, "lstsq")
    assert_same(linalg.qr_factor(a).solve(b), x, "solve")


@pytest.mark.parametrize("precision", ["fp16", "bf16", "fp64", "fp128", "t130e9"])
def test_norms_overflow_and_underflow_only_if_the_result_does(precision):
    arithmetic = Arithmetic(precision)
    fmt = arithmetic.format
    for exponent in (fmt.emax - 2, fmt.emin, fmt.emin - fmt.t + 1):
        x = np.ldexp(arithmetic.array([3, -4, 5]), exponent)
        assert np.linalg.norm(x[:2]) == x[2]
    assert np.isinf(np.linalg.norm(arithmetic.full(2, fmt.max)))


def test_a_mean_divides_by_the_exact_count():
    ones = Arithmetic("bf16", accumulate="fp32").ones(257)
    assert float(ones.mean()) == 1
    assert float(Arithmetic("bf16").array([256] + [0] * 256).mean()) == 0.99609375


def test_failed_factorisations_name_the_pivot_and_the_format():
    bf16 = Arithmetic("bf16")
    nearly = bf16.array([[1, 1], [1, 1.001]])
    with pytest.raises(np.linalg.LinAlgError, match="singular in bf16: pivot 2 of 2"):
        np.linalg.solve(nearly, [1, 2])
    with pytest.raises(linalg.LinAlgError, match="not positive definite in bf16: pivot 2"):
        np.linalg.cholesky(nearly)
    with pytest.raises(linalg.LinAlgError, match="rank deficient in bf16"):
        np.linalg.lstsq(nearly, [1, 2])
    with pytest.raises(linalg.LinAlgError, match=r"square matrix, not an array of shape \(1, 2\)"):
        np.linalg.inv(nearly[:1])
    assert np.linalg.det(nearly) == 0
