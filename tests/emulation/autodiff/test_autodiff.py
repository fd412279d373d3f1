"""Automatic derivatives, against formulas and against differences in 400 bits."""

import math
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.special

import mpemu
from mpemu import Arithmetic
from mpemu.solvers import Function, Objective, Regression, Residuals, minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FP64, FP128, WIDE = Arithmetic("fp64"), Arithmetic("fp128"), Arithmetic("t400")
X = [0.3, 0.7, 1.1, 0.45]
A = np.array([[2.0, -1, 0.5, 0], [0.25, 3, 1, -2], [1, 0.125, -4, 1]])
T = np.array([0.0, 0.5, 2])


def square(x):
    return x.reshape(2, 2)


def assigned(x):
    r = np.zeros_like(x, shape=(2, 3))
    row = r[1]
    row[:2] = x[:2] * x[2:]
    r[0] += np.sin(row)
    x[0] *= x[1]
    r[[0, 1], [2, 2]] = x[0]
    return r


def made_by_the_arithmetic(x):
    r = x.arithmetic.zeros(3)
    r[1] = x[0] * x.arithmetic.array("0.1") * x.arithmetic.pi
    r[2] = mpemu.Array(3, x.arithmetic) / x[1]
    return r * x.arithmetic.array([x[2], 1, x[3]])


def plain_python(x):
    a, b, c, d = x
    r = np.zeros(3)
    for i in range(3):
        r[i] = math.exp(a * i / 3) * math.erf(b) + float(c) ** 0.1 + math.fsum([a * d, c])
    return np.array([r[0] * r[1], r[2] if a < b else 0.0, math.lgamma(d), max(a * a, b * c)])


def scattered(x):
    r = x.copy()
    np.add.at(r, [0, 0, 2], x[1:] ** 2)
    np.fill_diagonal(square(r), r[0] * x[3])
    return np.multiply(r, r, out=r, where=x > 0.5)


CODE = [
    assigned,
    made_by_the_arithmetic,
    plain_python,
    scattered,
    lambda x: x[[0, 0, 3, 1]] * x[::-1] / x[x > 0.2],
    lambda x: np.concatenate([x, [1.5, x[0] ** 3]]) * np.roll(np.pad(x, 1, constant_values=2), 2),
    lambda x: np.stack([x, x * x], 1).T @ np.triu(np.tile(x, (4, 1))) @ np.diag(x),
    lambda x: np.block([[square(x), np.eye(2)]]) * np.vstack([x, np.flip(x)]),
    lambda x: np.tanh(A @ x) @ (A * x) + np.dot(x, x) * np.outer(x, x)[1],
    lambda x: (x.reshape(2, 1, 2) @ square(x * x)) + np.kron(x[:2], x[3:]),
    lambda x: np.einsum("i,ij,j,k->k", x[:3], A, x, x) + np.einsum("ii", square(x**2)),
    lambda x: np.tensordot(square(x), square(np.exp(x)), 1) * np.cross(x[:3], x[1:])[1:],
    lambda x: (
        (A * x).sum(0) * np.mean(A * x**2) * x.prod() + square(x).prod(0, keepdims=True).sum()
    ),
    lambda x: np.cumsum(x * x) * np.cumprod(x) + (A * x).cumsum(1) ** 2,
    lambda x: np.var(x) + x.std(ddof=1) * np.average(x, weights=x[::-1]) * np.trace(square(x)),
    lambda x: [np.linalg.norm(x, p) * x[0] for p in (None, 1, 3, np.inf)],
    lambda x: np.linalg.norm(A * x, axis=1) * mpemu.linalg.norm(x),
    lambda x: np.linalg.solve(square(x), x[:2] ** 2) + np.linalg.inv(square(x)),
    lambda x: np.linalg.det(square(x)) * np.linalg.slogdet(square(x))[1],
    lambda x: np.where(x > 0.5, np.sqrt(x - 0.5), x**2) * abs(x - 0.6),
    lambda x: np.maximum(x, 0.5) * np.clip(x * x, 0.1, 1) * np.minimum(x, np.inf) * x.max(),
    lambda x: np.sort(x) * np.median(x) * np.ptp(x) * np.copysign(x, 0.5 - x) * np.floor(3 * x),
    lambda x: x ** x[::-1] + 2**x + (-x) ** np.arange(4) + x**-1.5 + (5 * x) % x[1],
    lambda x: np.polyval(x, T) * np.diff(x**2) + np.convolve(x, x[:2], "valid"),
    lambda x: np.trapezoid(x * x, x) * np.interp(x, T, x[1:] ** 2) + np.logaddexp(x, x[0]),
    lambda x: np.multiply.outer(x, x) * np.add.reduce(x) * np.radians(x),
    lambda x: scipy.special.erf(x) * scipy.special.gammaln(x) * mpemu.erf(x),
    lambda x: np.where(np.floor(x), x.flat[2] ** 2, np.nansum(x**3)) * np.heaviside(x - 0.5, 0),
    lambda x: np.sqrt(x[0] * T) + np.exp(-x[1] / T) + T ** x[2],
    lambda x: np.sinc(x) * np.sinc(x[0] - X[0]) + np.sinc(x[1] * 1e-20) * x.real,
    lambda x: np.linspace(x[0], x[1:] ** 2, 4) * np.linspace(1, x[3], 3, endpoint=False),
    lambda x: np.piecewise(x, [x < 0.4, x > 1], [np.sin, x[0] ** 2, lambda y: y * y * x[2]]),
    lambda x: [np.linalg.matrix_power(square(x), n) for n in (-2, 0, 1, 5)],
    lambda x: [np.linalg.cholesky(square(x) + 2 * np.eye(2), upper=up) for up in (False, True)],
]


