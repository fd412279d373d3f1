"""Problems take their numbers from the arrays of other libraries, exactly."""

import numpy as np
import pytest

from mpemu import InputError
from mpemu.analysis import structured_condition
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


def test_pandas_rows_are_never_paired_against_their_labels():
    pandas = pytest.importorskip("pandas")
    d = pandas.DataFrame({"x": [3, 1, 4, 2], "y": [6.5, 2.1, 7.7, 4.2], "w": [1, 9, 4, 1]})
    ordered, formula = d.sort_values("x"), "y = a*x + b"
    for make in (
        lambda: Regression(formula, ordered, weights=d.w),
        lambda: Regression(formula, {"x": ordered.x, "y": d.y}),
        lambda: Regression(formula, {"x": ordered.x, "y": list(ordered.y)}, weights=d.w),
        lambda: Regression("y = a*x + w", d).predict([1], {"x": ordered.x, "w": d.w}),
        lambda: Logistic(ordered[["x"]], d.y > 5),
        lambda: structured_condition(ordered[["x"]], [[0]], d.y),
    ):
        with pytest.raises(InputError, match=r"the indexes of .* differ"):
            make()
    for weights in (d.w.loc[ordered.index], ordered.w.to_numpy(), "w"):
        result = minimize(Regression(formula, ordered, weights=weights), [1, 1])
        assert float(result.x[0]) == pytest.approx(1.8923, abs=1e-4)
