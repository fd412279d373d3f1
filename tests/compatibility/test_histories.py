"""The solver takes the same steps as version 1.0.0, bit for bit.

To record again, with the version to record installed: ``cd tests; python -m
compatibility.test_histories``.
"""

import json
from pathlib import Path

import pytest
from support.recorded_runs import RUNS, digest, summary

from mpemu.solvers import Status

FIXTURE = Path(__file__).parents[1] / "fixtures" / "histories-v1.json"

# Runs that 1.0.0 ended wrongly: the status now, how many entries are still its own, their digest.
CORRECTED = {
    # It took a point on the way to a regular minimum for a singular one.
    "bf16-far": ("converged", 5, "c71fc78f168c28be"),
    # An isolated degenerate minimum is a success.
    "quartic": ("converged", 33, "a0b1730429d5411b"),
    # JᵀJ is singular in fp32 and J is not. Steps from a QR of J now reach the minimiser's valley.
    "restart-no-minimum": ("max-iterations", 165, "d2cf3182f8cd1710"),
    "restart-stochastic": ("max-iterations", 157, "275bc8cc99a9db4c"),
}


@pytest.fixture(scope="module")
def recorded():
    return json.loads(FIXTURE.read_text())


@pytest.mark.parametrize("name", [name for name in RUNS if name not in CORRECTED])
def test_a_run_repeats_its_history(recorded, name):
    assert summary(RUNS[name]()) == recorded[name]


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_run_begins_as_it_did(name):
    status, entries, expected = CORRECTED[name]
    result = RUNS[name]()
    assert (result.status, digest(result, entries)) == (status, expected)


def test_the_runs_have_every_status_and_every_kind_of_step(recorded):
    assert set(recorded) == set(RUNS)
    assert {run["status"] for run in recorded.values()} == set(Status)
    kinds = {word.partition("*")[0] for run in recorded.values() for word in run["kinds"].split()}
    assert kinds >= {"newton", "gauss-newton", "gn-k", "bfgs", "adamw"}
    assert kinds >= {"curvature", "origin", "restart", "raise"}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(summary(run()))}" for name, run in RUNS.items())
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
