"""Calls of every emulated NumPy function, as text that runs on plain and on emulated arrays.

A function that is registered must be called here by its name in ``np``, or a test fails.
`operands` gives the names: they take new shapes, layouts and values for each seed.
"""

from functools import cache

import numpy as np


@cache
def operands(seed):
    """Return makers of float arrays, which take the conversion, and plain values, by name."""
    rng = np.random.default_rng(seed)

    def floats(shape, low=-4.0, high=4.0, specials=()):
        values = rng.uniform(low, high, shape)
        if specials:
            chosen = rng.random(shape) < 0.4
            values[chosen] = rng.choice(specials, chosen.sum())
        return laid_out(values)

    def laid_out(values):
        order, step = rng.permutation(values.ndim), rng.choice([1, 1, -1, 2])
        base = values.transpose(order)[::-1] if step < 0 else values.transpose(order)
        base = np.repeat(base, abs(step), 0).copy()
        return lambda convert: convert(base)[::step].transpose(np.argsort(order))

    shape, n = tuple(rng.integers(3, 6, rng.integers(1, 4)).tolist()), int(rng.integers(3, 6))
    axis, square = int(rng.integers(-len(shape), len(shape))), rng.uniform(-1, 1, (2, 3, n, n))
    some = tuple(rng.permutation(len(shape))[: rng.integers(len(shape) + 1)].tolist())
    definite = square @ square.mT + np.eye(n)
    scalar = rng.uniform(0.5, 2)
    makers = {
        # One shape of 1 to 3 axes: any numbers, positive ones, within ±1, with NaN, with ties.
        "a": floats(shape),
        "b": floats(shape),
        "p": floats(shape, 1.0),
        "u": floats(shape, -0.9, 0.9),
        "g": floats(shape, specials=[np.nan]),
        "s": floats(shape, specials=[np.nan, np.inf, -np.inf, 0.0, 1.0]),
        "t": laid_out(rng.integers(-2, 3, shape) * 1.0),
        # Vectors of n: any, positive, ascending. Then a longer one, and one along `axis`.
        "v": floats((n,)),
        "w": floats((n,), 0.5),
        "x": laid_out(np.cumsum(rng.uniform(0.5, 1.5, n)) - 2),
        "long": floats((int(rng.integers(8, 14)),)),
        "along": laid_out(np.cumsum(rng.uniform(0.5, 1.5, shape[axis]))),
        # n × n, positive definite, tall, and stacks of 2 × 3 of the first two.
        "m": laid_out(square[0, 0] + 3 * np.eye(n)[::-1]),
        "spd": laid_out(definite[0, 0]),
        "tall": floats((n + 3, n)),
        "ms": laid_out(square + 3 * np.eye(n)[::-1]),
        "spds": laid_out(definite),
        "c": floats((2, 3, 4)),
        "z": lambda convert: convert(scalar),
        "e": lambda convert: convert(np.zeros((0, 3))),
    }
    plain = {
        "n": n,
        "shape": shape,
        "axis": axis,
        "axes": [None, axis, some][rng.integers(3)],
        "keep": bool(rng.integers(2)),
        "mask": rng.random(shape) < 0.7,
        "index": rng.integers(0, 3, 7),
        "order": "CF"[rng.integers(2)],
    }
    return makers, plain


def each(names, *forms):
    return [form.replace("F(", f"np.{name}(") for name in names.split() for form in forms]


def listed(text):
    return [
        call.strip()
        for line in text.strip().splitlines()
        for call in line.split(";")
        if call.strip()
    ]


QUANTILES = """linear lower higher nearest midpoint hazen weibull median_unbiased normal_unbiased
inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf""".split()  # noqa: SIM905

