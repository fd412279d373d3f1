"""``mpemu explain``, ``round`` and ``formats``."""

import json
import os
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import ml_dtypes
import numpy as np
import pytest

import mpemu
from mpemu.analysis.cli import main
from mpemu.analysis.cli._number_line import positive_numbers

EXAMPLE = ["explain", "sqrt(x+1) - sqrt(x)", "--at", "x=1000", "--format", "fp16"]


@pytest.fixture
def document(capsys):
    def run(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_explain_as_json(document):
    found = document(*EXAMPLE)
    assert found["computed"] == "0.015625"
    assert found["exact"].startswith("0.015807437428955")
    assert [step["operation"] for step in found["steps"]] == ["add", "sqrt", "sqrt", "subtract"]
    assert (found["verdict"], found["culprit"]) == ("unstable", 3)
    assert [leaf["expression"] for leaf in found["inputs"]] == ["x", "1"]


def test_explain_takes_repeated_flags_a_leading_minus_and_a_range(document, tmp_path):
    flags = ["--at", "a=-2", "--format", "bf16,fp32", "--format", "fp64", "--over", "x=-1:1"]
    found = document(
        "explain", "-sinh(a*x)", *flags, "--points", "5", "--plot", f"{tmp_path}/e.pdf"
    )
    assert [run["format"] for run in found["formats"]] == ["bf16", "fp32", "fp64"]
    assert found["over"]["values"] == ["-1", "-0.5", "0", "0.5", "1"]
    assert found["over"]["errors"]["fp32"][2] is None
    assert (tmp_path / "e.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("sign", ["", "-"])
def test_round_a_tenth(document, sign):
    found = document("round", f"{sign}0.1", "--format", "bf16")
    outer, inner = f"{sign}0.10009765625", f"{sign}0.099609375"
    assert found["bits"] == f"{np.array(float(sign + '0.1'), ml_dtypes.bfloat16).view('u2'):016b}"
    assert (found["below"], found["above"]) == ((outer, inner) if sign else (inner, outer))
    assert found["error"] == float(Fraction(outer) - Fraction(f"{sign}0.1"))
    assert abs(found["error_in_u"]) == 0.25
    assert found["modes"] == {
        **dict.fromkeys(["nearest", "nearest-away", "nearest-zero", "odd"], outer),
        "up": found["above"],
        "down": found["below"],
        "zero": inner,
    }
    assert found["chances"]["stochastic"] == pytest.approx({inner: 0.2, outer: 0.8})
    assert found["chances"]["stochastic-equal"] == {inner: 0.5, outer: 0.5}


@pytest.mark.parametrize(
    ("number", "name", "expected"),
    [
        ("1", "fp16", {"is_exact": True, "below": "0.99951171875", "above": "1.0009765625"}),
        ("-0", "fp16", {"rounded": "-0", "bits": "1" + "0" * 15, "class": "zero"}),
        ("-inf", "fp16", {"rounded": "-inf", "above": "-65504", "class": "infinite"}),
        ("nan", "e2m1", {"rounded": "nan", "bits": None}),
        ("65520", "fp16", {"rounded": "inf", "below": "65504", "error": None}),
        ("465", "e4m3", {"rounded": "nan", "below": "448", "above": None}),
        ("-100", "e2m1", {"rounded": "-6", "below": None, "above": "-6"}),
        ("6", "e2m1", {"below": "4", "above": None}),
        ("-1e-3", "fp16:up", {"rounded": "-0.00099945068359375", "rounding": "up"}),
        ("2^-26", "fp16", {"chances": {
            "stochastic": {"0": 0.75, "5.9604644775390625e-8": 0.25},
            "stochastic-equal": {"0": 0.5, "5.9604644775390625e-8": 0.5},
        }}),
        ("-1/3", "e4m3", {"rounded": "-0.34375"}),
        ("1 + 2^-500", "bf16:up", {"rounded": "1.0078125", "error": 2**-7}),
        ("sqrt(2)^2", "bf16:up", {"rounded": "2", "is_exact": True}),
        ("pi", "bf16", {"rounded": "3.140625"}),
        ("1.003906250000000000000000000001", "bf16", {"rounded": "1.0078125"}),
        ("1." + "0" * 100 + "1", "bf16", {"is_exact": False, "above": "1.0078125"}),
        ("1e-4000", "fp128", {"class": "normal"}),
    ],
)  # fmt: skip
def test_round_at_the_edges(document, number, name, expected):
    found = document("round", "--format", name, number)
    assert {key: found[key] for key in expected} == expected
    assert main(["round", number, "--format", name]) == 0


def test_the_error_of_a_long_number_is_right(document):
    assert document("round", "1." + "0" * 100 + "1")["error"] == -1e-101


def test_a_long_expansion_is_cut_and_never_rounded(capsys):
    assert main(["round", "0.1", "--format", "fp128"]) == 0
    assert f" 0.1{'0' * 34}4814824860968... (normal)" in capsys.readouterr().out


def test_a_long_integer_that_is_cut_keeps_its_size(capsys):
    assert main(["round", "1e400", "--format", "fp64:zero"]) == 0
    assert f" 1.{str(int(sys.float_info.max))[1:44]}...e+308 (normal)" in capsys.readouterr().out


def test_the_widest_format_prints_without_gmpy2():
    """With gmpy2, which the tests have and users need not, integers print at any length."""
    script = (
        "from mpemu.analysis.cli import main\n"
        "for words in ('formats t16384', 'formats t16384 --json', 'round 1e9000/3 --format t16384',"
        " 'explain x/3 --at x=1e-9000 --format t16384 --json'):\n"
        "    assert main(words.split()) == 0"
    )
    environment = os.environ | {"MPMATH_NOGMPY": "1", "COLUMNS": "80"}
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, check=False, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert " 8.4e-4933 " in run.stdout
    assert f'"exact": "3.{"3" * 4900}' in run.stdout


def test_a_very_wide_range_is_not_folded(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["formats", "t20e24"]) == 0
    assert "4.3e+2525222  9.4e-2525223  1.8e-2525228" in capsys.readouterr().out


def test_formats_as_json(document):
    found = {entry["name"]: entry for entry in document("formats")["formats"]}
    assert list(found) == [fmt.name for fmt in mpemu.FORMATS]
    assert [found["fp16"][key] for key in ("t", "bits", "max", "u")] == [11, 16, 65504, 2**-11]
    assert found["fp128"]["max"].startswith("1.18973149535723")


@pytest.mark.parametrize(
    "dtype", ["float8_e4m3fn", "float8_e5m2", "float6_e2m3fn", "float8_e4m3fnuz"]
)
def test_the_number_line_has_every_number(dtype):
    fmt = mpemu.get_format(dtype)
    values = np.arange(2 ** (fmt.bits - 1), dtype=np.uint8).view(getattr(ml_dtypes, dtype))
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
    assert positive_numbers(fmt).tolist() == values[np.isfinite(values) & (values > 0)].tolist()


def test_formats_imports_neither_numba_nor_sympy(tmp_path):
    script = (
        "import sys; from mpemu.analysis.cli import main\n"
        "assert main(['formats']) == 0 == main(['formats', 'e2m1', '--plot', 'line.png'])\n"
        "assert not {'numba', 'sympy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "line.png").read_bytes().startswith(b"\x89PNG")


def test_output_is_legible_at_80_columns_without_colour_in_ascii():
    commands = [
        EXAMPLE,
        ["explain", "(1 - cos(θ))/θ^2 - 0.5 + exp(-1e3*θ)*1e-200", "--at", "θ=-1e-3",
         "--format", "fp128,fp64,bf16"],
        ["explain", "1 - cos(x)", "--over", "x=1e-4:1", "--points", "30"],
        ["round", "-0.1", "--format", "fp128"],
        ["round", "1e-300", "--format", "t300"],
        ["formats"],
        *([name, "--help"] for name in ("explain", "round", "formats")),
    ]  # fmt: skip
    script = f"from mpemu.analysis.cli import main\nfor c in {commands!a}: assert main(c) == 0"
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "80", "NO_COLOR": "1"}
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, check=True
    )
    text = run.stdout.decode("ascii")
    assert [line for line in text.splitlines() if len(line) > 80] == []
    assert "\x1b" not in text and "\\u" not in text
    assert "cos(theta)" in text and "^ cancellation" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["round", "abc"], "finite real number"),
        (["round", "1e999999999"], "too far from 1"),
        (["round", "0x1.8p3"], "bit pattern"),
        (["round", "0x10000"], "2**16 - 1"),
        (["round", "1", "2"], "extra argument"),
        (["round", "0.1", "--fromat", "bf16"], "--fromat"),
        (["explain", "-h"], "--help lists"),
        (["round", "0.1", "--format", "bf61"], "unknown format"),
        (["explain", "x.__class__", "--at", "x=1"], "x.__class__"),
        (["explain", "x + y", "--at", "x=1"], "no value is given for y"),
        (["explain", "x", "--at", "x=1", "--plot", "e.txt"], "must end in .png"),
        (["formats", "--plot", "line.png"], "name of a small format"),
        (["formats", "fp32", "--plot", "line.png"], "too many numbers"),
    ],
)
def test_bad_input_gives_one_message(capsys, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert not out and not list(tmp_path.iterdir())


def test_explain_shows_each_rounding_of_a_double(capsys):
    assert main(["explain", "0.1+0.2-0.3", "--format", "fp64"]) == 0
    text = capsys.readouterr().out
    assert (
        f"{sum(map(Decimal.from_float, (0.1, 0.2))):.18f}" in text and f"{0.1 + 0.2:.18f}" in text
    )


def test_round_decodes_a_pattern_into_several_formats(document):
    found = document("round", "0x3dcccccd", "--format", "fp32,fp16", "--format", "fp64")["formats"]
    expected = [Fraction(float(kind(np.float32(0.1)))) for kind in (float, np.float16, float)]
    assert [Fraction(entry["rounded"]) for entry in found] == expected
    assert document("round", "0b1 00000 0000000000")["rounded"] == "-0"


def test_formats_writes_short_numbers_in_full(capsys):
    assert main(["formats", "e2m3", "t20e4"]) == 0
    _, _, small, wide, *_ = map(str.split, capsys.readouterr().out.splitlines())
    assert small == ["e2m3", "6", "4", "0", "2", "0.0625", "7.5", "1", "0.125", "z"]
    assert wide[6] == "2.6e+02"
