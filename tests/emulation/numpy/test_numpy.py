"""NumPy's functions on emulated arrays, against NumPy itself, in each storage."""

import itertools
import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from support.checks import check
from support.oracle import MODES, Rounder, assert_same, fraction, members, put
from support.samples import STORAGES, Sampler

import mpemu
from mpemu import Arithmetic, Array, Format, InputError, UnsupportedError

PLAIN = {
    "v": np.array([3.0, -1.5, 0.25, 2.0, -4.0, 2.0]),
    "s": np.array([0.0, -0.0, np.inf, -np.inf, np.nan, 1.5, -2.5, 1.5, 0.5]),
    "m": np.array([[4.0, -2.0, 1.0], [0.5, 8.0, -3.0], [2.0, 0.0, 6.0]]),
    "c": np.arange(-10.0, 14.0).reshape(2, 3, 4)[:, ::-1],
    "z": np.array(-2.5),
    "e": np.zeros((0, 3)),
}

# Every result here is exact in fp32, or only moves its operands about.
EXACT = """
v + 1; 1 - v; v * m[:2, :1]; v / 4; 3 / v[:3]; v ** 2; 2 ** v[3:]; -s; +s; abs(s); z + z; e + 1
c * z; v // 2; 7 // v; v % -2; 7 % v; divmod(v, 0.75); np.fmod(v, 2); s[:, None] % s
s[:, None] // s; np.fmod(s[:, None], s); np.square(v); np.reciprocal(v[2:]); np.sign(s)
np.copysign(s, s[::-1]); np.floor(s); np.ceil(s); np.trunc(s); np.rint(s); np.round(s)
(v * 50).round(-2); np.fabs(z); np.ldexp(s, 3); np.ldexp(v, np.arange(6)); np.frexp(v); np.frexp(z)
np.real(v); np.imag(v); v.real; s[:, None] < s; s[:, None] <= s; s[:, None] > s; s[:, None] >= s
s[:, None] == s; s[:, None] != s; v > 0; 2 == v; np.arange(6) < v; z < 0; 2 in v; 7 in v; bool(z)
bool(s[1]); bool(s[4]); np.isnan(s); np.isinf(s); np.isfinite(s); np.signbit(s); np.isposinf(s)
np.isneginf(s); np.isnan(z); np.maximum(s, 1); np.minimum(s, -1); np.fmax(s, 1); np.fmin(-1, s)
np.clip(s, -1, 1); v.clip(max=1); v.max(); s.max(); s.min(); c.max(1); c.min((0, 2), keepdims=True)
e.max(0, initial=1); np.ptp(c, 1); v.argmax(); v.argmin(); s.argmax(); s.argmin(); c.argmax(1)
np.argmin(c, 2, None); np.maximum.reduce(m); np.sort(s[1:]); np.sort(c, 1); np.sort(c, None)
s.argsort(kind="stable"); np.partition(v, 2)[2]; np.searchsorted(np.sort(v), [2, 9, -9], "right")
np.unique(v, True, True, True); np.unique(s[1:]); np.array_equal(s, s); np.array_equal(s, s, True)
np.isclose(s, s[::-1]); np.allclose(v, v + 1e-7); s.any(); s.all(); m.all(0); m.nonzero()
np.count_nonzero(s); np.flatnonzero(s); np.argwhere(m); np.where(s > 0, s, -1); np.where(m, 1, z)
np.where(m); np.nan_to_num(s, posinf=9, neginf=-9); v[1]; v[::-2]; v[v > 0]; m[[2, 0], 1]
m[None, ..., 1]; z[()]; z[None]; list(m); len(m); m.item(5); m.T; c.mT; c.transpose(2, 0, 1)
c.reshape(4, -1); c.reshape((4, 6), order="F"); c.ravel(); c.flatten("F"); np.moveaxis(c, 0, 2)
c.swapaxes(0, 1); np.expand_dims(z, 0); v[None].squeeze(); np.broadcast_to(z, (2, 2)); np.flip(c, 1)
np.roll(s, 2); np.rot90(m); np.tile(v, (2, 2)); v.repeat(2); v.take(1); np.delete(s, 1)
np.insert(v, 1, 5); np.append(v, z); np.split(v, 2); np.atleast_2d(z); np.meshgrid(v, s); np.copy(s)
np.concatenate([v, [1], s]); np.stack([v, v], 1); np.vstack([m, e]); np.hstack([z, 1])
np.column_stack([v, v]); np.block([[m, np.eye(3)], [m, m]]); np.broadcast_arrays(m, z); np.pad(m, 1)
np.pad(v, 2, "reflect"); np.pad(v, (1, 2), constant_values=(7, 8)); np.diag(s); np.diag(m, 1)
np.triu(m); np.tril(c, -1); m.diagonal(); np.zeros_like(m); np.ones_like(z)
np.full_like(v, 3, shape=2); np.empty_like(e); np.shape(c); np.size(c, 1); np.zeros(2, like=v)
np.ones(2, like=v); np.full(2, 3.0, like=v); np.eye(2, like=v); np.identity(2, like=v)
np.array([1.0, 2.0], like=v); np.linspace(z, 1.5, 5); np.linspace(0, v, 4, endpoint=False); v.sum()
c.sum((0, 2)); c.sum(-1, keepdims=True); e.sum(0); z.sum(); v.sum(initial=2); c.sum(0, None, None)
v.prod(); e.prod(0); c.cumsum(1); m.cumsum(); v.cumprod(); e.cumsum(0); np.add.reduce(c)
np.add.accumulate(m); c.mean(2); c.var(2); c.std(0); m.trace(); np.trace(c, 1, 1, 2)
np.nansum(s[4:]); np.diff(c, 2); np.diff(m, axis=0); np.median(v); np.median(c, 1); np.median(s)
np.average(m, 1, [1, 2, 1]); np.average(v[:2], weights=v[3:5]); m @ m; m @ v[:3]; v[:3] @ m; v @ v
m @ c; v[:3] @ c; e @ m; e.T @ e; np.ones(3) @ m; np.dot(m, c); np.dot(z, v); np.inner(m, m)
np.vdot(m, m); np.vecdot(c, c); np.outer(v, m); np.multiply.outer(v, m); np.tensordot(c, c, 3)
np.kron(m, v); np.cross(m, v[:3]); np.polyval(v, z); np.vander(v, 3); np.trapezoid(v, v[::-1])
np.trapezoid(c, dx=2); np.convolve(v, v[:4]); np.convolve(v[:4], v, "same")
np.convolve(v, [1, 2, 3], "valid"); np.linalg.multi_dot([m, m, m]); np.einsum("ii", m)
np.einsum("ii->i", m); np.einsum("ji", m); np.einsum("i,j", v, v); np.einsum("bij,bij->b", c, c)
np.einsum("i,ij,j", v[:3], m, v[3:]); np.einsum(",i->", z, v); np.linalg.matrix_power(m, 5)
np.linalg.matrix_power(m, 0); np.linalg.norm(v, 1); np.linalg.norm(v, np.inf); np.linalg.norm(m, 1)
np.linalg.norm(m, -np.inf); np.linalg.norm(m, 0, 1)
"""
INEXACT = """
np.linalg.norm(c); np.linalg.norm(c, axis=1, keepdims=True); np.linalg.norm(v, 3)
np.linalg.norm(m, "fro"); np.linalg.vector_norm(c, axis=(0, 2)); np.linalg.matrix_norm(c)
np.linalg.solve(m, m.T); np.linalg.inv(m); np.linalg.det(m[::-1]); np.linalg.slogdet(m[::-1])
np.linalg.cholesky(m @ m.T); np.linalg.matrix_power(m, -3); np.linalg.qr(m[:, :2])
np.linalg.qr(m[:, :2], "complete"); np.linalg.qr(m[:2], "r"); np.round(v / 3, 2)
np.linalg.lstsq(m[:, :2], v[:3])[:3]; np.linalg.lstsq(m[:2], v[:2])[:3]; np.exp(c.T / 8)
np.hypot(m, z); np.sin(e)
"""
STATEMENTS = """
v[1] = 7; v[::2] = z; v[v < 0] = [1, 2]; m[[0, 1]] = m[[1, 0]]; m[:, 0] += v[:3]; v[1:] -= v[:-1]
v[0] *= 2; m.T[0] = 5; m /= 2; m **= 2; m @= m; v %= 2; v //= 2; v.fill(3); v.sort()
np.fill_diagonal(m, v[:3]); z[...] = 1; np.add(v, 1, out=v); np.negative(v[:3], m)
m.sum(0, out=v[:3]); np.matmul(m, m, out=m); np.clip(v, 0, 1, v); np.copyto(v, 9, where=v > 0)
m.reshape(-1)[4] = 0; m.copy()[0] = 0; np.multiply.reduce(m, out=v[:3])
np.take(v, [5, 7, 0], 0, m[0], "wrap"); np.stack([v[:3], v[3:]], 0, m[1:])
"""


