"""Sweeps have the keys that version 1.0.0 gave them, so the files that it began can be resumed.

To record again, with the version to record installed: ``cd tests; python -m
compatibility.test_sweeps``.
"""

import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support.recorded_pickles import bowl, misfit, weighted
from support.recorded_runs import classes, decay, rosenbrock, saturation

import mpemu
from mpemu import Arithmetic, Format
from mpemu.analysis import load_sweep, sweep
from mpemu.solvers import Function, Regression, Residuals

KEYS = Path(__file__).parents[1] / "fixtures" / "sweep-keys-v1.json"
UNFINISHED = KEYS.with_name("sweep-unfinished-v1.jsonl")
FINISHED_ROWS = 7


def seeded(seed):
    return Regression("y = a*x", {"x": np.arange(4.0), "y": np.arange(4) + seed / 8}, start=[1])


# Between them, the grids change every field of Format, Arithmetic, Precisions and Settings.
GRIDS = {
    "problems": {
        "problems": {
            "decay": decay(),
            "weighted": weighted(),
            "valley": rosenbrock(),
            "classes": classes(),
            "squared": classes(l2="0.01", loss="squared"),
            "seeded": seeded,
        },
        "starts": {"valley": [[0, "0.1"], {"a": 0.1, "b": 2}]},
        "seeds": [0, 5],
    },
    "functions": {"problems": [Function(bowl, 2), Residuals(misfit, 2)], "starts": [[1, 2]]},
    "formats": {
        "precisions": [
            *("fp64", "e4m3", "t200", "fp128,fp64,fp16|bf16", "fp64,fp32,t9..10,fp16"),
            Format(9, 20, -7, False),
            Format(9, 20, infinity=False, nan=False, signed_zero=False),
        ]
    },
    "arithmetics": {
        "precisions": [
            "fp32:up",
            Arithmetic("fp16", accumulate="fp32", summation="blocked", block_size=4),
            Arithmetic("fp32", fma=True),
            Arithmetic("fp32", saturate=True),
            Arithmetic("fp32:stochastic", seed=3, random_bits=4),
            Arithmetic("fp32", flip=0.001),
        ],
        "seeds": [1, 2],
    },
    "settings": {
        "methods": [
            *("newton", "gauss-newton", "gn-k", "bfgs", "adamw"),
            {"method": "newton", "linear": "cg", "eta": 0.1, "inner_maxiter": 3},
            {"method": "newton", "linear": "gmres-ir"},
            {"method": "newton", "gradient": "central", "difference_step": 0.01},
            {"method": "newton", "safeguard": False},
            {"method": "newton", "early_stop": False},
            {"method": "newton", "subsample": 0.5},
            {"method": "newton", "raise_precision": True},
            {"method": "gn-k", "k": 0.5, "shrink_k": True, "tail_precision": "bf16"},
            {"method": "adamw", "learning_rate": 0.1, "weight_decay": 0.01},
        ]
    },
    "resumed": {
        "problems": {"saturation": saturation(), "classes": classes()},
        "methods": ["newton", "bfgs"],
        "roundings": ["nearest", "stochastic"],
        "seeds": [1, 2],
        "maxiter": 30,
    },
}


def run(**grid):
    return sweep(**{"problems": saturation(), "precisions": "fp32", "maxiter": 1} | grid, workers=1)


def keys(**grid):
    return [row["key"] for row in run(**grid)]


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_has_its_recorded_keys(name):
    if name == "functions" and sys.version_info[:2] != (3, 11):
        pytest.skip("a function is identified by its bytecode, and Python 3.11's was recorded")
    assert keys(**GRIDS[name]) == json.loads(KEYS.read_text())[name]


def test_an_unfinished_file_resumes_without_repeating_a_row(tmp_path, monkeypatch):
    path, made = Path(shutil.copy(UNFINISHED, tmp_path)), []
    before = load_sweep(path)
    # A file of another version is refused, whatever its keys.
    monkeypatch.setattr(mpemu, "__version__", before.versions["mpemu"])
    result = run(**GRIDS["resumed"], path=path, callback=lambda row, *_: made.append(row["key"]))
    recorded = json.loads(KEYS.read_text())["resumed"]
    assert made == recorded[FINISHED_ROWS:] != []
    assert result.rows[:FINISHED_ROWS] == before.rows
    assert [json.loads(line)["key"] for line in path.read_bytes().splitlines()[1:]] == recorded


@pytest.mark.parametrize("base", [Format, Arithmetic])
def test_a_later_field_changes_a_key_only_when_it_is_set(base):
    @dataclass(frozen=True, init=False, repr=False)
    class Later(base):
        unit: int = 0
        lanes: int = 0

    def key(kind, **fields):
        thing = kind(24, 127) if base is Format else kind("fp32")
        vars(thing).update(fields)
        return keys(precisions=[mpemu.get_arithmetic(thing)])[0]

    assert key(Later) == key(base)
    assert len({key(Later), key(Later, unit=1), key(Later, unit=2), key(Later, lanes=1)}) == 4


if __name__ == "__main__":
    KEYS.write_text(
        json.dumps({name: keys(**grid) for name, grid in GRIDS.items()}, indent=1) + "\n"
    )
    UNFINISHED.unlink(missing_ok=True)
    run(**GRIDS["resumed"], path=UNFINISHED)
    # The header, the finished rows, and a row that was cut short.
    lines = UNFINISHED.read_bytes().splitlines(keepends=True)
    UNFINISHED.write_bytes(b"".join(lines[: 1 + FINISHED_ROWS]) + lines[1 + FINISHED_ROWS][:100])