ELEMENTWISE = [
    *each(
        """negative positive absolute fabs sign conjugate square reciprocal sqrt cbrt exp exp2 expm1
        log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh
        floor ceil trunc rint modf frexp deg2rad radians rad2deg degrees isnan isinf isfinite
        logical_not""",
        *("F(s)", "F(u)", "F(z)", "F(e)"),
    ),
    *each(
        """add subtract multiply divide power float_power fmod remainder floor_divide divmod hypot
        arctan2 copysign nextafter maximum minimum fmax fmin logaddexp logaddexp2 heaviside less
        less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor""",
        *("F(p, b)", "F(s, z)", "F(2, t + 3)", "F(v[:, None], w)"),
    ),
    *each("signbit spacing fix sinc round around real imag real_if_close", "F(a)", "F(t)", "F(z)"),
    *each("isposinf isneginf nan_to_num isreal iscomplex isrealobj iscomplexobj", "F(s)"),
    *each("add multiply divide maximum", "F(a, t, out=b, where=t != 0)", "F(v, z, m)"),
    *listed("""
    np.logaddexp(s, s); np.logaddexp(900 * a, 900 * b); np.logaddexp2(s, -s); np.heaviside(t, z)
    np.ldexp(v[0], index); np.ldexp(a, 2, out=b, where=mask); np.sqrt(a, b, where=a > 0)
    np.divmod(a, p, out=(b, u), where=mask); np.less(a, b, out=mask, where=t > 0); np.round(a, 1)
    np.exp(a, dtype=a.dtype); np.less(a, b, dtype=bool); np.add(a, b, casting="unsafe", subok=False)
    np.nan_to_num(s, False, 1, 2, z); np.clip(s, -1, p); np.clip(a, None, z); a.clip(min=0, out=b)
    np.isclose(s, s + 1e-7, 1e-6, 0, keep); np.allclose(a, a + 1e-7, 0, 1e-6, keep)
    np.array_equal(s, s, keep); np.array_equiv(v, [v, v]); np.array_equiv(v, w)
    """),
]

