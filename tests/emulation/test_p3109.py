"""Where IEEE P3109 differs from IEEE 754: overflow, and division by zero."""

import io
import pickle

import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, chop


@pytest.mark.parametrize("mode", mpemu.ROUNDINGS)
def test_a_finite_format_saturates_where_its_twin_gives_nan(mode):
    assert chop([1e3, np.inf, -np.inf], "binary8p4sf", mode).tolist() == [240, 240, -240]
    assert np.isnan(chop([np.inf], "float8_e4m3fnuz", mode)).all()


def test_rounding_to_odd_overflows_to_infinity():
    assert chop([1e3, -225, 224], "binary8p4se", "odd").tolist() == [np.inf, -np.inf, 224]
    assert chop([1e3], "binary8p4se", "odd", saturate=True).tolist() == [224]


@pytest.mark.parametrize("name", ["binary8p4se", "binary8p4sf", "binary16p3se", "binary24p2se"])
@pytest.mark.parametrize("mode", ["nearest", "up"])
def test_division_by_zero_is_nan(name, mode):
    arithmetic = Arithmetic(name, mode)
    one, zero = arithmetic.array(1), arithmetic.array(0)
    for x in (one / zero, one / 0, -1 / zero, np.reciprocal(zero), arithmetic.ones(5000) / 0):
        assert np.isnan(x).all()
    assert np.isnan(arithmetic.ones((2, 1)) / [0, 2]).tolist() == [[True, False]] * 2


def test_stored_arrays_keep_the_rules():
    x, file = Arithmetic("binary8p4sf").array([200]), io.BytesIO()
    mpemu.save(file, x)
    file.seek(0)
    for y in (mpemu.load(file), pickle.loads(pickle.dumps(x))):
        assert (x + y).tolist() == (y + y).tolist() == [240]
