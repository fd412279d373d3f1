"""A try that is running off leaves its steps to the next."""

from support.recorded_runs import meyer

from mpemu.solvers import minimize


def test_a_try_whose_parameters_drift_is_ended_early():
    result = minimize(meyer(), [1, 4e5, 3e4], precision="t53", maxiter=400)
    assert result.success, result.message
    assert "restart" in {entry.kind for entry in result.history}