REDUCTIONS = [
    *each(
        """sum prod mean var std max amax min amin ptp median any all count_nonzero nansum
        nanprod nanmean nanvar nanstd nanmax nanmin nanmedian""",
        *("F(a, axes, keepdims=keep)", "F(g, axis)", "F(t)", "F(z)", "F(e, 1)", "F(e, 0)"),
    ),
    *each("sum prod max min nansum nanprod nanmax nanmin", "F(g, axes, initial=2, where=mask)"),
    *each("mean var std any all nanmean nanvar", "F(a, axes, where=mask)", "F(m, 0, where=v > 0)"),
    *each("var std nanvar nanstd", "F(g, axes, ddof=1.0)", "F(a, ddof=0.5)", "F(a, correction=1)"),
    *each("var nanstd", "F(a, axis, mean=b.mean(axis, keepdims=True))"),
    *each("sum mean cumsum", "F(a, axis, a.dtype)"),
    *each("cumsum cumprod nancumsum nancumprod", "F(g, axis)", "F(a)", "F(z)", "F(e, 0)"),
    *each("cumulative_sum cumulative_prod", "F(a, axis=axis, include_initial=keep)", "F(v)"),
    *each("argmax argmin nanargmax nanargmin", "F(g, axis, keepdims=keep)", "F(t)"),
    *each("quantile nanquantile", "F(g, [0, 0.3, 1], axes, keepdims=keep)", "F(a, w / 4, axis)"),
    *each("percentile nanpercentile", "F(g, 35, axis)", "F(a, [[10], [50]])", "F(a, 101)"),
    *(f"np.quantile(long, np.r_[0:17] / 16, method='{method}')" for method in QUANTILES),
    *each(
        "add.reduce multiply.reduce maximum.reduce fmin.reduce hypot.reduce logaddexp.reduce",
        *("F(a)", "F(a, axes, keepdims=keep)", "F(a, axis, initial=1, where=mask)", "F(e)"),
    ),
    *each(
        "add.accumulate maximum.accumulate fmin.accumulate subtract.accumulate",
        "F(g, axis)",
        "F(long)",
        "F(e)",
    ),
    *each("add.reduceat minimum.reduceat subtract.reduceat", "F(a, index, axis)", "F(v, [n])"),
    *each("add.at subtract.at maximum.at", "F(v, index, long[:7])", "F(m, (index, -index), z)"),
    *each("add.outer less.outer power.outer", "F(p, v)", "F([1, 2], w)"),
    *listed("""
    np.add.at(a, index, 1); np.negative.at(v, index); np.multiply.at(a, mask, 2); np.add.at(m, 1, v)
    np.subtract.reduce(a, axis); np.logical_or.reduce(t, axes); np.add.reduce(m, 1, None, v)
    np.average(g, axes); np.average(a, axes, p, True); np.average(a, axis, along, keepdims=keep)
    np.average(c, (2, 0), abs(c[:, 0].T)); np.average(a, axis, returned=True)
    np.average(v[:2], weights=[1, -1]); np.trace(c, 1, 2, 1); np.linalg.trace(ms, offset=1)
    np.sum(m, 0, out=m); np.mean(m, 0, out=v); np.cumsum(v, out=m); np.max(m, 0, m[:1])
    np.cov(tall); np.cov(v); np.cov(v, w); np.cov(tall, None, False, True); np.cov(m, v, ddof=0)
    np.cov(m, fweights=np.r_[1 : n + 1]); np.cov(m, aweights=w)
    np.cov(v, w, fweights=[2] * n, aweights=w); np.corrcoef(tall); np.corrcoef(v, w)
    np.corrcoef(tall, rowvar=False); np.corrcoef(v); np.histogram(a)
    np.histogram(a, 3, (-2, 2), keep, p); np.histogram(g, x, density=True); np.histogram(t, 4)
    np.histogram(long, "fd"); np.histogram(z, 3); np.histogram(e); np.histogram(s)
    np.histogram_bin_edges(a, 4); np.histogram2d(v, w, 3)
    np.histogram2d(v, w, [x, 2], None, True, w); np.histogramdd(tall[:, :3], (2, 3, 2))
    np.histogramdd([v, w], 2, [(-4, 4), None], weights=w); np.bincount(index, long[:7], 5)
    np.digitize(s, x, keep); np.digitize(t, [1, 0, -1])
    """),
]

FORMULAS = [
    *each("convolve correlate", "F(long, v)", "F(v, w)", "F(v[:1], v)", "F(m, v)"),
    *each(
        "convolve correlate",
        *(
            f"F({p}, '{mode}')"
            for p in ("long, v", "v, long")
            for mode in ("full", "same", "valid")
        ),
    ),
    *each("polyadd polysub polymul polydiv", "F(long, w)", "F(v[:2], w)"),
    *each("hanning hamming blackman bartlett", "F(n + 4)", "F(1)"),
    *listed("""
    np.diff(a, 2, axis); np.diff(a, 1, axis, 0, b); np.diff(a, 0); np.ediff1d(a, z, v)
    np.ediff1d(v); np.trapezoid(a, along, axis=axis); np.trapezoid(a, b, axis=axis)
    np.trapezoid(a, dx=z); np.trapezoid(tall, dx=w, axis=0); np.trapezoid(m, dx=w[1:, None], axis=0)
    np.trapezoid(m, dx=w[1:]); np.gradient(a); np.gradient(a, z, axis=axes, edge_order=2)
    np.gradient(m, x, 0.5); np.gradient(a, along, axis=axis, edge_order=2); np.gradient(v[:2])
    np.gradient(v[:1]); np.interp(s, x, v); np.interp(a, x, v, 7, z); np.interp(x, x, v)
    np.interp(z, [0, 9], [1, 2]); np.interp(a, x, v, period=3); np.interp(a, [0], [1])
    np.interp(u, [-1, 0, 1], [np.inf, 1, -np.inf]); np.unwrap(3 * a, axis=axis)
    np.unwrap(a, 2.5, period=3); np.unwrap(t, period=2); np.unwrap(g); np.polyval(v, a)
    np.vander(v, 3, keep); np.polyder(long, 2); np.polyint(v, 2, w); np.polyint(v); np.poly(v)
    np.polyfit(x, v, 2); np.polyfit(x, m, 1, w=w); np.polyfit(long, long**2, 1, cov=True)
    np.polyfit(x, m, 1, cov="unscaled"); np.polyfit(long, long**3, 2, 1e-9, True)
    """),
]

