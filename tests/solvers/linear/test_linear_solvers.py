import numpy as np
import pytest

import mpemu
from mpemu.solvers import cg, cg_smart, cgls_k, gmres_ir
from mpemu.solvers.testproblems import linear_system

FP64, FP32, FP16 = (mpemu.Arithmetic(name) for name in ("fp64", "fp32", "fp16"))
# Small integers, so that every format holds the system and its solution exactly.
A = np.array([[2, 0, 1], [1, 3, 0], [0, 1, 2], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
S = np.array([[1, 1, 0], [1, 2, 0], [0, 0, -1]])
X = np.array([1, -2, 3])
B = A.T @ A + S
RHS = A @ X + np.r_[0, 0, 0, S @ X]

SOLVERS = {
    "cg": lambda a, **options: cg(a.array(B), B @ X, **options),
    "cg_smart": lambda a, **options: cg_smart(a.array(A), S, RHS, **options),
    "cgls_k": lambda a, **options: cgls_k(a.array(A), S, RHS, **options),
    "gmres_ir": lambda a, **options: gmres_ir(
        a.array(B), B @ X, factor_precision="bf16", **options
    ),
}


@pytest.mark.parametrize("name", ["bf16", "fp32", "fp64", "fp128", "t1200"])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("x0", [None, [5, 5, -1]])
def test_each_solver_is_accurate_in_each_precision(solver, name, x0):
    arithmetic = mpemu.Arithmetic(name)
    result = SOLVERS[solver](arithmetic, x0=x0, maxiter=60)
    assert result.success
    assert result.x.arithmetic == arithmetic
    assert np.ldexp(np.abs(result.x - X), arithmetic.format.t).max() <= 32
    assert np.array_equal(np.asarray(result.iterates[0]), x0 or [0, 0, 0])
    assert len(result.residual_norms) == len(result.iterates) == result.nit + 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_tolerance_and_the_limit_on_iterations_are_kept(solver):
    result = SOLVERS[solver](FP64, tol=0.2)
    target = 0.2 * np.linalg.norm(B @ X)
    assert result.residual_norms[-1] <= target < min(result.residual_norms[:-1])
    assert np.linalg.norm(B @ (np.asarray(result.x) - X)) <= target
    result = SOLVERS[solver](FP64, maxiter=0)
    assert (result.status, result.nit) == ("max-iterations", 0)


# Median relative errors of CG, CG_smart and CGLS_k after 60 iterations in fp32, from a separate
# NumPy implementation of the experiment behind Table 4.2 of the thesis.
TABLE = {
    1: (1.4e-1, 1.0e-1, 1.1e-5),
    2: (1.8e-2, 1.3e-2, 1.8e-6),
    3: (4.0e-5, 4.0e-5, 4.1e-5),
    4: (5.0e-1, 5.2e-1, 5.6e-1),
}


@pytest.mark.parametrize("number", TABLE)
def test_table_4_2(number):
    errors = []
    for seed in range(21):
        system = linear_system(number, seed=seed)
        A, S, b = (FP32.array(part) for part in system[:3])
        results = (
            cg(A.T @ A + S, A.T @ b, maxiter=60, tol=0),
            cg_smart(A, S, b, maxiter=60, tol=0),
            cgls_k(A, S, b, maxiter=60, tol=0),
        )
        errors.append([np.linalg.norm(np.asarray(r.x) - system.x) for r in results])
    ratios = np.median(errors, axis=0) / np.linalg.norm(system.x) / TABLE[number]
    assert np.abs(np.log10(ratios)).max() < 1, ratios


def test_cgls_k_without_s_is_least_squares():
    b = np.arange(6.0) ** 2
    solutions = [np.asarray(cgls_k(A, S, b).x) for S in (None, 0, np.zeros((3, 3)))]
    np.testing.assert_allclose(solutions[0], np.linalg.lstsq(A, b)[0], rtol=1e-13)
    assert np.array_equal(solutions, [solutions[0]] * 3)


def test_negative_curvature_stops_at_the_last_sound_iterate():
    indefinite = np.diag([1.0, -4.0])
    for result in (
        cg(np.eye(2) + indefinite, [2, 1]),
        cg_smart(np.eye(2), indefinite, [2, 1]),
        cgls_k(np.eye(2), indefinite, [2, 1]),
    ):
        assert (result.status, result.nit) == ("negative-curvature", 1)
        assert np.asarray(result.x).tolist() == [2, 1]


@pytest.mark.parametrize(
    ("matrix", "c"),
    [([[0, 0], [0, 0]], [1, 1]), ([[1, 0], [0, np.nan]], [1, 1]), ([[1, 0], [0, 1]], [np.inf, 1])],
)
@pytest.mark.parametrize("solver", [cg, gmres_ir])
def test_a_breakdown_leaves_a_finite_x(solver, matrix, c):
    result = solver(FP16.array(matrix), c)
    assert result.status == "breakdown"
    assert np.isfinite(result.x).all()


def test_an_overflowing_inner_product_is_a_breakdown():
    assert cg(FP16.eye(2), [300, 300]).status == "breakdown"


@pytest.mark.parametrize("solver", [cg, gmres_ir])
def test_a_zero_right_hand_side_needs_no_iteration(solver):
    result = solver(B, [0, 0, 0])
    assert (result.status, result.nit) == ("converged", 0)


def test_gmres_refinement_outlives_the_precision_and_range_of_its_factors():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((12, 12)))[0] for _ in range(2))
    matrix = np.rint((U * np.logspace(12, 4, 12)) @ V)
    x = rng.integers(1, 10, 12)
    result = gmres_ir(matrix, matrix @ x, factor_precision="fp16", residual_precision="fp128")
    assert result.success
    np.testing.assert_allclose(np.asarray(result.x), x, rtol=2**-51)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cg(A, RHS), "square"),
        (lambda: cg(B, [1, 2]), r"c must have shape \(3,\)"),
        (lambda: cg(B, X, x0=[1]), "x0 must have shape"),
        (lambda: cg(B, X, tol=-1), "tol"),
        (lambda: cg(B, X, maxiter=1.5), "maxiter"),
        (lambda: cgls_k(A, np.eye(2), RHS), "S must have shape"),
        (lambda: cg_smart(X, S, RHS), "A must be a matrix"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mpemu.InputError, match=message):
        call()


def test_two_arithmetics_are_not_mixed():
    with pytest.raises(mpemu.UnsupportedError):
        cg(FP32.array(B), FP16.array(X))
