"""Pickles made by version 1.0.0 load, and the objects show and compute what they did then.

To record again, with the version to record installed: ``cd tests; python -m
compatibility.test_pickles``.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pytest
from support.recorded_pickles import OBJECTS, behaviour

#: For each object, NAME.pickle and its behaviour as NAME.json.
FIXTURE = Path(__file__).parents[1] / "fixtures" / "pickles-v1.zip"


def stored(name):
    with ZipFile(FIXTURE) as archive:
        return pickle.loads(archive.read(f"{name}.pickle")), json.loads(
            archive.read(f"{name}.json")
        )


def restricted(found, recorded):
    """Leave out the attributes and keys that were added since the recording."""
    if isinstance(found, dict) and isinstance(recorded, dict):
        return {key: restricted(found[key], recorded[key]) for key in recorded if key in found}
    if isinstance(found, list) and isinstance(recorded, list) and len(found) == len(recorded):
        return list(map(restricted, found, recorded))
    return found


@pytest.mark.parametrize("name", OBJECTS)
def test_an_old_pickle_behaves_as_recorded(name):
    thing, recorded = stored(name)
    again = pickle.loads(pickle.dumps(thing))
    assert restricted(behaviour(thing), recorded) == recorded
    assert restricted(behaviour(again), recorded) == recorded


@pytest.mark.parametrize(
    "name", ["format", "arithmetic", "arithmetic-flip", "precisions", "events"]
)
def test_an_old_pickle_equals_the_object_made_now(name):
    assert stored(name)[0] == OBJECTS[name]()


def test_a_used_stream_does_not_start_again():
    fresh, used = (stored(f"arithmetic-stochastic{end}")[0] for end in ("", "-used"))
    first, second = (behaviour(fresh)["computes"] for _ in range(2))
    assert behaviour(used)["computes"] == second != first


def test_an_old_sweep_writes_its_report(tmp_path):
    sweep, recorded = stored("sweep")
    sweep.report(tmp_path / "sweep.html")
    assert recorded["text"] in " ".join((tmp_path / "sweep.html").read_text("utf-8").split())


def test_old_pickles_load_with_nothing_imported_first():
    script = (
        "import pickle, sys, zipfile; archive = zipfile.ZipFile(sys.argv[1]); "
        "print(*(type(pickle.loads(archive.read(f'{n}.pickle'))).__name__ for n in sys.argv[2:]))"
    )
    names = ["Advice", "Certificate", "Regression", "Sweep", "Table", "Trace", "Validation"]
    command = [sys.executable, "-c", script, FIXTURE, *map(str.lower, names)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == names, done.stderr


if __name__ == "__main__":
    with ZipFile(FIXTURE, "w") as archive:
        for name, make in OBJECTS.items():
            thing = make()
            archive.writestr(ZipInfo(f"{name}.pickle"), pickle.dumps(thing, 4), ZIP_DEFLATED)
            archive.writestr(ZipInfo(f"{name}.json"), json.dumps(behaviour(thing)), ZIP_DEFLATED)