PRODUCTS = [
    *each("matmul linalg.matmul dot", "F(m, v)", "F(v, ms)", "F(ms, tall.T)", "F(v, long)"),
    *each("inner vdot vecdot linalg.vecdot kron", "F(a, b)", "F(v, w)"),
    *each("vecdot linalg.vecdot", "F(a, b, axis=axis)"),
    *each("outer linalg.outer", "F(v, long)"),
    *each("tensordot linalg.tensordot", "F(ms, m)", "F(c, c, axes=([0, 2], [0, 2]))"),
    *each("cross linalg.cross", "F(c, c[::-1], axis=1)", "F(m[:, :3], v[:3])"),
    *each("linalg.inv linalg.det linalg.slogdet", "F(m)", "F(ms)", "F(ms[:0])", "F(tall)"),
    *each("linalg.qr", "F(tall)", "F(ms[..., :2], 'complete')", "F(ms, 'r')"),
    *each(
        "linalg.norm",
        *(f"F(a, {p}, axis, keep)" for p in (None, 0, 1, 2, 3, 0.5, -2, "np.inf")),
    ),
    *each("linalg.norm", *(f"F(c, {p}, (2, 0), keep)" for p in ("'fro'", 1, -1, "np.inf"))),
    *listed("""
    np.matvec(ms, v); np.vecmat(v, ms); np.dot(z, a); np.dot(m, v, w.copy())
    np.cross(c, c.T[1, :, 0], 1, 0, 0); np.cross(v[:2], w[:2]); np.cross(v[:2], w[:3])
    m.__imatmul__(v); np.linalg.multi_dot([v, m, spd]); np.einsum("ii->i", m); np.einsum("ii", m)
    np.einsum("ji", m); np.einsum("...ij,...j", ms, v); np.einsum("i...,i...->...", a, b)
    np.einsum("...ii->...i", ms); np.einsum("i,ij,j", v, m, w, optimize=True)
    np.einsum("ij,j->i", m, v, optimize=False, out=w); np.einsum(m, [0, 1], v, [1])
    np.einsum(ms, [..., 0, 27], [27, ...]); np.einsum("a...B,B", ms, v); np.einsum("ij,jk", m, tall)
    np.linalg.norm(a); np.linalg.norm(s, 3, axis); np.linalg.norm(e, 3, 0)
    np.linalg.vector_norm(a, axis=axes, keepdims=keep, ord=3); np.linalg.matrix_norm(ms, ord=1)
    np.linalg.solve(m, v); np.linalg.solve(ms, v); np.linalg.solve(m, ms)
    np.linalg.solve(ms[0], spds); np.linalg.cholesky(spd); np.linalg.cholesky(spds, upper=True)
    np.linalg.cholesky(-spds); np.linalg.matrix_power(ms, 3); np.linalg.matrix_power(m, -2)
    np.linalg.matrix_power(ms, 0); np.linalg.lstsq(tall, tall[:, 0] ** 2)
    np.linalg.lstsq(tall.T, m); np.linalg.lstsq(m, v, -1)
    np.linalg.lstsq(tall[:, [0, 1, 0]], tall, 1e-9)[:3]; np.linalg.lstsq(tall, tall[:, 0] ** 2, 0.5)
    np.linalg.tensorsolve(m[:, None], v[:, None]); np.linalg.tensorinv(m[:, None])
    """),
]

