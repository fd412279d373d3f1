"""The thesis's test problems have the solutions and conditioning that they are meant to have."""

from functools import partial

import numpy as np
import pytest

import mpemu
from mpemu.solvers import testproblems

FP64 = mpemu.Arithmetic("fp64")
FITS = [testproblems.exponential, testproblems.sine_polynomial, testproblems.coupled_sine]


def hessian(problem, solution):
    return np.asarray(problem.hessian(FP64.array(solution)))


@pytest.mark.parametrize(
    "make",
    [
        *FITS[:2],
        partial(testproblems.coupled_sine, shared_response=False),
        testproblems.pseudo_huber,
    ],
)
def test_the_solution_is_a_strict_minimizer(make):
    solution = [0.7, 1.9]
    problem = make(solution=solution)
    H = hessian(problem, solution)
    assert np.linalg.eigvalsh(H).min() > 0
    assert (
        np.abs(np.linalg.solve(H, np.asarray(problem.gradient(FP64.array(solution))))).max() < 1e-14
    )
    assert float(problem.value(FP64.array(problem.start))) > float(
        problem.value(FP64.array(solution))
    )


@pytest.mark.parametrize("make", FITS)
def test_the_seed_fixes_the_data(make):
    def value(seed):
        problem = make(rows=30, noise=0.1, seed=seed)
        return float(problem.value(FP64.array(problem.start)))

    assert value(1) == value(1) != value(2)


@pytest.mark.parametrize(
    ("make", "solution", "reported"),
    [
        (testproblems.exponential, (6e-7, 2.012e-2), 1.8e4),
        (testproblems.sine_polynomial, (1, 2, 1, 2), 14),
        (partial(testproblems.sine_polynomial, author=True), (1, 2, 1, 2), 14),
    ],
)
def test_conditioning_is_near_the_thesis(make, solution, reported):
    kappas = [np.linalg.cond(hessian(make(solution, seed=seed), solution)) for seed in range(9)]
    assert reported / 2 < np.median(kappas) < reported * 2


def test_a_shared_response_leaves_each_half_the_other_as_its_residual():
    problem, x = testproblems.coupled_sine(rows=20), FP64.array([2.012, 5.023])
    r, fitted = np.asarray(problem.residuals(x)), np.asarray(problem.predict(x))
    np.testing.assert_allclose(r, -np.roll(fitted, 20), atol=1e-13)


@pytest.mark.parametrize("make", FITS[:2])
def test_the_authors_noise_is_uniform(make):
    solution = [1, 2] if make is testproblems.exponential else [1, 2, 1, 2]
    r = np.asarray(
        make(solution, rows=2000, noise=0.1, author=True).residuals(FP64.array(solution))
    )
    assert 0.099 < np.abs(r).max() <= 0.1 + 1e-12
    assert r.std() == pytest.approx(0.1 / 3**0.5, rel=0.05)


def test_standard_normal_data_are_not_scaled():
    # An entry of AX·1 is a sum of 2·rows products of standard normal numbers.
    fitted = testproblems.coupled_sine(standard_normal=True).predict(FP64.array([1, 0]))
    assert np.asarray(fitted)[:1500].std() == pytest.approx(3000**0.5, rel=0.1)


def test_alpha_sets_the_hessian():
    H = hessian(testproblems.pseudo_huber((50, 5e7)), (1e-7, 2e-8))
    np.testing.assert_allclose(H, np.diag([50, 5e7]))


def test_longer_sine_polynomials():
    assert testproblems.sine_polynomial(range(1, 7)).formula == (
        "y = t0 + t1*x1^2 + sin(t2*x2) + t3*x3^2 + sin(t4*x4) + t5*x5^3"
    )


@pytest.mark.parametrize(
    ("number", "sigma", "largest_of_S"),
    [
        (1, (2.5, 2.5**10), 1e-8),
        (2, (1e-5, 1e-2), 1e-18),
        (3, (1e-5, 1e-2), 1e12),
        (4, (10, 100), 1e10),
    ],
)
def test_linear_systems(number, sigma, largest_of_S):
    A, S, b, x = testproblems.linear_system(number, seed=3)
    assert x.tolist() == list(range(10, 0, -1))
    np.testing.assert_allclose(np.linalg.svd(A)[1][[-1, 0]], sigma, rtol=1e-10)
    np.testing.assert_allclose(np.linalg.eigvalsh(S)[-1], largest_of_S, rtol=1e-10)
    assert np.linalg.norm((A.T @ A + S) @ x - A.T @ b) <= 1e-12 * np.linalg.norm(A.T @ b)
    assert np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b) <= 1e-11 * np.linalg.norm(b)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (testproblems.linear_system, {"spectra": 5}, "1, 2, 3, 4"),
        (testproblems.linear_system, {"spectra": ([1, 0], [1, 1])}, "positive"),
        (testproblems.linear_system, {"rows": 5}, "at least"),
        (testproblems.exponential, {"solution": [1, 2, 3]}, "2 finite numbers"),
        (testproblems.sine_polynomial, {"solution": [1, 2], "author": True}, "4 finite numbers"),
        (testproblems.coupled_sine, {"seed": -1}, "seed"),
        (testproblems.pseudo_huber, {"alpha": (1, 0)}, "positive"),
    ],
)
def test_bad_arguments(make, options, cause):
    with pytest.raises(mpemu.InputError, match=cause):
        make(**options)
