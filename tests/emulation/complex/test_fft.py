"""The FFT against NumPy's conventions, and against its error bound."""

import gmpy2
import mpmath
import numpy as np
import pytest

from mpemu import Arithmetic, Array, InputError, UnsupportedError
from mpemu._complex.twiddles import _cosines, twiddles

fp64 = Arithmetic("fp64")
RNG = np.random.default_rng(1)
X = RNG.normal(size=(4, 5, 6))
Z = X + 1j * RNG.normal(size=X.shape)
ALONG_ONE = [{}, {"n": 7}, {"n": 4, "axis": 0}, {"n": 1}, {"norm": "ortho"}, {"norm": "forward"}]
ALONG_MANY = [{}, {"axes": (2, 0)}, {"s": (3, 7), "axes": (0, 1)}, {"s": (-1, 8), "axes": (0, 2)}]


@pytest.mark.parametrize("name", sorted({*np.fft.__all__} - {"fftfreq", "rfftfreq", "helper"}))
def test_conventions_are_numpys(name):
    function, data = getattr(np.fft, name), X if name.startswith(("r", "ih")) else Z
    cases = ALONG_MANY[:2] if "shift" in name else ALONG_MANY if name[-1] in "2n" else ALONG_ONE
    for given in (X, data):
        for options in cases:
            ours, theirs = function(fp64.array(given), **options), function(given, **options)
            assert ours.shape == theirs.shape and ours.arithmetic == fp64
            assert isinstance(ours, Array) == np.isrealobj(theirs)
            np.testing.assert_allclose(np.asarray(ours), theirs, atol=1e-13)


def test_every_length():
    for n in (*range(1, 42), 74, 37 * 41, 1009, 1024):
        z = RNG.normal(size=n) + 1j * RNG.normal(size=n)
        np.testing.assert_allclose(np.asarray(np.fft.fft(fp64.array(z))), np.fft.fft(z), atol=1e-12)
    assert np.fft.fft(fp64.zeros((0, 6))).shape == (0, 6)


@pytest.mark.parametrize("name", ["bf16", "fp32", "t256"])
@pytest.mark.parametrize("n", [64, 60, 31, 37])
def test_the_error_is_within_the_textbook_bound(name, n):
    """Higham's theorem 24.2 gives log₂n·(1 + 4√2)·u. Every length meets a third of that."""
    arithmetic = Arithmetic(name)
    z = arithmetic.array(RNG.normal(size=n) + 1j * RNG.normal(size=n))
    with mpmath.workprec(400):
        roots = np.array([mpmath.expjpi(mpmath.mpf(-2 * k) / n) for k in range(n)])
        matrix = roots[np.outer(range(n), range(n)) % n]
        for f, exact in ((np.fft.fft, matrix), (np.fft.ifft, matrix.conj() / n)):
            truth = exact @ z.to_mpmath()
            error = mpmath.norm(truth - f(z).to_mpmath()) / mpmath.norm(truth)
            assert 0 < error <= np.log2(n) * (1 + 4 * 2**0.5) / 3 * arithmetic.u


@pytest.mark.parametrize("t", [3, 8, 24, 53, 113, 256])
def test_twiddles_are_rounded_once(t):
    for n in (1, 2, 7, 12, 90, 256):
        ours = twiddles(Arithmetic(f"t{t}"), n)
        with gmpy2.context(precision=t):
            exact = [gmpy2.root_of_unity(n, -k % n) for k in range(n)]
        for z, truth in zip(ours, exact, strict=True):
            assert z.real.as_integer_ratio() == truth.real.as_integer_ratio()
            assert z.imag.as_integer_ratio() == truth.imag.as_integer_ratio()


def test_twiddles_take_more_bits_until_they_are_certain():
    assert _cosines(64, 8, spare=1) == _cosines(64, 8)


def test_the_format_need_not_hold_the_length():
    impulse = Arithmetic("e4m3").zeros(1024)
    impulse[0] = 256
    assert np.all(np.fft.ifft(impulse) == 0.25)


def test_bad_arguments():
    x = fp64.ones(4)
    with pytest.raises(InputError, match="number of points"):
        np.fft.fft(x, 0)
    with pytest.raises(InputError, match="did you mean 'ortho'"):
        np.fft.fft(x, norm="orto")
    with pytest.raises(InputError, match="2 lengths for 1 axes"):
        np.fft.fftn(x, (2, 2), (0,))
    with pytest.raises(UnsupportedError, match="real input"):
        np.fft.rfft(x * 1j)