def cases(text):
    return [case.strip() for line in text.strip().splitlines() for case in line.split(";")]


def run(how, code, convert):
    names = {name: convert(value) for name, value in PLAIN.items()}
    names["c"] = convert(PLAIN["c"][:, ::-1])[:, ::-1]
    with np.errstate(all="ignore"):
        result = how(code, {"np": np}, names)
    return result if how is eval else list(names.values())


def assert_alike(got, expected, arithmetic, exact=True):
    if isinstance(expected, list | tuple):
        for pair in zip(got, expected, strict=True):
            assert_alike(*pair, arithmetic, exact)
        return
    if isinstance(expected, np.ndarray | np.floating) and expected.dtype == float:
        assert isinstance(got, Array) and got.arithmetic == arithmetic
        got = np.asarray(got)
        if not exact:
            np.testing.assert_allclose(got, expected, rtol=1e-5, atol=1e-7, strict=True)
            return
        numbers = ~np.isnan(expected)
        np.testing.assert_array_equal(np.signbit(got) & numbers, np.signbit(expected) & numbers)
    assert np.shape(got) == np.shape(expected) and not isinstance(got, Array)
    np.testing.assert_array_equal(got, expected)


@pytest.fixture(params=STORAGES)
def arithmetic(request):
    return Arithmetic(request.param)