def flat(code):
    return lambda x: np.ravel(x.arithmetic.array(code(x)))


def close(a, b, tolerance):
    a, b = WIDE.array(a), WIDE.array(b)
    return a.shape == b.shape and abs(a - b).max() <= tolerance * abs(b).max()


@pytest.mark.parametrize("code", CODE)
def test_ordinary_code_has_the_derivatives_that_wide_differences_give(code):
    ours, oracle = Residuals(flat(code), 4), Residuals(flat(code), 4, derivatives="differences")
    x, wide = FP128.array(X), WIDE.array(X)
    m = len(ours.residuals(x))
    rows = np.array([m - 1, 0, m // 2, 0])
    assert close(ours.jacobian(x), J := oracle.jacobian(wide), 1e-29)
    assert close(ours.gradient(x), oracle.residuals(wide) @ J, 1e-29)
    S = ours.curvature(x, x + 1, rows)
    assert close(S, oracle.curvature(wide, wide + 1, rows), 1e-29)
    assert np.array_equal(S, S.T)


@pytest.mark.parametrize(
    "name",
    [
        "sqrt",
        "cbrt",
        "exp",
        "exp2",
        "expm1",
        "log",
        "log2",
        "log10",
        "log1p",
        "sin",
        "cos",
        "tan",
        "arcsin",
        "arccos",
        "arctan",
        "sinh",
        "cosh",
        "tanh",
        "arcsinh",
        "arctanh",
    ],
)
def test_a_function_agrees_with_the_same_formula(name):
    formula = Objective(f"{name}(a*b/(1 + a^2))^3 + hypot(a, b)^b*arctan2(a, b)")

    def code(x):
        a, b = x
        return getattr(np, name)(a * b / (1 + a**2)) ** 3 + np.hypot(a, b) ** b * np.arctan2(a, b)

    function, x = Function(code, 2), FP128.array(X[:2])
    assert close(function.gradient(x), formula.gradient(x), 1e-29)
    assert close(function.hessian(x), formula.hessian(x), 1e-29)


@pytest.mark.parametrize("code", CODE)
def test_both_ways_to_a_jacobian_agree(code, monkeypatch):
    problem, x, results = Residuals(flat(code), 4), FP64.array(X), []
    for cost in (-1000, 1000):
        monkeypatch.setattr("mpemu._autodiff.split._EDGE_COST", cost)
        results.append(problem.jacobian(x))
    assert close(*results, 1e-13)


def test_each_operation_of_a_derivative_is_rounded():
    x = Arithmetic("bf16").array(X)
    g = Function(lambda p: np.sin(p[0] * p[1]) * p[2], 4).gradient(x)
    inner = x[2] * np.cos(x[0] * x[1])
    assert np.array_equal(g, np.stack([inner * x[1], inner * x[0], np.sin(x[0] * x[1]), 0 * x[3]]))


def test_a_given_derivative_is_the_one_that_is_differentiated():
    x = FP64.array([1, 2])
    function = Function(lambda p: p @ p, 2, gradient=lambda p: [p[0] ** 3, 5 * p[1]])
    assert function.hessian(x).tolist() == [[3, 0], [0, 5]]
    residuals = Residuals(lambda p: p, 2, jacobian=lambda p: np.diag(p**3))
    assert residuals.curvature(x, FP64.array([2]), np.array([1])).tolist() == [[0, 0], [0, 24]]
    linear = Residuals(lambda p: p, 2, jacobian=lambda p: np.eye(2))
    assert not linear.curvature(x, x).any()


def test_other_rows_spread_no_nan_and_an_overflow_that_saturates_none():
    problem = Residuals(lambda p: np.log(p[0] - T) * p[1], 2)
    S = problem.curvature(FP64.array([1, 3]), FP64.array([1]), np.array([0]))
    assert S.tolist() == [[-3, 1], [1, 0]]
    sigmoid = Function(lambda p: np.sum(1 / (1 + np.exp(-p))), 2)
    assert sigmoid.gradient(Arithmetic("fp16").array([-50, 0])).tolist() == [0, 0.25]


def caught(x):
    try:
        return x[0] * np.linalg.eigvalsh(np.diag(x))[1]
    except Exception:
        return x[0]


def remembering():
    last = {}

    def value(x):
        if not ("x" in last and (last["x"] == x).all()):
            last.update(x=x.copy(), f=x[0] * np.linalg.eigvalsh(np.diag(x))[1])
        return last["f"]

    return value


@pytest.mark.parametrize(
    "code", [lambda x: x[0] * np.linalg.eigvalsh(np.diag(x))[1], caught, remembering()]
)
def test_what_has_no_rule_falls_back_to_differences_with_one_warning(code):
    problem, x = Function(code, 2), FP64.array(X[:2])
    with pytest.warns(UserWarning, match="value function come from differences") as notes:
        g, _ = problem.gradient(x), problem.hessian(x)
    assert len(notes) == 1 and problem._differenced == (1, 2)
    assert np.array_equal(g, Function(code, 2, derivatives="differences").gradient(x))


def test_leaving_the_format_drops_no_derivative():
    x = FP64.array([2, 3])
    for code in (lambda p: p[0] * float(p[1]), lambda p: p[0] * np.asarray(p)[1]):
        assert Function(code, 2).gradient(x).tolist() == [3, 2]
    without_source = eval("lambda p: p[0] * float(p[1])")
    with warnings.catch_warnings(record=True, action="always") as notes:
        assert close(Function(without_source, 2).gradient(x), [3, 2], 1e-9)
    assert "turned into a plain float" in str(notes[0].message)


def test_an_attribute_without_a_rule_drops_no_derivative():
    problem = Function(lambda p: math.sqrt(p[0]) * p.compress([0, 1])[0], 2)
    with pytest.warns(UserWarning, match="attribute 'compress'"):
        assert close(problem.gradient(FP64.array([4, 8])), [2, 2], 1e-9)


def test_a_function_from_emulate_is_differentiated():
    x = FP128.array(X)
    wrapped, direct = Residuals(mpemu.emulate(plain_python, FP128), 4), Residuals(plain_python, 4)
    assert np.array_equal(wrapped.jacobian(x), direct.jacobian(x))


def test_a_point_without_a_chain_rule_takes_differences():
    problem = Function(lambda p: np.linalg.norm(p) ** 2, 2)
    with pytest.warns(UserWarning, match="chain rule is not finite"):
        assert close(problem.hessian(FP64.zeros(2)), 2 * np.eye(2), 1e-6)
    assert close(problem.hessian(FP64.ones(2)), 2 * np.eye(2), 1e-15)


def test_a_subclass_is_differentiated_as_it_is():
    class Shifted(Function):
        def value(self, x):
            return super().value(x) + x[0]

    assert close(Shifted(lambda p: p @ p, 1).gradient(FP64.ones(1)), [3], 1e-9)


def test_a_hessian_needs_no_array_of_all_rows_by_n_by_n():
    m, n = 1000, 100
    B = np.random.default_rng(0).normal(size=(m, n)) / 10
    problem, x = Residuals(lambda p: (B @ p) ** 2, n), FP64.ones(n)
    problem.hessian(x)
    tracemalloc.start()
    S = problem.curvature(x, FP64.ones(m))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * m * n * n / 3 and np.allclose(np.asarray(S), 2 * B.T @ B)


def test_directions_in_blocks_give_the_same_bits(monkeypatch):
    problem, x = Residuals(CODE[8], 4), Arithmetic("fp32").array(X)
    whole = problem.jacobian(x), problem.hessian(x)
    monkeypatch.setattr("mpemu._autodiff.sweeps._HELD", 1)
    assert all(map(np.array_equal, whole, (problem.jacobian(x), problem.hessian(x))))


def rosenbrock(p):
    return 100 * math.pow(p[1] - p[0] ** 2, 2) + (1 - p[0]) ** 2


def test_a_seeded_run_repeats_also_after_pickling():
    problem, precision = Function(rosenbrock, 2), Arithmetic("fp32", "stochastic")
    runs = [
        minimize(p, [-1, 1], precision=precision, seed=1, maxiter=5).x.tolist()
        for p in (problem, problem, pickle.loads(pickle.dumps(problem)))
    ]
    assert runs[0] == runs[1] == runs[2]


def network(p):
    """Its loop makes like steps, of which some share an operand, are constant or are chained."""
    out = 0
    for j in range(4):
        hidden = np.tanh(p[j] * T + (p[j - 1] if j else 0.5))
        out = out + p[0] * hidden ** (j + 1) + np.tanh(p[j] * np.tanh(out))
    return out


def test_a_loop_agrees_with_the_same_formula():
    out = "0"
    for j, (w, b) in enumerate(zip("abcd", ["0.5", *"abc"], strict=True)):
        out = f"({out} + a*tanh({w}*t + {b})^{j + 1} + tanh({w}*tanh({out})))"
    formula = Regression(f"y = {out}", {"t": T, "y": 0 * T}, parameters=list("abcd"))
    problem, x = Residuals(network, 4), FP128.array(X)
    for name in ("gradient", "jacobian", "hessian"):
        assert close(getattr(problem, name)(x), getattr(formula, name)(x), 1e-29)


def test_a_point_is_recorded_once_in_a_run_and_afresh_outside_one():
    recorded, scale = [], [1]

    def residuals(p):
        if type(p) is not mpemu.Array:
            recorded.append(repr(p))
        return scale[0] * (np.exp(p[0] * T) - p[1] - T)

    problem, x = Residuals(residuals, 2), FP64.array([1, 2])
    minimize(problem, x, method="gn-k", maxiter=3, early_stop=False, safeguard=False)
    assert len(recorded) == len(set(recorded)) > 3
    J, scale[0] = problem.jacobian(x), 2
    assert np.array_equal(problem.jacobian(x), 2 * J)


def test_an_unknown_kind_of_derivatives_is_refused():
    with pytest.raises(mpemu.InputError, match="automatic"):
        Function(rosenbrock, 2, derivatives="automatik")
