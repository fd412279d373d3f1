"""Problems take their numbers from the arrays of other libraries, exactly."""

import numpy as np
import pytest

from mpemu.solvers import Logistic, Objective, Regression, minimize


def tensor(values):
    torch = pytest.importorskip("torch")
    return torch.tensor(values, dtype=torch.bfloat16, requires_grad=True)


def jax_array(values):
    jnp = pytest.importorskip("jax.numpy")
    return jnp.array(values, jnp.bfloat16)


@pytest.mark.parametrize("pack", [lambda array: array, list], ids=["whole", "scalars"])
@pytest.mark.parametrize("make", [tensor, jax_array])
def test_columns_starts_and_constants(make, pack):
    x, y = pack(make([0, 1, 2])), pack(make([1, 3, 5]))
    problem = Regression("y = a + b*x", {"x": x, "y": y}, weights=y, fixed={"a": y[0]}, start=y[:1])
    assert minimize(problem).x.tolist() == [2]

    X, labels = [[1, -2], [1, 0.5], [1, 1]], [0, 1, 0]
    plain, foreign = Logistic(X, labels, l2=1), Logistic(pack(make(X)), pack(make(labels)), l2=y[0])
    assert np.array_equal(minimize(plain).x, minimize(foreign).x)


def test_a_labelled_start_is_taken_by_name():
    pandas = pytest.importorskip("pandas")
    result = minimize(Objective("a^2 + b^2"), pandas.Series({"b": 2, "a": 1}), maxiter=0)
    assert result.x.tolist() == [1, 2]
