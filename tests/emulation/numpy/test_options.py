"""``dtype=``, ``where=`` and ``out=``, where a format makes them mean more than in float64."""

import numpy as np
import pandas as pd
import pytest

import mpemu
from mpemu import Arithmetic, InputError

BF16 = Arithmetic("bf16")


def test_plain_numpy_refuses_the_dtype():
    x = BF16.ones(3)
    for leave in (lambda: np.zeros(2, x.dtype), lambda: np.ones(2).astype(x.dtype)):
        with pytest.raises(TypeError, match="emulated dtype bf16"):
            leave()
    assert x.dtype == x[0].dtype != Arithmetic("bf16:up").ones(1).dtype
    assert (x.dtype.kind, x.itemsize, x.nbytes) == ("f", 2, 6)


def test_a_floating_dtype_names_a_format():
    x = BF16.ones(1000)
    assert [x.sum(dtype=dtype).item() for dtype in (x.dtype, np.float32, float)] == [
        256,
        1000,
        1000,
    ]
    assert x.astype("f4").format == np.zeros_like(x, np.float32).format == mpemu.get_format("fp32")
    assert np.full_like(x, 0.1, float)[0].item() == 0.1
    assert np.add(x, 2**-9, dtype=float, out=x)[0].arithmetic == BF16


def test_integers_are_taken_from_the_exact_value():
    x = Arithmetic("fp128").array([2**60 + 1, 1]) - 2.0**-50
    assert x.astype(int).tolist() == [2**60, 0]


def test_elements_that_are_left_out_raise_no_event():
    x = BF16.array([1, 0, 4])
    with mpemu.count_events() as events:
        assert np.divide(1, x, out=np.full_like(x, 7), where=x != 0).tolist() == [1, 7, 0.25]
        assert np.nanvar(np.append(x[::2], np.nan)) == 2.25
    assert events == mpemu.Events()


def test_counts_are_exact():
    x = Arithmetic("bf16", accumulate="fp32").array([257] * 257 + [np.nan])
    assert np.nanmean(x) == x.mean(where=~np.isnan(x)) == 256


def test_sums_by_index_round_at_every_step():
    index, total = np.zeros(1000, int), BF16.zeros(1)
    np.add.at(total, index, 1)
    assert total == np.bincount(index, BF16.ones(1000)) == 256
    assert np.bincount(index, BF16.replace(accumulate="fp32").ones(1000)) == 1000


@pytest.mark.parametrize("unit", [1, 1j])
def test_a_result_is_not_broadcast_into_its_target(unit):
    q = BF16.array([[1, 2], [3, 4]]) * unit
    with pytest.raises(InputError, match=r"shape \(2,\) does not fit into shape \(2, 2\)"):
        q @= [1, 1]
    with pytest.raises(InputError, match="does not fit"):
        np.sum(q, 0, out=q)
    assert (np.asarray(q) == np.array([[1, 2], [3, 4]]) * unit).all()


def test_rcond_decides_the_rank():
    a = Arithmetic("fp32").array([[1, 0], [0, 1e-9], [0, 0]])
    x, _, rank, _ = np.linalg.lstsq(a, [1, 1, 0], rcond=1e-6)
    assert (x.tolist(), rank) == ([1, 0], 1)
    assert np.linalg.lstsq(a, [1, 1, 0], rcond=1e-12)[2] == 2


def test_pandas_takes_a_list_of_rows():
    x = Arithmetic("fp128").array([1, 2]) / 3
    assert pd.DataFrame([x, -x]).iloc[1, 0] == -x[0]


def test_the_diagonal_of_a_matrix_is_a_copy():
    a = BF16.eye(2)
    diagonal = np.diag(a)
    diagonal[0] = 5
    assert (diagonal.tolist(), a[0, 0]) == ([5, 1], 1)


def test_mpemus_linear_algebra_takes_complex_matrices_as_numpys_does():
    a = BF16.array([[2j, 0], [0, 4]])
    assert np.asarray(mpemu.linalg.solve(a, [2, 2])).tolist() == [-1j, 0.5]
    assert np.asarray(mpemu.linalg.inv(a)).tolist() == [[-0.5j, 0], [0, 0.25]]
    assert (complex(mpemu.linalg.det(a)), mpemu.linalg.norm(a, 1)) == (8j, 4)


def test_pandas_takes_an_array_as_floats():
    table = pd.DataFrame({"a": BF16.array([1, 2]), "b": 0.0})
    table.loc[:, "b"] = BF16.array([3, 0.5])
    assert table.to_numpy().tolist() == [[1, 3], [2, 0.5]] and (table.dtypes == "float64").all()
