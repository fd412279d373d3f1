"""The Array API namespace, alone and under SciPy."""

import os
import subprocess
import sys

import numpy as np
import pytest

from mpemu import Arithmetic, Array, InputError

bf16 = Arithmetic("bf16")
xp = bf16.ones(1).__array_namespace__()

# SciPy reads its switch when it is imported, so this needs a process of its own.
UNDER_SCIPY = """
import warnings
import mpmath, mpemu, numpy as np, pytest
from mpmath import exp, log, sqrt
from scipy import fft, integrate, special, stats

warnings.simplefilter("error")
mpmath.mp.prec = 400
X, Y = np.random.default_rng(0).random((2, 9)) + 0.5
x, y = (np.array(list(map(mpmath.mpf, values))) for values in (X, Y))
each = lambda f, values: np.array(list(map(f, values)))
mean = lambda values: sum(values) / len(values)
moment = lambda k: mean((x - mean(x)) ** k)
p, q, e = x / sum(x), y / sum(y), each(exp, x)
TRUTH = {
    "special.logsumexp(x)": log(sum(e)),
    "special.logsumexp(x, b=y)": log(e @ y),
    "special.softmax(x)": e / sum(e),
    "special.log_softmax(x)": x - log(sum(e)),
    "special.expit(x - 1)": each(mpmath.sigmoid, x - 1),
    "special.logit(x / 2)": each(log, x / (2 - x)),
    "special.xlog1py(x, y)": x * each(mpmath.log1p, y),
    "special.erf(x)": each(mpmath.erf, x),
    "stats.kurtosis(x)": moment(4) / moment(2) ** 2 - 3,
    "stats.skew(x)": moment(3) / moment(2) ** 1.5,
    "stats.zscore(x)": (x - mean(x)) / sqrt(moment(2)),
    "stats.moment(x, 5)": moment(5),
    "stats.variation(x)": sqrt(moment(2)) / mean(x),
    "stats.gmean(x)": exp(mean(each(log, x))),
    "stats.hmean(x)": 1 / mean(1 / x),
    "stats.tmean(x, (0.75, 2))": mean(x[X > 0.75]),
    "stats.entropy(x)": -p @ each(log, p),
    "stats.entropy(x, y)": p @ each(log, p / q),
    "integrate.trapezoid(y, x)": np.diff(x) @ (y[1:] + y[:-1]) / 2,
    "integrate.cumulative_simpson(y)[-1]": y @ [1, 4, 2, 4, 2, 4, 2, 4, 1] / 3,
    "fft.fft(x)[1].imag": -x @ [mpmath.sinpi(mpmath.mpf(2 * k) / 9) for k in range(9)],
}
for name, tolerance in (("t200", 1e-45), ("fp32", 1e-5)):
    arithmetic = mpemu.Arithmetic(name)
    for call, truth in TRUTH.items():
        result = eval(call, globals() | {"x": arithmetic.array(X), "y": arithmetic.array(Y)})
        assert result.arithmetic == arithmetic and result.shape == np.shape(truth), call
        assert np.array_equal(arithmetic.array(result.to_mpmath()), result), call
        assert np.max(abs(truth - result.to_mpmath())) <= tolerance * np.max(abs(truth)), call

edges = np.array([0, 0.25, 1, -1, np.inf, np.nan])
for f in (special.expit, special.logit, special.entr, special.xlogy, special.rel_entr):
    given = (edges[:, None], edges) if f in (special.xlogy, special.rel_entr) else (edges,)
    ours = f(*map(arithmetic.array, given))
    np.testing.assert_allclose(np.asarray(ours), f(*given), rtol=1e-6, err_msg=f.__name__)
with pytest.warns(UserWarning, match="j0 is not emulated"):
    assert special.j0(arithmetic.array(X)).arithmetic == arithmetic
"""


def test_scipy_computes_in_the_format():
    environment = os.environ | {"SCIPY_ARRAY_API": "1"}
    command = [sys.executable, "-c", UNDER_SCIPY]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_floating_result_is_emulated():
    counts = xp.arange(1, 4)
    made = [xp.asarray([0.1]), xp.zeros(2), xp.eye(2), xp.full(2, 0.1), xp.linspace(0, 1, 3), xp.e]
    made += [xp.arange(0.0, 1, 0.25), xp.sqrt(2), counts / 3, xp.astype(counts, xp.float32), xp.pi]
    made += [xp.ones(2, dtype=xp.float64), xp.fft.rfftfreq(4), xp.linalg.inv([[1, 2], [3, 4]])]
    assert all(isinstance(x, Array) and x.dtype == xp.float64 == bf16.ones(1).dtype for x in made)
    assert np.array_equal(counts / 3, bf16.array([1, 2, 3]) / 3)
    assert xp.asarray([1j]).dtype == xp.complex128 == xp.fft.fft(counts).dtype
    assert xp.fft.fftfreq(4, d=0.5).tolist() == np.fft.fftfreq(4, 0.5).tolist()


def test_integers_and_masks_stay_in_the_namespace():
    x = xp.asarray([2.0, 1.0, 2.0])
    mask, order = x > 1, xp.argsort(x, descending=True)
    assert mask.__array_namespace__() == order.__array_namespace__() == xp
    assert mask.dtype == xp.bool and order.tolist() == [0, 2, 1] and int(xp.sum(~mask)) == 1
    assert x[mask].tolist() == xp.sort(x, descending=True)[:2].tolist() == [2, 2]
    assert type(x + 0 > 1) is np.ndarray
    assert xp != Arithmetic("bf16:up").ones(1).__array_namespace__()


def test_dtypes_and_limits():
    assert xp.result_type(xp.int64, 1.0) == xp.float64 and xp.result_type(xp.int8, 1) == xp.int8
    assert xp.result_type(xp.ones(1), 1j) == xp.complex64
    assert xp.can_cast(xp.float64, xp.complex128) and not xp.can_cast(xp.complex128, xp.float64)
    assert xp.isdtype(xp.float64, ("bool", "real floating")) and not xp.isdtype(xp.bool, "numeric")
    assert (xp.finfo(xp.float64).eps, xp.finfo(xp.float64).bits) == (2**-7, 16)
    info = xp.__array_namespace_info__()
    assert info.default_dtypes()["real floating"] == info.dtypes()["float32"] == xp.float64
    with pytest.raises(InputError, match="version"):
        xp.pi.__array_namespace__(api_version="1999.12")
    with pytest.raises(InputError, match="device"):
        xp.pi.to_device("gpu")