@pytest.mark.parametrize(
    ("how", "text"),
    [(eval, EXACT), (eval, INEXACT), (exec, STATEMENTS)],
    ids=("exact", "inexact", "statements"),
)
def test_the_same_code_gives_what_numpy_gives(arithmetic, how, text):
    for code in cases(text):
        try:
            got, expected = run(how, code, arithmetic.array), run(how, code, np.array)
            assert_alike(got, expected, arithmetic, text is not INEXACT)
        except Exception as error:
            error.add_note(f"in {code}")
            raise


def test_order_sees_the_last_bit(arithmetic):
    sampler = Sampler(arithmetic.format, "order")
    values = [x for x in (sampler.member() for _ in range(60)) if not x.is_nan()]
    values += [
        sampler.near(sampler.hair_from(x, arithmetic.format.t)) for x in values if x.is_finite()
    ]
    x = put(arithmetic, values)
    order = sorted(range(len(values)), key=values.__getitem__)
    assert np.argsort(x).tolist() == order
    assert (x[:, None] < x).tolist() == [[a < b for b in values] for a in values]
    assert np.argmin(x) == order[0] and np.argmax(x) == values.index(max(values))


def test_negative_zero_is_the_smaller_zero(arithmetic):
    for zeros in (arithmetic.array([0.0, -0.0]), arithmetic.array([-0.0, 0.0])):
        assert [str(zeros.max()), str(np.maximum(*zeros))] == ["0.0", "0.0"]
        assert [str(zeros.min()), str(np.minimum(*zeros))] == ["-0.0", "-0.0"]
    assert str(arithmetic.array([-1, -0.0]).max()) == "-0.0"


def test_a_format_without_negative_zero_never_makes_one():
    zero = Arithmetic("float8_e4m3fnuz").zeros(2)
    made = (-zero, zero * -1, np.copysign(zero, -1), np.ceil(zero - 0.5), np.sin(-zero), zero % -2)
    assert not np.signbit(np.stack(made)).any()


@pytest.mark.parametrize(
    "fmt", ["e5m2", "e2m1", Format(3, 3, subnormals=False), Format(1, 7), Format(2, 1030, 1024)]
)
def test_neighbours(fmt):
    arithmetic = Arithmetic(fmt)
    grid = sorted({x for x in members(arithmetic.format) if not x.is_nan()})
    x = put(arithmetic, grid)
    assert np.array_equal(np.nextafter(x[:-1], np.inf), x[1:])
    assert np.array_equal(np.nextafter(x[1:], -np.inf), x[:-1])
    if arithmetic.format.subnormals:
        inner = x[x >= 0][:-2]
        assert np.array_equal(np.spacing(inner), np.nextafter(inner, np.inf) - inner)


