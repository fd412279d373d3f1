"""Complex arrays against NumPy's, against mpmath, and at the ends of the range."""

import copy
import pickle
from pathlib import Path

import mpmath
import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, Array, UnsupportedError, count_events
from mpemu._complex.array import ComplexArray
from mpemu._dispatch import COMPLEX_HANDLERS
from mpemu.analysis import trace
from mpemu.solvers import Function, minimize

fp16, fp32, fp64, fp128 = map(Arithmetic, ("fp16", "fp32", "fp64", "fp128"))
RNG = np.random.default_rng(0)
Z, W = (RNG.normal(size=(3, 3)) + 1j * RNG.normal(size=(3, 3)) for _ in range(2))
X, MASK = RNG.normal(size=(3, 3)), np.eye(3, dtype=bool)

ELEMENTARY = "sqrt exp expm1 log log1p log10 sin cos tan sinh cosh tanh sign"
OF_ONE = f"""
{ELEMENTARY} exp2 log2 absolute angle conjugate real imag negative positive square reciprocal rint
round around nan_to_num isnan isinf isfinite isreal iscomplex isrealobj iscomplexobj any all
count_nonzero nonzero flatnonzero argwhere sum cumsum prod cumprod mean average var std trace diff
gradient trapezoid ravel transpose matrix_transpose squeeze flip fliplr flipud rot90 diagonal copy
diag diagflat triu tril atleast_1d atleast_2d atleast_3d shape ndim size zeros_like ones_like
linalg.diagonal linalg.matrix_transpose linalg.inv linalg.norm linalg.vector_norm
linalg.matrix_norm linalg.svdvals linalg.eigvalsh linalg.pinv linalg.cond linalg.matrix_rank
fft.fftshift fft.ifftshift
"""
OF_TWO = """
add subtract multiply divide power float_power equal not_equal array_equal isclose allclose matmul
dot inner outer tensordot kron cross vdot vecdot append linspace broadcast_arrays multiply.outer
linalg.matmul linalg.tensordot linalg.vecdot linalg.solve shares_memory may_share_memory
"""
OF_VECTORS = "convolve correlate polyval linalg.outer"
OF_LISTS = "concatenate stack vstack hstack dstack column_stack block linalg.multi_dot"
OTHERS = """
np.linalg.det(np.stack([z, w, 0 * z])); np.linalg.matrix_power(z, 3); np.linalg.matrix_power(z, -1)
np.real_if_close(z); np.real_if_close(x + 0j); x.astype(np.result_type(z, x)); np.outer(a=z, b=w)
np.diff(z, 1, 0, 1); np.sum(z, 0, None, None, False, 1); np.trapezoid(y=z); np.average(z, 0, x[0])
np.linalg.solve(np.stack([z, w]), w); np.fft.fft(a=z)
np.unstack(z); np.dsplit(z[None], 3); np.rollaxis(z, 1)
np.lib.stride_tricks.sliding_window_view(z, 2, 0)
x + 1j * x.T; x * 1j; 1j - x; 2j / x; x ** 1j; 1j ** x; W * x; x @ W; x == 1j; x + [1j, 2, 3]
x * np.complex64(2j); x.dot(W); x.astype(complex); z.astype(complex); z.astype(bool); -z; abs(z)
np.zeros_like(x, complex); np.ones_like(z, float); np.full_like(z, 2j); np.full_like(z, 2)
np.empty_like(z).shape; np.sqrt(x, dtype=complex); np.sum(z, dtype=complex); np.angle(x)
np.array([1j, 2], like=x); np.asarray(W, like=z); np.asanyarray(W, like=x)
np.ascontiguousarray(W, like=x); np.asfortranarray(W, like=x); np.full(2, 1j, like=x)
np.eye(2, dtype=complex, like=x); np.ones(2, complex, like=x); np.angle(z, deg=True); z ** 2
z ** -3; z ** 0; z ** np.arange(3); z ** [0.5, 2, 200]; (0 * z) ** 0.5; z[0, 0] ** 5
z[0, 0] ** 0.5; np.log(z[0, 0]); np.log1p(z[0, 0] / 9); z.sum(0); z.prod(1, keepdims=True)
z.mean(axis=(0, 1)); z.cumprod(1); z.var(0, ddof=1); z.conj().T; z[MASK]; z[::-1, 1]; z[1, 2]
z.reshape(9); z.tolist(); z.item(4); complex(z[0, 0]); z[0, 0] in z; z[:0].prod()
np.where(MASK, z, 0); np.where(MASK, x, 1j); np.where(z); np.einsum('ij,jk,kl', z, x, w)
np.einsum('ii', z); np.add.reduce(z); np.multiply.reduce(z, 1); np.roll(z, 1)
np.pad(z, 1, constant_values=1j); np.pad(z, 1, constant_values=2); np.insert(z, 1, 5, 0)
np.take(z, [1, 2]); np.tile(z, 2); np.repeat(z, 2); np.delete(z, 1); np.split(z, 3)
np.array_split(z, 2); np.hsplit(z, 3); np.vsplit(z, 3); np.swapaxes(z, 0, 1); np.moveaxis(z, 0, 1)
np.expand_dims(z, 1); np.broadcast_to(z, (2, 3, 3)); np.take_along_axis(z, MASK * 1, 0)
np.interp([0.5, 1.25], [0, 1, 2], z[0]); np.linalg.norm(z, 2); np.linalg.norm(z, 'nuc')
np.linalg.norm(z, 1); np.linalg.norm(z, axis=0, keepdims=True); np.linalg.solve(z, w[0])
np.linalg.solve(x, w[0]); np.divide(z, w, out=z, where=MASK); np.multiply(x, 1j, out=z)
np.add(x, x, out=z); (np.copyto(z, x, where=MASK), z)[1]; (np.fill_diagonal(z, 2j), z)[1]
(np.add.at(z, [0, 0], w[0]), z)[1]
"""
PAIRS = ("z, w", "x, z", "z, x", "x, W", "W, z")
EXPRESSIONS = [
    *(f"np.{name}(z)" for name in OF_ONE.split()),
    *(f"np.{name}({pair})" for name in OF_TWO.split() for pair in PAIRS),
    *(f"np.{name}({a}[0], {b}[1])" for name in OF_VECTORS.split() for a, b in ("zw", "xz", "zx")),
    *(f"np.{name}([{pair}])" for name in OF_LISTS.split() for pair in PAIRS),
    *OTHERS.strip().replace("\n", "; ").split("; "),
]