SPECTRA = [
    *each("linalg.svdvals linalg.pinv linalg.cond linalg.matrix_rank", "F(tall)", "F(ms)"),
    *each(
        "fft.fft fft.ifft fft.rfft fft.irfft fft.hfft fft.ihfft", "F(a, 6, axis, 'ortho')", "F(v)"
    ),
    *each(
        "fft.fft2 fft.ifft2 fft.rfft2 fft.irfft2 fft.fftn fft.ifftn fft.rfftn fft.irfftn", "F(c)"
    ),
    *each("fft.fftshift fft.ifftshift angle", "F(a)"),
    *listed("""
    np.linalg.svd(spds, compute_uv=False); abs(np.linalg.svd(tall, False).U)
    np.linalg.eigvalsh(spds); abs(np.linalg.eigh(m, "U").eigenvectors)
    np.linalg.norm(ms, 2, (1, 3)); np.linalg.norm(m, "nuc")
    """),
]

STRUCTURE = [
    *each(
        """ravel transpose squeeze flip fliplr flipud copy shape ndim size nonzero flatnonzero
        argwhere atleast_1d atleast_2d atleast_3d sort unique unique_all unique_counts
        unique_inverse zeros_like ones_like diagflat""",
        *("F(t)", "F(z)", "F(g)"),
    ),
    *each("diag triu tril diagonal rot90 tril_indices_from triu_indices_from", "F(tall, 1)"),
    *each("matrix_transpose linalg.matrix_transpose linalg.diagonal unstack", "F(c)"),
    *each("split array_split hsplit vsplit dsplit", "F(ms, [1])"),
    *each("concatenate stack", "F([a, b], axis)", "F((v, [1] * n))", "F([v, w], dtype=v.dtype)"),
    *each("vstack hstack dstack column_stack block", "F([a, b])", "F([z, 1])"),
    *each("flip expand_dims sort argsort size rollaxis", "F(a, axis)"),
    *each("union1d intersect1d setdiff1d setxor1d isin", "F(t, [0, 1, 7])", "F(g, g[0])"),
    *each("may_share_memory shares_memory", "F(a, a[1:])", "F(a, b)"),
    *each(
        "array asarray asanyarray ascontiguousarray asfortranarray",
        "F(a, like=v)",
        "F([1.5], like=v)",
    ),
    *each("zeros ones", "F(shape, order=order, like=v)", "F(2, int, like=v)", "F(2, None, like=v)"),
    *each("eye tri", "F(3, 4, 1, like=v)", "F(2, dtype=bool, like=v)"),
    *each("linspace logspace geomspace", "F(z, 3, n, keep)", "F(w, 2, 4, axis=1)", "F(z, 2, 1)"),
    *(f"np.pad(a, (1, 4), '{mode}')" for mode in ("edge", "reflect", "symmetric", "wrap")),
    *listed("""
    np.reshape(a, -1, order=order); np.swapaxes(c, 0, 2); np.moveaxis(c, 0, -1); np.roll(a, 2, axis)
    np.broadcast_to(v, (2, n)); np.broadcast_arrays(m, v); np.tile(a, 2); np.repeat(a, 2, axis)
    np.resize(a, (7, 2)); np.resize(e, 2); np.diag(v, -1); np.diag_indices_from(m)
    np.delete(a, 1, axis); np.insert(a, 1, z, axis); np.append(a, b, axis); np.append(a, z)
    np.pad(m, 1, constant_values=(z, 2)); np.trim_zeros(t.ravel()); np.trim_zeros(np.pad(v, 2), "b")
    np.trim_zeros(0 * w, "f"); np.meshgrid(v, long, indexing="ij", sparse=keep)
    np.meshgrid(v, w, copy=False); np.lib.stride_tricks.sliding_window_view(a, 2, axis)
    np.take(a, index, axis); np.take(v, 9, mode="wrap")
    np.take_along_axis(a, b.argsort(axis), axis); np.compress([1, 0, 1], a, axis); np.extract(t, a)
    np.where(mask, a, z); np.where(t); np.select([a > 1, b > 0], [a, 2], z); np.select([mask], [a])
    np.choose(index, [z, long[:7], 3]); np.choose(5, v, mode="clip"); np.copyto(a, b, where=mask)
    np.put(a, index, v); np.put(a, 999, z, "clip"); np.putmask(a, mask, v); np.place(a, mask, v)
    np.put_along_axis(a, b.argmax(axis, keepdims=True), z, axis); np.fill_diagonal(tall, v, True)
    np.piecewise(a, [a < 0, a > 1], [np.exp, z, lambda x: -x]); np.piecewise(z, z > 1, [np.sqrt, 3])
    np.apply_along_axis(np.sum, axis, a); np.apply_along_axis(np.diag, axis, a, 1)
    np.apply_along_axis(np.argmax, axis, a); np.apply_along_axis(lambda x: [x[0], 1], axis, a)
    np.apply_over_axes(np.sum, c, [0, -1]); np.sort(s, None); np.argsort(t, axis, "stable")
    np.partition(a, 1, axis).take(1, axis); np.argpartition(v, 1)[1]
    np.lexsort((a.ravel(), t.ravel())); np.searchsorted(x, s, "right")
    np.searchsorted(v, w, sorter=v.argsort()); np.isin(t, z, invert=True)
    np.unique(t, True, True, True, axis); np.unique(g, equal_nan=False)
    np.sort(np.unique_values(g)); np.intersect1d(t, [1, 2], return_indices=True)
    np.setdiff1d(v, v[:1], True); np.empty(shape, like=v).shape; np.empty_like(a, shape=2).shape
    np.identity(2, like=v); np.full(shape, 1.5, like=v); np.full_like(a, z)
    np.full_like(a, 2.5, int); np.zeros_like(a, bool); np.array([[1.0]], ndmin=3, like=v)
    np.array(a, copy=False, like=v); np.astype(a, int); np.astype(t, bool)
    np.astype(a, a.dtype, copy=False); np.result_type(a, 1, z) == a.dtype
    np.arange(0.5, 3, 0.3, like=v); np.arange(z, like=v); np.arange(1, 1.3, 0.1, like=v)
    np.linspace(z, 5, n, keep, True); np.linspace(z, 9, dtype=int); np.linspace(0, z, 0)
    np.logspace(0, z, 3, base=w); np.geomspace(-z, -100)
    """),
]

