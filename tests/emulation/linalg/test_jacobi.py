"""eigh, svd and what follows from them: NumPy's conventions, error bounds, and narrow formats."""

import mpmath
import numpy as np
import pytest

from mpemu import Arithmetic, InputError, UnsupportedError, linalg
from mpemu._complex.array import ComplexArray
from mpemu.linalg import LinAlgError, _eigh, _svd

bf16, fp16, fp32, fp64 = map(Arithmetic, ("bf16", "fp16", "fp32", "fp64"))


def random(*shape, kind=float):
    real, imag = np.random.default_rng(shape).normal(size=(2, *shape))
    return real + 1j * imag if kind is complex else real


def adjoint(a):
    return np.swapaxes(a, -1, -2).conj()


def close(ours, theirs, atol=1e-13):
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(np.asarray(ours), theirs, rtol=1e-12, atol=atol)


SQUARE = [random(n, n) for n in (0, 1, 2, 5)] + [random(2, 3, 4, 4), random(2, 5, 5, kind=complex)]
SQUARE += [
    np.zeros((3, 3)),
    np.ones((6, 6)),
    np.eye(4)[::-1],
    np.diag([1.0, 0, -3]),
    1j * np.tri(3),
]
ANY = [
    *SQUARE,
    random(7, 3),
    random(2, 2, 5, kind=complex),
    random(6, 2, kind=complex),
    random(0, 3),
]
ANY += [random(1, 4), random(6, 2) @ random(2, 5), np.full((4, 3), 1 + 1j), random(0, 2, 2)]


@pytest.mark.parametrize("a", SQUARE)
@pytest.mark.parametrize("triangle", "LU")
def test_eigh_follows_numpy(a, triangle):
    ours, theirs = np.linalg.eigh(fp64.array(a), triangle), np.linalg.eigh(a, triangle)
    assert isinstance(ours.eigenvectors, ComplexArray) == np.iscomplexobj(a)
    close(ours.eigenvalues, theirs.eigenvalues)
    assert np.array_equal(np.linalg.eigvalsh(fp64.array(a), UPLO=triangle), ours.eigenvalues)
    close(*((v * w[..., None, :]) @ adjoint(v) for w, v in (ours, theirs)))
    close(*(v @ adjoint(v) for _, v in (ours, theirs)))


@pytest.mark.parametrize("a", ANY)
@pytest.mark.parametrize("full", [True, False])
def test_svd_follows_numpy(a, full):
    ours, theirs = np.linalg.svd(fp64.array(a), full), np.linalg.svd(a, full)
    k = min(a.shape[-2:])
    close(ours.S, theirs.S)
    close((ours.U[..., :k] * ours.S[..., None, :]) @ ours.Vh[..., :k, :], a)
    close(*(adjoint(x.U) @ x.U for x in (ours, theirs)))
    close(*(x.Vh @ adjoint(x.Vh) for x in (ours, theirs)))
    assert np.array_equal(np.linalg.svd(fp64.array(a), compute_uv=False), ours.S)


@pytest.mark.parametrize("a", [a for a in ANY if a.size])
def test_what_follows_from_the_svd(a):
    x, rank = fp64.array(a), np.linalg.matrix_rank(a)
    assert np.array_equal(np.linalg.matrix_rank(x), rank)
    for options in ({"tol": 0.9}, {"rtol": 0.4}):
        assert np.array_equal(*(np.linalg.matrix_rank(m, **options) for m in (x, a)))
    close(np.linalg.pinv(x), np.linalg.pinv(a))
    close(np.linalg.pinv(x, 0.4), np.linalg.pinv(a, 0.4))
    for p in (2, -2, "nuc"):
        close(*(np.linalg.norm(m, p, (-1, -2), keepdims=True) for m in (x, a)))
    if np.all(rank == min(a.shape[-2:])):
        for p in (None, -2, 1, np.inf, "fro")[: 5 if a.shape[-1] == a.shape[-2] else 2]:
            close(np.linalg.cond(x, p), np.linalg.cond(a, p))


def norm(a):
    return mpmath.norm(np.ravel(a))


