"""The FFT and the SVD, against float64 libraries and against mpmath."""

from collections.abc import Iterator
from functools import partial

import mpmath
import numpy as np

import mpemu
from benchmarks.measure import Row, agree, seconds


def fft() -> Iterator[Row]:
    fp32 = mpemu.Arithmetic("fp32")
    for n in (65536, 65537):
        z = fp32.array(np.random.default_rng(0).standard_normal((n, 2)) @ [1, 1j])
        ours, theirs = (partial(np.fft.fft, x) for x in (z, np.asarray(z)))
        agree("the FFT", np.asarray(ours()).view(float), theirs().view(float), 20 * fp32.u)
        times = (1e3 * taken for taken in seconds(ours, theirs))
        yield Row(f"FFT of {n:,} points in fp32", "NumPy in float64", *times, "ms")


def svd() -> Iterator[Row]:
    fp32, fp128 = map(mpemu.Arithmetic, ("fp32", "fp128"))
    a = fp32.array(np.random.default_rng(0).standard_normal((100, 100)))
    ours, theirs = (partial(np.linalg.svd, x) for x in (a, np.asarray(a)))
    agree("the SVD", ours().S, theirs().S, 100 * fp32.u)
    times = (1e3 * taken for taken in seconds(ours, theirs))
    yield Row("SVD of order 100 in fp32", "LAPACK in float64", *times, "ms")

    a = a[:40, :40]
    with mpmath.workprec(fp128.format.t):
        ours = partial(np.linalg.svd, fp128.array(a))
        theirs = partial(mpmath.svd_r, mpmath.matrix(a.tolist()))
        agree("the SVD", ours().S, list(theirs()[1]), 1e-15)
        times = (1e3 * taken for taken in seconds(ours, theirs))
    yield Row("SVD of order 40 in fp128", "mpmath", *times, "ms")


BENCHMARKS = (fft, svd)