METHODS = listed("""
a.flat[3 % n]; a.flat[::2]; list(m.flat); m.flat.__setitem__(np.s_[:: n + 1], v); len(a.flat)
v + v.flat; setattr(a, "flat", z); a.imag; a.real; a.nbytes // a.itemsize; a.dtype.kind
a.dtype == b.dtype; a.view(); a.dtype.type(2) * z; a.astype(a.dtype); a.astype(int)
a.conjugate() + 0; a.put(index, z); x.searchsorted(v); a.sort(axis, kind="stable")
a.sort(stable=True); a.compress([0, 1], axis); v.argpartition(0)[0]; (v.partition(0), v.sort())
a.var(axis, ddof=1.0); a.sum(axis, None, None, keep); a.round(1); a.max(axis)
a.reshape(-1, copy=True); z[()].is_integer(); t.flat[0].is_integer(); m.trace(1); m.dot(v)
a.std(axes); setattr(y := a.copy(), "shape", -1) or y
""")
METHODS += listed(
    "np.sum(m.flat); m.flat == m[0, 0]; m.flat.copy(); (v.setflags(False), v.fill(0))"
)

CALLS = {
    "elementwise": ELEMENTWISE,
    "reductions": REDUCTIONS,
    "formulas": FORMULAS,
    "products": PRODUCTS,
    "spectra": SPECTRA,
    "structure": STRUCTURE,
    "methods": METHODS,
}