@pytest.mark.parametrize("name", ["bf16", "fp32", "t256"])
@pytest.mark.parametrize("kind", [float, complex])
def test_errors_are_within_the_textbook_bounds(name, kind):
    """Backward errors are at most p(n)·u·‖A‖, and so are those of the values, with p(n) = n."""
    arithmetic, n = Arithmetic(name), 8
    a = arithmetic.array(random(n + 3, n, kind=kind) * 2.0 ** -np.arange(n))
    h = a[:n] + adjoint(a[:n])
    with mpmath.workprec(400):
        bound = n * arithmetic.u
        u, s, vh = (x.to_mpmath() for x in np.linalg.svd(a, full_matrices=False))
        w, v = (x.to_mpmath() for x in np.linalg.eigh(h))
        a, h = a.to_mpmath(), h.to_mpmath()
        assert 0 < norm((u * s) @ vh - a) <= bound * norm(a)
        assert 0 < norm((v * w) @ adjoint(v) - h) <= bound * norm(h)
        for q in (u, vh, v):
            assert norm(adjoint(q) @ q - np.eye(n)) <= bound * n**0.5
        assert norm(w - list(mpmath.eigh(mpmath.matrix(h), eigvals_only=True))) <= bound * norm(h)
        # Columns that differ only in scale cost Jacobi's method no relative accuracy.
        assert max(abs(s / list(mpmath.svd(mpmath.matrix(a), compute_uv=False)) - 1)) <= bound


@pytest.mark.parametrize("name", ["e4m3", "e5m2", "e4m3:stochastic", "e5m2:up", "e2m1", "e2m3"])
def test_narrow_formats_end_cleanly(name):
    arithmetic = Arithmetic(name, seed=0)
    for a in (random(12, 12), np.ones((5, 5)), random(4, 4, kind=complex), random(5, 5) / 30):
        h = arithmetic.array((a + adjoint(a)) / 2)
        (w, v), (u, s, vh) = np.linalg.eigh(h), np.linalg.svd(h)
        assert all(np.isfinite(x).all() for x in (w, v, u, s, vh))
        if name in ("e4m3", "e5m2"):
            truth = np.linalg.svdvals(np.asarray(h))
            for values in (s, np.sort(abs(w))[::-1]):
                assert abs(np.asarray(values) - truth).max() <= 4 * arithmetic.u * truth[0]


@pytest.mark.parametrize("scale", [2.0**-14, 2.0**12])
def test_the_size_of_a_matrix_changes_no_bit(scale):
    a = np.rint(random(6, 6) * 1.5)
    for f in (lambda x: np.linalg.svd(x).U, lambda x: np.linalg.eigh(x)[1], np.linalg.cond):
        assert np.array_equal(f(fp16.array(a * scale)), f(fp16.array(a)))


def test_a_matrix_has_the_same_bits_alone_and_in_a_stack():
    stack = bf16.array([random(5, 5), np.ones((5, 5)), np.eye(5), 1e9 * random(5, 5).T])
    for f in (np.linalg.svd, np.linalg.eigh):
        for a, *parts in zip(stack, *f(stack), strict=True):
            assert all(map(np.array_equal, f(a), parts))


def test_vectors_stay_orthonormal_when_what_is_left_underflows():
    u, _, vh = np.linalg.svd(fp16.ones((24, 24)))
    for q in map(np.asarray, (u, vh)):
        assert np.linalg.norm(q.T @ q - np.eye(24), 2) <= 24 * fp16.u


def test_rank_and_condition_at_their_limits():
    assert np.linalg.matrix_rank(bf16.eye(128)) == 128
    assert (
        np.linalg.matrix_rank(fp16.full((3, 3), 60000)) == np.linalg.matrix_rank(fp16.ones(3)) == 1
    )
    assert np.linalg.cond(fp32.zeros((2, 2))) == np.linalg.cond(fp32.ones((2, 2)), 1) == np.inf


def test_errors_name_the_cause(monkeypatch):
    for f in (linalg.eigh, linalg.svd):
        with pytest.raises(LinAlgError, match="holds ∞ or NaN in fp16"):
            f(fp16.array([[1, 0], [1e6, 1]]))
        with pytest.raises(LinAlgError, match=r"shape \(3,\)"):
            f(fp16.ones(3))
        with pytest.raises(UnsupportedError, match="needs an emulated array"):
            f(np.eye(2))
    with pytest.raises(InputError, match="UPLO"):
        linalg.eigh(fp16.eye(2), "X")
    with pytest.raises(InputError, match="not both"):
        linalg.matrix_rank(fp16.eye(2), 1, rtol=1)
    for module, f in ((_eigh, linalg.eigh), (_svd, linalg.svd)):
        monkeypatch.setattr(module, "MOST_SWEEPS", 1)
        with pytest.raises(LinAlgError, match="did not converge"):
            f(fp32.array(random(5, 5)))
