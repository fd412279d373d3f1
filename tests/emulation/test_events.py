"""Blocks that count exceptions. The counts of each operation are checked beside its results."""

import threading

import numpy as np
import pytest
from support.samples import STORAGES

from mpemu import Arithmetic, Events, count_events


@pytest.mark.parametrize("precision", ["fp16", "fp64", *STORAGES[1:]])
def test_each_kind_is_counted(precision):
    arithmetic = Arithmetic(precision)
    large, small = (
        arithmetic.full(3, arithmetic.format.max),
        arithmetic.array(arithmetic.format.tiny),
    )
    with count_events() as events:
        infinite = large * 2
        small / 2, small / 3, infinite + 1, (infinite[0] - infinite[0]) + 1
        1 / arithmetic.zeros(2), np.log(arithmetic.array([0, -1]))
    assert events == Events(overflow=3, underflow=1, invalid=2, divide_by_zero=3)


def test_reductions_and_factorisations_are_counted():
    wide = Arithmetic("fp16", accumulate="fp32")
    for arithmetic in (Arithmetic("fp16"), wide):
        x, a = arithmetic.full(3, 60000), arithmetic.array([[1, 60000], [-1, 60000]])
        with count_events() as events:
            x.sum(), np.linalg.det(a)
        assert events == Events(overflow=2)
    with count_events() as events:
        wide.full(3, 60000).mean()
    assert events == Events()


def test_looking_at_values_counts_nothing():
    x, huge = Arithmetic("fp16").ones(2), Arithmetic("fp128").array("1e400")
    with count_events() as events:
        assert np.all((x < 1e9) & (x > 1e-12))
        assert float(huge) == np.asarray(huge) == np.inf
    assert events == Events()


def test_blocks_nest_end_and_belong_to_their_thread():
    x = Arithmetic("fp16").array(60000)
    with count_events() as outer:
        x + x
        with pytest.raises(KeyError), count_events() as inner:
            x + x
            raise KeyError
        x + x
        thread = threading.Thread(target=x.__add__, args=(x,))
        thread.start()
        thread.join()
    x + x
    assert (outer.overflow, inner.overflow) == (3, 1)