@pytest.mark.parametrize("precision", ["fp16", "fp64", "t64e11", "t130e9"])
def test_scaling_and_whole_division_round_once(precision):
    fmt = mpemu.get_format(precision)
    sampler, rounder = Sampler(fmt, "grid"), Rounder(fmt)
    pairs = [sampler.operands("divide") for _ in range(100)]
    check(fmt, "fmod", pairs, paths=("array", "events"))
    a, b = zip(*(p for p in pairs if p[0].is_regular() and p[1].is_regular()), strict=True)
    for mode in MODES:
        x, y = (put(Arithmetic(fmt, mode), column) for column in (a, b))
        for operate in (operator.mod, operator.floordiv):
            exact = map(operate, map(fraction, a), map(fraction, b))
            expected = [rounder.exact(Fraction(value))(mode) for value in exact]
            assert np.array_equal(operate(x, y), put(x.arithmetic, expected))
        for k in (1, -3, 499, -501, 1023, -1074, 2000, -20_000):
            expected = [rounder.exact(fraction(value) * Fraction(2) ** k)(mode) for value in a]
            assert_same(np.ldexp(x, k), expected, f"ldexp by {k}, {mode}", [a])


def test_comparisons_round_a_plain_operand_but_not_at_random_or_to_nan():
    assert Arithmetic("bf16").array(0.1) == 0.1
    assert len(set((Arithmetic("bf16", "stochastic").full(99, 1) == [1.001] * 99).tolist())) == 1
    largest = Arithmetic("e4m3").array(448)
    assert largest < 1000 and largest < np.inf and np.clip(largest, 0, 1e9) == 448


def test_scalars_act_like_numbers(arithmetic):
    x = arithmetic.array(-2.5)
    assert [int(x), round(x), math.floor(x), math.ceil(x), math.trunc(x)] == [-2, -2, -3, -2, -2]
    assert round(x / 3, 10**9) == x / 3 and round(x, -(10**9)) == 0
    assert {-2.5: "found"}[x] == "found"
    for value in (0, -0.0, 1, -1, 2**100, Fraction(-3, 2**90), math.inf):
        assert hash(arithmetic.array(value)) == hash(value)
    alias = x
    alias += 1
    assert (float(x), float(alias)) == (-2.5, -1.5)
    with pytest.raises(TypeError, match=r"hashing needs a scalar, not an array of shape \(1,\)"):
        hash(x[None])


@pytest.mark.parametrize(
    "code",
    cases(
        """
        v.sum(dtype=int); np.exp(v, dtype=int); np.add(v, 1, casting='no'); np.i0(v)
        np.add.at(np.zeros(6), [0], z); np.add(v, 1, out=np.zeros(6), where=v > 0)
        np.add(v, 1, out=np.zeros(6)); np.zeros(6).__iadd__(v); np.copyto(np.zeros(6), v)
        np.take(v, [0], 0, np.zeros(1)); np.stack([v], 0, np.zeros((1, 6)))
        """
    ),
)
def test_what_is_not_emulated_raises(code):
    with pytest.raises(UnsupportedError, match=r"emulated"):
        run(eval, code, Arithmetic("fp32").array)


@pytest.mark.parametrize(
    "operate",
    [
        *(operator.add, operator.pow, operator.matmul, operator.lt, operator.eq, np.hypot),
        lambda x, y: np.stack([x, y]),
        lambda x, y: np.where(True, x, y),
        lambda x, y: operator.setitem(x, ..., y),
        lambda x, y: mpemu.fma(x, x, y),
        np.linalg.solve,
    ],
)
def test_two_arithmetics_do_not_mix(operate):
    for one, other in itertools.permutations(map(Arithmetic, ("bf16", "fp128", "bf16:up")), 2):
        with pytest.raises(UnsupportedError, match=r"mixes two arithmetics.*cast one operand"):
            operate(one.eye(2), other.eye(2))


def test_equal_arithmetics_mix():
    assert float(Arithmetic("bf16").array(1) + Array(2, "bfloat16")) == 3


@pytest.mark.parametrize(
    "code", ["v[0] = v", "v[0] = [1, 2]", "m[1, 1] = m[0]", "z[()] = v", "np.convolve(m, v)"]
)
def test_shapes_that_numpy_refuses_are_refused(arithmetic, code):
    for convert in (np.array, arithmetic.array):
        with pytest.raises((ValueError, TypeError)):
            run(exec, code, convert)


def test_shapes_that_do_not_fit_are_named():
    x = Arithmetic("fp16").ones((2, 3))
    with pytest.raises(InputError, match=r"matmul cannot multiply shapes \(2, 3\) and \(2, 3\)"):
        x @ x
    with pytest.raises(InputError, match=r"shape \(2, 3\) does not fit into shape \(3,\)"):
        x[0] += x
    with pytest.raises(ValueError, match="broadcast"):
        x + x.T
