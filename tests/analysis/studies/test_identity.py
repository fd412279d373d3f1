"""Digests stay as they are when a field is added to the settings of a run."""

from dataclasses import dataclass

import pytest
from support.sweeps import decay

from mpemu.analysis._studies.sweep.identity import digest
from mpemu.solvers import minimize


@pytest.mark.parametrize("name", ["settings", "precisions"])
def test_a_later_field_is_hashed_by_name_and_only_when_it_is_set(name):
    record = getattr(minimize(decay(), maxiter=0), name)

    @dataclass(frozen=True)
    class Later(type(record)):
        bounds: int | None = None
        memory: int | None = None

    changes = ({}, {"bounds": 0}, {"bounds": 1}, {"memory": 1})
    digests = [digest(Later(**vars(record), **change)) for change in changes]
    assert digests[0] == digest(record)
    assert len(set(digests)) == len(changes)