def assert_like_numpy(ours, theirs, arithmetic):
    if isinstance(theirs, list | tuple):
        assert len(ours) == len(theirs)
        for pair in zip(ours, theirs, strict=True):
            assert_like_numpy(*pair, arithmetic)
        return
    if isinstance(ours, Array | ComplexArray):
        assert isinstance(ours, ComplexArray) == np.iscomplexobj(theirs)
        assert ours.arithmetic == arithmetic or theirs.dtype == float
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(np.asarray(ours, complex), theirs, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("arithmetic", [fp64, fp128], ids=str)
def test_expressions_agree_with_numpy(arithmetic):
    for expression in EXPRESSIONS:
        names = {"np": np, "MASK": MASK, "W": W.copy()}
        plain = {"z": Z.copy(), "w": W.copy(), "x": X}
        emulated = {name: arithmetic.array(value) for name, value in plain.items()}
        try:
            ours, theirs = (eval(expression, names | given) for given in (emulated, plain))
            assert_like_numpy(ours, theirs, arithmetic)
            if isinstance(theirs, np.ndarray) and theirs.dtype.kind in "fc":
                assert isinstance(ours, Array | ComplexArray)
        except Exception as error:
            raise AssertionError(expression) from error


def test_every_complex_function_is_compared():
    text = " ".join(EXPRESSIONS) + " eigh( svd( ldexp("  # These are tested elsewhere.
    names = {f.__name__ for f in COMPLEX_HANDLERS if "fft" not in f.__name__}
    assert {name for name in names if f"{name}(" not in text} == set()


@pytest.mark.parametrize("name", ["bf16", "fp32", "t256"])
def test_functions_are_accurate_to_a_few_roundings(name):
    arithmetic = Arithmetic(name)
    sizes = 2.0 ** RNG.integers(-12, 3, 30)
    points = np.concatenate([sizes * np.exp(6.3j * RNG.random(30)), 1 + Z.ravel() / 50])
    z = arithmetic.array(points)
    with mpmath.workprec(600):
        exact = [mpmath.mpc(value) for value in z.to_mpmath()]
        cases = {f: (getattr(np, f)(z), map(getattr(mpmath, f), exact)) for f in ELEMENTARY.split()}
        pairs = list(zip(exact, exact[::-1], strict=True))
        cases["product"] = z * z[::-1], (a * b for a, b in pairs)
        cases["quotient"] = z / z[::-1], (a / b for a, b in pairs)
        for f, (ours, truth) in cases.items():
            errors = [abs(b - a) / abs(b) for a, b in zip(ours.to_mpmath(), truth, strict=True)]
            assert max(errors) <= (5**0.5 if f == "product" else 8) * arithmetic.u, f


def test_a_product_has_the_bits_of_four_real_products():
    a, b, c, d = RNG.normal(size=(4, 200)).astype(np.float32)
    product = (fp32.array(a) + 1j * b) * (c + 1j * fp32.array(d))
    assert np.array_equal(product.real, a * c - b * d)
    assert np.array_equal(product.imag, a * d + b * c)


@pytest.mark.parametrize("name", ["e4m3", "e5m2", "fp16", "fp64"])
def test_nothing_overflows_if_the_result_fits(name):
    arithmetic = Arithmetic(name)
    big, small = arithmetic.format.max, arithmetic.format.min_positive
    parts = [big, -big / 2, 1, 0, small, -3 * small]
    z = arithmetic.array([complex(a, b) for a in parts for b in parts if a or b])
    with mpmath.workprec(200):
        exact = np.array([mpmath.mpc(value) for value in z.to_mpmath()])
        cases = [(z[:, None] / z, exact[:, None] / exact), (abs(z), abs(exact))]
        cases += [
            (getattr(np, f)(z), np.vectorize(getattr(mpmath, f))(exact)) for f in ("sqrt", "log")
        ]
        for ours, truth in cases:
            for a, b in zip(ours.to_mpmath().ravel(), truth.ravel(), strict=True):
                if abs(b) <= big * (1 - 4 * arithmetic.u):
                    assert abs(b - a) <= 4 * arithmetic.u * abs(b) + 2 * small


def test_special_values_and_branch_cuts_are_numpys():
    inf = np.inf
    z = np.array([0j, complex(-4, 0.0), complex(-4, -0.0), complex(inf, 0), complex(-inf, 0)])
    with np.errstate(all="ignore"):
        for f in (np.sqrt, np.log, np.exp, np.tanh, np.angle, abs, lambda x: 1 / x):
            np.testing.assert_allclose(np.asarray(f(fp64.array(z))), f(z), rtol=1e-15)
    assert np.sqrt(fp64.array(complex(1, inf))) == complex(inf, inf)
    with count_events() as events:
        np.sqrt(fp16.array([0j, 6e4 + 6e4j])), fp16.array(6e4 + 6e4j) / (6e4 - 6e4j)
    assert events == mpemu.Events()


def test_parts_and_slices_are_views():
    z = fp16.array([[1 + 2j, 3], [4j, 5]])
    z.real[0] = 7
    z.imag += 1
    z.T[1] *= 1j
    z.reshape(-1)[2] = 9
    assert z.tolist() == [[7 + 3j, -1 + 7j], [9, -1 + 5j]]
    z[...] = ComplexArray(z.imag, z.real)
    assert z.tolist() == [[3 + 7j, 7 - 1j], [9j, 5 - 1j]]
    scalar = kept = z[0, 0].copy()
    scalar += 1
    assert kept == 3 + 7j and hash(kept) == hash(3 + 7j) and scalar == 4 + 7j
    total = fp16.array(1)
    total += kept
    assert total == scalar


def test_inputs_are_exact_and_dtypes_name_formats():
    wide = Arithmetic("t200")
    with mpmath.workprec(300):
        z = wide.array([mpmath.mpc("0.1", "0.3"), "0.7"])
    assert np.array_equal(z, ComplexArray(wide.array(["0.1", "0.7"]), ["0.3", 0]))
    assert z.dtype.kind == "c" and z.real.astype(z.dtype).dtype == z.dtype != wide.ones(1).dtype
    assert z.astype(np.complex64).arithmetic == fp32 and fp16.array(z).arithmetic == fp16
    assert np.asarray(z).tolist() == [0.1 + 0.3j, 0.7] and fp16.full(2, 1j).tolist() == [1j, 1j]


@pytest.mark.parametrize("name", ["bf16", "fp128", "t200"])
def test_pickles_and_copies_keep_every_bit(name):
    z = Arithmetic(name).array(Z) / 3
    for again in (pickle.loads(pickle.dumps(z)), copy.deepcopy(z)):
        assert np.array_equal(again, z) and not np.shares_memory(again, z)


def test_the_first_pickle_of_a_complex_array_opens():
    z = pickle.loads((Path(__file__).parents[2] / "fixtures" / "complex-v1.pickle").read_bytes())
    assert np.array_equal(z, fp128.array([1 + 2j, -1j]) / 3)


def test_text():
    z = fp16.array([0.1 + 2j, complex(-1, -0.0)])
    assert str(z) == "[ 0.1+2.0j -1.0-0.0j]" and str(z[0]) == "(0.1+2.0j)"
    assert repr(z) == "ComplexArray([ 0.1+2.0j, -1.0-0.0j], 'fp16')"
    assert f"{z[0]:12.2f}" == f"{0.1 + 2j:12.2f}"


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("z < 1", "less of complex"),
        ("z + fp32.array(1)", "mixes two arithmetics"),
        ("z * fp32.array(1j)", "mixes two arithmetics"),
        ("x.__setitem__(0, 1j)", "only real"),
        ("x.__setitem__(..., z)", "only real"),
        ("x.__imul__(1j)", "only real"),
        ("np.copyto(x, z)", "real array"),
        ("np.add(z, 1, out=np.zeros(2, complex))", "plain array"),
        ("z.astype(float)", "take .real"),
        ("np.asarray(z, float)", "take .real"),
        ("np.average(z, weights=z)", "only real"),
        ("np.average(z, returned=True)", "returned="),
        ("mpemu.encode(z)", "only real"),
        ("minimize(Function(np.sum, 1), [1j])", "only real"),
        ("minimize(Function(lambda x: x[0] * 1j, 1), [1])", "only real"),
        ("mpemu.chop(1j, 'fp16')", "only real"),
        ("Array(1j, 'fp16')", "only real"),
    ],
)
def test_errors_name_the_cause(expression, words):
    names = {
        "z": fp16.array([1j, 2]),
        "x": fp16.ones(2),
        "Function": Function,
        "minimize": minimize,
    }
    with pytest.raises(UnsupportedError, match=words):
        eval(expression, globals() | names)


def test_trace_follows_complex_values():
    def residue(x, shift):
        z = np.fft.fft(x * np.exp(1j * x))
        z[1:] *= shift
        return (z + 1000) - 1000, abs(z.conj() @ z.real.astype(complex))

    x, shift = np.linspace(0, 1, 8), 0.6 + 0.8j
    traced = trace(residue, x, shift, format="fp16")
    plain = residue(fp16.array(x), fp16.array(shift))
    assert all(map(np.array_equal, traced.computed, plain))
    assert traced.digits < 1
