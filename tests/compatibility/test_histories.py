"""The solver takes the same steps as version 1.0.0, bit for bit.

To record again, with the version to record installed: ``cd tests; python -m
compatibility.test_histories``.
"""

import json
from pathlib import Path

import pytest
from support.recorded_runs import RUNS, summary

from mpemu.solvers import Status

FIXTURE = Path(__file__).parents[1] / "fixtures" / "histories-v1.json"


@pytest.fixture(scope="module")
def recorded():
    return json.loads(FIXTURE.read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_run_repeats_its_history(recorded, name):
    assert summary(RUNS[name]()) == recorded[name]


def test_the_runs_have_every_status_and_every_kind_of_step(recorded):
    assert set(recorded) == set(RUNS)
    assert {run["status"] for run in recorded.values()} == set(Status)
    kinds = {word.partition("*")[0] for run in recorded.values() for word in run["kinds"].split()}
    assert kinds >= {"newton", "gauss-newton", "gn-k", "bfgs", "adamw"}
    assert kinds >= {"curvature", "origin", "restart", "raise"}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(summary(run()))}" for name, run in RUNS.items())
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
