"""Ending a run takes few Hessians, and fewer still in the wide arithmetic, where they are dear."""

import numpy as np
import pytest

from mpemu.solvers import Objective, Residuals, minimize

T = np.linspace(-1, 1, 20)
START = np.random.default_rng(1).normal(size=9)
Y = np.sin(4 * T)


def network(ridge=0.0, y=Y):
    def residuals(p):
        w, b, v = p.reshape(3, -1)
        return np.concatenate([np.tanh(np.outer(T, w) + b) @ v - y, ridge * (p - START)])

    return Residuals(residuals, len(START))


def closing_hessians(problem, start, stop=None, **options):
    """The result, and the bits of each Hessian that was formed after its last step."""
    bits, hessian = [], problem.hessian
    problem.hessian = lambda x: bits.append(x.format.t) or hessian(x)
    result = minimize(problem, start, callback=lambda e: bits.clear() or e.index == stop, **options)
    return result, bits


@pytest.mark.parametrize("method", ["gauss-newton", "gn-k"])
@pytest.mark.parametrize(
    ("data", "options", "status", "most"),
    [
        ({}, {"stop": 2}, "stopped", 0),
        ({}, {"maxiter": 2}, "max-iterations", 0),
        ({"ridge": 8}, {}, "converged", 2),
        ({"ridge": 8}, {"gtol": 1e-3}, "converged", 1),
        # Three neurons fit one: the minimisers form a valley.
        ({"y": np.tanh(T)}, {"precision": "fp32"}, "singular", 3),
    ],
)
def test_a_network_needs_no_wide_hessian(method, data, options, status, most):
    result, bits = closing_hessians(network(**data), START, method=method, **options)
    assert result.status == status
    assert len(bits) <= most
    assert set(bits) <= {53}


@pytest.mark.parametrize(
    ("formula", "start", "status", "most"),
    [
        ("(a + b - 1)^2", [1, 3], "singular", 2),
        ("(a - 1)^3", [2], "singular", 5),
        ("(a - 1)^4", [3], "converged", 5),
        ("1 + exp(-a)", [1], "no-minimum", 3),
    ],
)
def test_a_singular_point_needs_few_wide_hessians(formula, start, status, most):
    result, bits = closing_hessians(Objective(formula), start, precision="fp32")
    assert result.status == status
    assert bits.count(113) <= most
