"""save, load and pickle: every bit, the arithmetic, files of version 1, and damaged files."""

import copy
import io
import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from support.oracle import assert_same, put, take
from support.samples import STANDARD, STORAGES, UNUSUAL, Sampler

import mpemu
from mpemu import Arithmetic, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"


def stored_example(precision):
    """Return the array that the fixture files hold."""
    arithmetic = Arithmetic(precision, "up", accumulate="t140", summation="pairwise", fma=True)
    return arithmetic.array([["1/3", "-0", "-inf"], ["nan", "1e-99999", "-2.5"]])


def saved(array):
    file = io.BytesIO()
    mpemu.save(file, array)
    return file.getvalue()


def reloaded(array):
    return mpemu.load(io.BytesIO(saved(array)))


def repickled(array):
    return pickle.loads(pickle.dumps(array))


def assert_identical(got, expected):
    assert (got.arithmetic, got.shape) == (expected.arithmetic, expected.shape)
    assert got.format.name == expected.format.name
    assert_same(got, take(expected))


@pytest.mark.parametrize("fmt", STANDARD + UNUSUAL, ids=str)
def test_every_bit_comes_back(fmt):
    sampler = Sampler(fmt, "saving")
    x = put(Arithmetic(fmt), [sampler.member() for _ in range(24)]).reshape(4, 6)
    for array in (x, x.T[::2], x[0, 0], x[:0]):
        for again in (reloaded, repickled, copy.deepcopy):
            assert_identical(again(array), array)
    reloaded(x)[0] = repickled(x)[0] = 0


@pytest.mark.parametrize("again", [repickled, copy.copy, copy.deepcopy])
def test_a_subclass_comes_back_as_an_array(again):
    class Vector(mpemu.Array):
        pass

    x = Vector(["0.1", "-0"], "t200")
    assert type(again(x)) is mpemu.Array
    assert_identical(again(x), x)


@pytest.mark.parametrize("precision", STORAGES)
def test_files_of_version_1_open(precision):
    expected = stored_example(precision)
    assert_identical(mpemu.load(FIXTURES / f"array-v1-{precision}.npz"), expected)
    assert_identical(
        pickle.loads((FIXTURES / f"array-v1-{precision}.pickle").read_bytes()), expected
    )


@pytest.mark.parametrize("again", [reloaded, repickled])
@pytest.mark.parametrize("seed", [None, 1])
def test_a_generator_goes_on_from_where_it_was(again, seed):
    x = Arithmetic("bf16", "stochastic", seed=seed, random_bits=9, flip=0.01).array([0.1] * 200)
    assert np.array_equal(again(x) / 3, x / 3)
    assert not np.array_equal(copy.deepcopy(x) / 3, x / 3)


def test_a_path_is_written_whole_under_its_own_name(tmp_path, monkeypatch):
    path, x = tmp_path / "x.dat", stored_example("fp128")
    mpemu.save(path, x)

    def interrupted(handle, **members):
        handle.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mpemu.save(path, -x)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(mpemu.load(str(path)), x)


@pytest.mark.parametrize("precision", STORAGES)
def test_damage_is_refused_or_harmless(precision, exhaustive):
    x, rng = stored_example(precision), random.Random(0)
    whole = saved(x)
    for place in range(0, len(whole), 1 if exhaustive else 5):
        changed = bytearray(whole)
        changed[place] ^= 1 << rng.randrange(8)
        for damaged in (whole[:place], changed):
            try:
                got = mpemu.load(io.BytesIO(damaged))
            except InputError:
                continue
            assert_identical(got, x)


def rewritten(array, values=None, **changes):
    with np.load(io.BytesIO(saved(array))) as archive:
        header = json.dumps(json.loads(archive["header"].tobytes()) | changes).encode()
        values = archive["values"] if values is None else values
    file = io.BytesIO()
    np.savez(file, header=np.frombuffer(header, np.uint8), values=values)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "needs a newer mpemu"),
        ({"kind": "other"}, "not an array saved by mpemu"),
        ({"shape": [5]}, "damaged"),
        ({"arithmetic": []}, "damaged"),
        ({"values": np.array([[0.1]], "<f8").view(np.uint8)}, "values that are not in"),
        ({"values": np.array([[-0.0]], "<f8").view(np.uint8)}, "values that are not in"),
    ],
)
def test_inconsistent_files_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        mpemu.load(rewritten(Arithmetic("float8_e4m3fnuz").ones(1), **changes))


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    x = Arithmetic("t200").ones(1)
    for file in (rewritten(x, np.array([Trap()])), io.BytesIO(pickle.dumps(Trap()))):
        with pytest.raises(InputError, match="not an array saved by mpemu"):
            mpemu.load(file)
    assert not list(tmp_path.iterdir())
