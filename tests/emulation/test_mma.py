"""Matrix units: measured results, a model in integers, and arithmetics that have a unit."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import matrix_unit as model

import mpemu
from mpemu import Arithmetic, InputError, MatrixUnit, UnsupportedError, mma
from mpemu.analysis._studies.sweep.identity import digest
from mpemu.solvers import Regression, minimize

FIXTURES = Path(__file__).parents[1] / "fixtures"
PATHS = [
    (name, row.input.name, row.output.name)
    for name in ("v100", "a100", "ada", "h100", "b200")
    for row in mpemu.MATRIX_UNITS[name]
]
OWN_UNIT = MatrixUnit("bf16", "fp32", 2, 5, -20, t=9, rounding="nearest")


def assert_bits(got, expected):
    got, expected = (np.asarray(x, np.float64) for x in (got, expected))
    assert got.shape == expected.shape
    np.testing.assert_array_equal(got, expected)
    assert (np.signbit(got) == np.signbit(expected))[~np.isnan(expected)].all()


def normal(arithmetic, *shape, seed=0):
    return arithmetic.array(np.random.default_rng(seed).standard_normal(shape))


def test_the_measured_results(data_dir):
    files = sorted((data_dir / "matrix-units").glob("*.npz"))
    if not files:
        pytest.skip("MPEMU_DATA has no folder matrix-units")
    assert {tuple(file.stem.split("_")) for file in files} == set(PATHS)
    for file in files:
        (unit, source, out), data = file.stem.split("_"), np.load(file)
        a, b = (Arithmetic(source).array(data[key]) for key in "ab")
        d = mma(a[:, None, :], b[:, :, None], data["c"].reshape(-1, 1, 1), unit, out)
        assert_bits(d.ravel(), data["d"].ravel())


@pytest.mark.parametrize(("unit", "source", "out"), PATHS)
def test_the_model_in_integers(unit, source, out, exhaustive):
    rng, inputs, outputs = np.random.default_rng(0), Arithmetic(source), Arithmetic(out)
    fmt, result = inputs.format, outputs.format
    least, low, high = fmt.emin - fmt.t, result.emin // 2, min(result.emax // 2, fmt.emax)
    spans = [(-3, 3), (least, fmt.emax), (least, fmt.emin + 2), (high - 3, high)]
    spans += [(max(low - below, least), max(low - below, least) + 5) for below in (3, 8, 14)]

    def sample(arithmetic, span, *shape):
        x = rng.uniform(1, 1.7, shape) * 2.0 ** rng.integers(*span, shape, endpoint=True)
        return arithmetic.array(x * rng.choice((-1, 0, 1, 1), shape))

    for span in spans * (20 if exhaustive else 1):
        for terms in (int(rng.integers(1, 9)), int(rng.integers(33, 100))):
            a, b = sample(inputs, span, 3, terms), sample(inputs, span, terms, 9)
            c = sample(outputs, (2 * span[0], 2 * span[1]), 3, 9)
            b[rng.integers(terms, size=3), [0, 1, 2]] = [np.inf, -np.inf, np.nan]
            c[0, :5], a[2, 1:] = [-np.inf, -np.inf, 0, np.nan, -0.0], 0
            rows, columns, start = (np.asarray(x).tolist() for x in (a, b.T, c))
            expected = [
                [model.dot(unit, source, out, x, y, z) for y, z in zip(columns, zs, strict=True)]
                for x, zs in zip(rows, start, strict=True)
            ]
            assert_bits(mma(a, b, c, unit, out), expected)


@pytest.mark.parametrize("name", ["bf16", "e4m3"])
def test_shapes_follow_matmul(name, monkeypatch):
    monkeypatch.setattr("mpemu._engine.unit_product._MOST_MATRICES", 2)
    monkeypatch.setattr("mpemu._threads._WORTH_A_THREAD", 1)
    arithmetic = Arithmetic(name)
    a, b = normal(arithmetic, 2, 1, 3, 40), normal(arithmetic, 5, 9, 40, seed=1).swapaxes(1, 2)
    c = np.arange(9.0)
    d = mma(a, b, c, "b200")
    assert (d.shape, d.arithmetic) == ((2, 5, 3, 9), Arithmetic("fp32"))
    assert_bits(mma(a[1, 0], b[3], c, "b200"), d[1, 3])
    assert_bits(mma(a[1, 0, 2], b, c, "b200"), d[1, :, 2])
    assert_bits(mma(a, b[3, :, 4], 4, "b200"), d[:, 3:4, :, 4])
    assert_bits(mma(a[1, 0, 2], np.asarray(b[3, :, 4]), 4, "b200"), d[1, 3, 2, 4])
    assert_bits(mma(a[0, 0, :, :0], b[0, :0], c, "b200"), np.tile(c, (3, 1)))
    assert mma(a[:0], b, unit="b200").shape == (0, 5, 3, 9)
    assert mma(a[0, 0, :0], b[0, :, :0], unit="b200").shape == (0, 0)


def test_plain_arrays_bring_their_format():
    x = np.random.default_rng(0).standard_normal((4, 4)).astype(np.float16)
    assert_bits(mma(x, x), mma(Arithmetic("fp16").array(x), x))


@pytest.mark.parametrize(
    ("alias", "name"),
    [("Volta", "v100"), ("A2", "a100"), ("RTX 1000", "ada"), ("L40S", "ada"), ("H200", "h100")],
)
def test_aliases(alias, name):
    assert Arithmetic("fp16", matrix_unit=alias).matrix_unit == name


def test_refusals_name_the_cause():
    x = Arithmetic("bf16").ones((2, 2))
    for call, message in [
        (lambda: mma(x, x, unit="v100"), "v100 has no bf16 input.*fp16 -> fp32, fp16 -> fp16$"),
        (lambda: mma(x, x, out="fp16"), "no bf16 input with fp16 output.*bf16 -> fp32"),
        (lambda: Arithmetic("e4m3", matrix_unit="a100"), "a100 has no e4m3 input.*tf32 -> fp32"),
        (lambda: mma(np.eye(2), np.eye(2)), "no fp64 input"),
        (lambda: mma([1.0], [1.0]), "cannot tell the input format"),
        (lambda: mma(x, x, unit="h1000"), "did you mean 'h100'"),
        (lambda: mma(x, x, unit=100), "a name, a MatrixUnit or a list"),
        (lambda: mma(x, x, unit=[OWN_UNIT] * 2), "two sets of parameters"),
        (lambda: mma(x, x[:1]), r"shapes \(2, 2\) and \(1, 2\)"),
        (lambda: mma(x, x, [1, 2, 3]), r"c of shape \(3,\)"),
        (lambda: MatrixUnit("fp64", "fp32", 4, 23), "within fp32"),
        (lambda: MatrixUnit("fp16", "e4m3", 4, 23), "IEEE 754"),
        (lambda: MatrixUnit("fp16", "fp32", 4, 49), "fraction_bits must be from 1 to 48"),
        (lambda: MatrixUnit("bf16", "fp32", 4, 23, through_fp16=True), "within fp16"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(UnsupportedError, match="one format, not bf16 and fp16"):
        mma(x, Arithmetic("fp16").array(x))
    with pytest.raises(UnsupportedError, match="real numbers only"):
        mma(x, 1j * x)


def test_an_added_unit(monkeypatch):
    monkeypatch.setitem(mpemu.MATRIX_UNITS, "Mine", [OWN_UNIT])
    arithmetic = Arithmetic("bf16", matrix_unit="Mine")
    x = arithmetic.array([1, 2**-5 + 2**-6, 2**-6])
    # F = 5 keeps 2^-5 beside 1, and nothing less.
    assert float(mma(x, [1, 1, 1], unit="Mine")) == float(x @ [1, 1, 1]) == 1 + 2**-5
    assert eval(repr(arithmetic)) == arithmetic


@pytest.mark.parametrize("spec", ["e4m3", "e4m3:zero", "e4m3:stochastic"])
def test_every_product_goes_through_the_unit(spec):
    arithmetic = Arithmetic(spec, seed=1, matrix_unit="h100")
    a, b = np.asarray(normal(arithmetic, 5, 70)), np.asarray(normal(arithmetic, 70, 6))
    # The unit cuts every other term to a multiple of 8 beside these, which cancel.
    a[:, :2], b[0], b[1] = 256, 256, -256
    d = mma(Arithmetic("e4m3").array(a), b)
    assert (abs(np.asarray(d) - a @ b) > 1).any()
    for product, expected in [
        (lambda x, y: x @ y, d),
        (np.dot, d),
        (lambda x, y: np.inner(x, y.T), d),
        (lambda x, y: np.einsum("ij,jk", x, y), d),
        (lambda x, y: np.vecdot(x[:, None], y.T), d),
        (lambda x, y: x[0] @ y[:, 0], d[0, 0]),
    ]:
        one, other = arithmetic.replace(), arithmetic.replace()
        # Both draw for the same operands first.
        (x, y), _ = ((each.array(a), each.array(b)) for each in (one, other))
        assert_bits(product(x, y), other.array(expected))


def test_settings():
    plain, on_unit = Arithmetic("bf16"), Arithmetic("bf16", matrix_unit="ampere")
    assert repr(on_unit) == "Arithmetic('bf16', matrix_unit='a100')"
    assert on_unit != plain == on_unit.replace(matrix_unit=None)
    assert on_unit.replace(format="fp16") == Arithmetic("fp16", matrix_unit="a100")
    others = [plain.replace(matrix_unit=unit) for unit in ("h100", OWN_UNIT)]
    assert len({digest(x) for x in (plain, on_unit, *others)}) == 4


@pytest.mark.parametrize(("name", "unit"), [("a100", "a100"), ("own", OWN_UNIT)])
def test_an_array_keeps_its_unit(name, unit):
    x, file = Arithmetic("bf16", matrix_unit=unit).array([1, "1/3"]), io.BytesIO()
    mpemu.save(file, x)
    stored = io.BytesIO(file.getvalue()), FIXTURES / f"array-v2-{name}.npz"
    for again in (*map(mpemu.load, stored), pickle.loads(pickle.dumps(x))):
        assert again.arithmetic == x.arithmetic
        assert_bits(again, x)


def test_an_array_without_a_unit_is_saved_for_every_release():
    file = io.BytesIO()
    mpemu.save(file, Arithmetic("bf16").ones(1))
    header = json.loads(np.load(io.BytesIO(file.getvalue()))["header"].tobytes())
    assert header["version"] == 1
    assert "matrix_unit" not in header["arithmetic"]


@pytest.mark.parametrize("method", ["gauss-newton", "newton"])
def test_a_solver_forms_its_matrix_on_a_unit(method):
    t = np.linspace(0, 2, 200)
    problem = Regression("y = a*exp(b*t)", {"t": t, "y": 2 * np.exp(-t) + np.cos(40 * t) / 50})

    def run(unit):
        hessian = Arithmetic("bf16:stochastic", matrix_unit=unit)
        precision = ("fp64", "fp64", "fp32", hessian)
        return minimize(problem, [1.8, -0.9], precision=precision, method=method, seed=1)

    result, reference = run("a100"), minimize(problem, [1.8, -0.9])
    assert result.success
    assert np.abs(np.asarray(result.x) - np.asarray(reference.x)).max() < 1e-12
    assert_bits(run("a100").history[1].x, result.history[1].x)
    # A unit that keeps few bits gives another B, and so another first step.
    assert (np.asarray(run(OWN_UNIT).history[1].x) != np.asarray(result.history[1].x)).any()
