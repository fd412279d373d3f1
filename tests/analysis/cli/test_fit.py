"""``mpemu demo``, ``fit`` and ``classify``, from the command line to the numbers."""

import io
import json
import re
import shlex
from fractions import Fraction
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from matplotlib import get_data_path
from matplotlib.font_manager import fontManager
from scipy import optimize, stats

from mpemu import Arithmetic
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.regression import prepare_fit
from mpemu.analysis._theory import certificate as _certificate
from mpemu.analysis._theory import validation as _validation
from mpemu.analysis.cli import main
from mpemu.analysis.cli._report.plots import fit_figure

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
DECAY = ["fit", EXAMPLES / "decay.csv", "--model", "y = a*exp(-b*x) + c", "--start", "a=2,b=1,c=0"]
PROMISED = {"status", "success", "iterations", "parameters", "loss", "psi", "lim_acc", "lim_g"}
PROMISED |= {"kappa", "error", "gradient_norm", "holds"}


@pytest.fixture
def mpemu(capsys, monkeypatch):
    """Run a command, check its exit status, and return what it printed."""
    monkeypatch.setenv("COLUMNS", "80")

    def run(*arguments, status=0):
        actual = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert actual == status, printed
        if "--json" not in arguments or status == 2:
            return printed
        document = json.loads(printed.out, parse_constant=pytest.fail)
        assert set(document) >= PROMISED
        return document

    return run


def relative_errors(document, expected):
    values = map(Fraction, document["parameters"].values())
    return [abs(value / Fraction(e) - 1) for value, e in zip(values, expected, strict=True)]


def test_starts_may_be_given_one_by_one_and_none_is_dropped(mpemu):
    assert mpemu(*DECAY[:4], "--start", "a=2,b=1", "--start", "c=0", "--json") == mpemu(
        *DECAY, "--json"
    )
    assert "gives a twice" in mpemu(*DECAY, "--start", "a=3", status=2).err


def test_a_weighted_fit_says_so(mpemu):
    text = mpemu(*DECAY, "--sigma", "sigma", "--no-validate").out
    assert "25 rows weighted by 1/'sigma'^2, 3 parameters" in text
    assert "Weighted residual sum of squares" in text


@pytest.mark.parametrize(
    ("doses", "scale"),
    [(np.geomspace(1e-9, 1e-3, 13), "log"), (np.linspace(1e-9, 1e-3, 13), "linear")],
)
def test_data_spread_over_decades_are_drawn_so(doses, scale):
    text = "x,y\n" + "".join(f"{x},{x / (x + 1e-7)}\n" for x in doses)
    fit = prepare_fit(read_table(io.StringIO(text)), "y = x/(x + k)", "k=1e-7")
    axes = fit_figure(fit, Arithmetic("fp64").array([1e-7])).axes[0]
    assert axes.get_xscale() == scale
    data, model = axes.lines
    assert np.interp(doses, *model.get_data()) == pytest.approx(data.get_ydata(), rel=1e-12)


def test_demo_is_legible_in_a_plain_terminal(mpemu, monkeypatch):
    monkeypatch.setattr("sys.argv", [".venv/bin/mpemu", "demo"])
    text = mpemu("demo").out
    assert "the predicted limits hold" in text
    assert "kappa(H) <= 1/8" in text and "  .venv/bin/mpemu fit --help" in text
    assert text.isascii()
    assert max(map(len, text.splitlines())) <= 80


def test_wide_values_are_shown_whole(mpemu):
    text = mpemu(*DECAY, "--precision", "t200,fp128,fp64").out
    assert len(re.findall(r"^[abc] +\d\.\d{30,}(?: |$)", text, re.MULTILINE)) == 3


def test_misra1a_matches_nist_and_its_limits(mpemu, data_dir):
    path = data_dir / "nist" / "Misra1a.dat"
    table = read_table(path)
    document = mpemu("fit", path, "--start", "2", "--precision", "fp128,fp64,fp32", "--json")
    assert max(relative_errors(document, table.certified.values())) < 1e-10
    assert min(document["nist"]["digits"].values()) >= 10
    assert document["holds"] is True
    certified = {name: float(value) for name, value in table.certified_errors.items()}
    assert document["standard_errors"] == pytest.approx(certified, rel=1e-6)


def test_misra1a_in_fp32_ends_near_its_limit(mpemu, data_dir):
    path = data_dir / "nist" / "Misra1a.dat"
    document = mpemu("fit", path, "--start", "2", "--precision", "fp64,fp32,fp32", "--json")
    assert document["holds"] is True
    assert 2**-24 <= document["lim_acc"] <= 2**-23
    assert 1e-10 < max(relative_errors(document, read_table(path).certified.values())) < 2**-22


def test_misra1a_in_fp16_says_what_went_wrong(mpemu, data_dir):
    path = data_dir / "nist" / "Misra1a.dat"
    text = mpemu("fit", path, "--start", "2", "--precision", "fp16", status=1).out
    assert re.search(r"Did not converge: (overflow|stalled).*fp16", text, re.DOTALL)


def test_nist_values_are_not_offered_for_another_problem(mpemu, data_dir):
    document = mpemu("fit", data_dir / "nist" / "Misra1a.dat", "--fix", "b1=250", "--json")
    assert (document["nist"], list(document["parameters"])) == (None, ["b2"])


@pytest.mark.parametrize(
    ("flags", "weights"),
    [
        ([], [1, 1, 1]),
        (["--weights", "s"], [Fraction(3, 10), 2, 7]),
        (["--sigma", "s"], [Fraction(100, 9), Fraction(1, 4), Fraction(1, 49)]),
    ],
)
def test_decimal_data_reach_a_wide_fit_exactly(mpemu, tmp_path, flags, weights):
    path = tmp_path / "line.csv"
    path.write_text("x,y,s\n0.1,0.4,0.3\n0.2,0.8,2\n0.3,1.3,7\n")
    x, y = (np.array([Fraction(v, 10) for v in column]) for column in ([1, 2, 3], [4, 8, 13]))
    slope = (weights * x) @ (y - Fraction(1, 10)) / ((weights * x) @ x)
    model = ["--model", "y = a*x + c", "--start", "a=1", "--fix", "c=0.1"]
    document = mpemu("fit", path, *model, "--precision", "t200,fp128,fp64", "--json", *flags)
    assert relative_errors(document, [slope])[0] <= 2**-112


def test_parameters_are_printed_with_every_bit(mpemu):
    document = mpemu(*DECAY, "--precision", "fp64,fp32,fp32", "--json")
    for text in document["parameters"].values():
        assert Fraction(text) == Fraction(float(np.float32(text)))


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--method gauss-newton --linear qr", {"method": "gauss-newton", "linear": "qr"}),
        ("--method gn-k --k 0.5 --shrink-k", {"k": 0.5, "shrink_k": True}),
        ("--method gn-k --tail-precision bf16 --linear cgls-k", {"tail_precision": "bf16"}),
        ("--linear cg --eta 0.1 --inner-maxiter 9", {"eta": 0.1, "inner_maxiter": 9}),
        ("--method bfgs --linear cholesky", {"method": "bfgs"}),
        ("--gradient central --difference-step 1e-11", {"difference_step": 1e-11}),
        ("--subsample 0.8 --seed 3", {"subsample": 0.8, "seed": 3}),
    ],
)
def test_solver_flags_reach_the_solver_and_the_same_minimiser(mpemu, flags, settings):
    newton = mpemu(*DECAY, "--no-validate", "--json")
    document = mpemu(*DECAY, *flags.split(), "--no-validate", "--json")
    assert settings.items() <= document["settings"].items()
    assert max(relative_errors(document, newton["parameters"].values())) < 1e-14
    assert document["holds"] is None


def test_a_run_cut_short_is_status_1(mpemu):
    document = mpemu(*DECAY, "--method", "adamw", "--maxiter", "3", "--json", status=1)
    assert (document["status"], document["holds"]) == ("max-iterations", False)
    assert set(document["standard_errors"].values()) == {None}


def test_a_run_that_fails_at_its_start_is_still_reported_in_every_form(mpemu, tmp_path):
    outputs = ["--plot", tmp_path / "a.png", "--report", tmp_path / "a.html", "--certify"]
    failing = [*DECAY[:2], "--model", "y = log(a*(1 + x))", "--start", "a=-1", *outputs]
    assert "Did not converge: invalid" in mpemu(*failing, status=1).out
    assert mpemu(*failing, "--json", status=1)["certificate"]["certified"] is False
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.html", "a.png"]


def test_the_reports_command_repeats_a_stochastic_run(mpemu, tmp_path):
    page = tmp_path / "run.html"
    flags = ["--precision", "fp32", "--rounding", "stochastic", "--json", "--report", page]
    first = mpemu(*DECAY, *flags)
    command = unescape(re.search("<pre>(.*)</pre>", page.read_text())[1])
    assert "--seed" in command
    assert mpemu(*shlex.split(command)[1:]) == first


def test_names_from_a_file_stay_text(mpemu, tmp_path):
    name = "<b>[red]$\\x{$\x1b[2J"
    path = tmp_path / "odd.csv"
    path.write_text(f"{name},y\n1,2.1\n2,3.9\n3,6.1\n")
    flags = ["--model", "y = a*x", "--start", "a=1", "--column", "x=1", "--certify"]
    printed = mpemu("fit", path, *flags, "--report", tmp_path / "odd.html")
    assert "<b>[red]" in printed.err
    assert "\x1b" not in printed.out + printed.err
    page = (tmp_path / "odd.html").read_text()
    assert "&lt;b&gt;[red]" in page
    order = ["95% interval", "AIC", "<img", "limits hold", "Certificate</h2>", "Assumptions</h2>"]
    assert sorted(order, key=page.index) == order


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--precision", "fp46"], "fp46"),
        (["--precision", "fp64,fp32"], "three"),
        (["--method", "newtn"], "did you mean 'newton'"),
        (["--absolute-sigma"], "add --sigma"),
        (["--plot", "a.png", "--plot-fit", "a.png"], "two outputs"),
        (["--k", "0.5"], "gn-k"),
        (["--model", "y = x.__class__"], "__class__"),
        (["--plot", "nowhere/a.png"], "does not exist"),
        (["--report", EXAMPLES / "decay.csv"], "is an input"),
    ],
)
def test_bad_input_is_one_message_and_status_2(mpemu, flags, message):
    out, err = mpemu(*DECAY, *flags, "--json", status=2)
    assert out == ""
    assert err.startswith("mpemu: error: ")
    assert message in err


@pytest.mark.parametrize(
    ("module", "check", "holds"), [(_validation, "validate", None), (_certificate, "certify", True)]
)
def test_ctrl_c_during_a_check_keeps_what_was_finished(mpemu, monkeypatch, module, check, holds):
    def interrupted(problem, result):
        raise KeyboardInterrupt

    monkeypatch.setattr(module, check, interrupted)
    document = mpemu(*DECAY, "--certify", "--json", status=130)
    assert (document["success"], document["holds"], document["certificate"]) == (True, holds, None)


def test_classify_reports_a_stationary_point_and_its_confusion(mpemu):
    flags = ["--no-standardize", "--test-fraction", "0", "--l2", "0.01", "--json"]
    document = mpemu("classify", EXAMPLES / "plants.csv", *flags)
    table = read_table(EXAMPLES / "plants.csv")
    soil, y = np.array(table.labels("soil")), np.array(table.labels("survived")) == "yes"
    columns = [table["height"], table["water"], *(soil == s for s in ("clay", "loam", "sand"))]
    X = np.column_stack([*columns, np.ones(len(y))]).astype(float)
    theta = np.array(list(document["parameters"].values()), float)
    p = 1 / (1 + np.exp(-X @ theta))
    assert np.abs(X.T @ (p - y) / len(y) + 0.01 * theta).max() < 1e-13
    counts = [[np.sum((y == i) & ((p > 0.5) == j)) for j in (0, 1)] for i in (0, 1)]
    assert document["confusion"] == {"train": counts, "test": None}


def test_classify_holds_out_a_fifth_by_default(mpemu, tmp_path):
    text = mpemu("classify", EXAMPLES / "plants.csv", "--report", tmp_path / "a.html").out
    assert "120 rows and 30 held out" in text
    assert "predicted yes" in (tmp_path / "a.html").read_text()


def test_separable_classes_are_named(mpemu, tmp_path):
    path = tmp_path / "apart.libsvm"
    path.write_text("-1 1:-2\n-1 1:-1\n+1 1:1\n+1 1:2\n")
    document = mpemu("classify", path, "--l2", "0", "--test-fraction", "0", "--json", status=1)
    assert "separable" in document["message"]


@pytest.mark.parametrize(
    ("name", "flags", "loss", "kappa"),
    [
        ("australian.dat", [], 0.308807585903484, 49),
        ("australian.dat", ["--no-standardize"], 0.333930731197974, 5.8e6),
        ("mushroom.csv", ["--target", "edibility"], 0.0114959835793406, 426),
    ],
)
def test_classify_reaches_the_known_minima(mpemu, data_dir, exhaustive, name, flags, loss, kappa):
    all_rows = ["--no-intercept", "--test-fraction", "0", "--l2", "1e-4", "--json"]
    # The mushrooms' reference is slow, and the tests of `validate` have it.
    checked = exhaustive or name != "mushroom.csv"
    check = "--validate" if checked else "--no-validate"
    document = mpemu("classify", data_dir / name, *flags, *all_rows, check)
    assert document["loss"] == pytest.approx(loss, rel=5e-15, abs=0)
    if checked:
        assert document["kappa"] == pytest.approx(kappa, rel=0.02)
        assert document["holds"] is True


@pytest.fixture
def file(tmp_path):
    """Write a data file, and return its path."""

    def write(text):
        (tmp_path / "data.csv").write_text(text)
        return tmp_path / "data.csv"

    return write


def test_a_failed_run_names_the_row_of_the_file(mpemu, file):
    path = file("A title\nx,y\n1,1\n2,\n3,2\n-4,3\n")
    flags = ["--model", "y = log(a*x)", "--start", "a=1", "--drop-missing", "--json"]
    assert "at -4 in row 6" in mpemu("fit", path, *flags, status=1)["message"]
    path = file("x,y\n" + "1,0\n2,1\n" * 5 + "3,0\n" * 5 + "1e6,1\n")
    flags = ["--precision", "fp16", "--no-standardize", "--json"]
    document = mpemu("classify", path, *flags, status=1)
    assert document["test_rows"]
    assert "x overflows in row 17" in document["message"]
    assert document["error_ratio"] is document["lim_acc"] is None


def test_a_column_that_a_name_does_not_stand_for_is_pointed_out(mpemu, file):
    fit = ["fit", file("pi,a,y\n1,5,2\n2,6,4\n"), "--start", "a=1", "--json", "--model"]
    hidden = mpemu(*fit, "y = a*pi")["notes"]
    assert [note.split()[0] for note in hidden] == ["a", "pi"]
    assert mpemu(*fit, "y = a*`pi`")["parameters"] == {"a": "2"}
    assert "both" in mpemu(*fit, "y = a*x", "--column", "x=1,a=2", status=2).err
    assert "twice" in mpemu(*fit, "y = a*x", "--column", "x=1,x=2", status=2).err


def test_limits_that_leave_no_digit_are_no_good_news(mpemu):
    flags = ["--model", "y = a*exp(-b*x)", "--start", "a=1,b=0.5", "--precision", "e2m1"]
    assert "no correct digit in a, b" in mpemu("fit", EXAMPLES / "decay.csv", *flags).out


def test_a_fit_that_stops_at_gtol_misses_no_limit(mpemu):
    text = " ".join(mpemu(*DECAY, "--gtol", "1e-2").out.split())
    assert "Converged to the tolerance" in text and "asked for, gtol = 0.01" in text
    assert "do not hold" not in text
    document = mpemu(*DECAY, "--gtol", "1e-2", "--json")
    assert [each["name"] for each in document["assumptions"] if not each["met"]] == ["finished"]
    assert mpemu(*DECAY, "--gtol", "1e-300", "--json")["assumptions_met"]


def test_the_error_of_differences_is_not_called_rounding(mpemu):
    text = mpemu(*DECAY, "--gradient", "forward", "--precision", "fp64").out
    assert "correct digits" in text and "Rounding left" not in text


def test_a_loose_limit_does_not_deny_the_predicted_digits(mpemu, file):
    path = file("x,y\n78,10.1\n240,29.6\n435,50.8\n593,66.4\n760,81.8\n")
    fit = ["fit", path, "--model", "y = a*(1-exp(-b*x))", "--start", "a=240,b=5.5e-4"]
    fit += ["--precision", "fp32,fp16,fp32,fp32"]
    document = mpemu(*fit, "--json")
    assert document["lim_acc"] > 1 and min(document["predicted_digits"].values()) > 2
    assert "no correct digit" not in " ".join(mpemu(*fit).out.split())


@pytest.mark.parametrize(
    ("model", "words"), [("y = 2*x + a^2", "degenerate minimum"), ("y = -abs(a)*x", "a kink of")]
)
def test_a_minimum_without_limits_is_described_by_the_run(mpemu, file, model, words):
    printed = mpemu("fit", file("x,y\n1,2\n2,4\n3,6\n"), "--model", model, "--start", "a=1")
    text = " ".join(printed.out.split())
    assert words in text and "no limits can be predicted" in text and "do not hold" not in text


def test_saved_row_numbers_are_no_feature(mpemu, file):
    path = file(",x,y\n0,1.5,1\n1,2.5,0\n2,3.1,1\n3,4.2,0\n")
    assert list(mpemu("classify", path, "--json")["parameters"]) == ["x", "intercept"]
    assert "c1" in mpemu("classify", path, "--features", "1,2", "--json")["parameters"]


def test_a_missing_label_does_not_become_a_class_unremarked(mpemu, file):
    for one, gap in (("1", "NaN"), ("1", "NA"), ("yes", "NaN")):
        path = file(f"x,y\n1,{one}\n2,{gap}\n3,{gap}\n4,{one}\n")
        assert "row 3, column 'y'" in mpemu("classify", path, status=2).err
    document = mpemu("classify", file("x,y\n1,EU\n2,NA\n3,NA\n4,EU\n"), "--json")
    assert "'NA' counts as a value" in document["notes"][0]


def test_the_report_is_in_a_scientists_order_and_keeps_the_theory_for_details(mpemu):
    text = mpemu(*DECAY[:4]).out
    order = ["95% interval", "22 degrees of freedom", "R^2", "AIC", "unaffected by rounding"]
    assert sorted(order, key=text.index) == order
    assert re.search(r"^b +0.78041218538826\d+ +0.02163 +0.7356 to 0.8253$", text, re.MULTILINE)
    assert "the noise in the data" in " ".join(text.split())
    assert "kappa" not in text and "kappa(H) <= 1/8" in mpemu(*DECAY, "--details").out


def test_rounding_that_rivals_the_noise_is_pointed_out(mpemu, file):
    rows = "".join(f"{x},{1000 + x / 3 + (-1) ** x * 1e-7:.9f}\n" for x in range(20, 29))
    fit = ["fit", file(f"x,y\n{rows}"), "--model", "y = a + b*x", "--precision", "fp64,fp32,fp32"]
    text = " ".join(mpemu(*fit).out.split())
    assert "That matters here" in text and "Strongly correlated: a and b (-0.994" in text


@pytest.mark.parametrize("absolute", [False, True])
def test_json_has_the_covariance_of_curve_fit(mpemu, absolute):
    x, y, sigma = (read_table(DECAY[1])[name].astype(float) for name in ("x", "y", "sigma"))
    best, covariance = optimize.curve_fit(
        lambda x, a, b, c: a * np.exp(-b * x) + c, x, y, (2, 1, 0), sigma, absolute
    )
    flags = ["--sigma", "sigma", "--no-validate", "--json", *["--absolute-sigma"] * absolute]
    document = mpemu(*DECAY, *flags)
    np.testing.assert_allclose(document["covariance"], covariance, rtol=1e-4)
    expected = stats.t.interval(0.95, 22, best[1], covariance[1, 1] ** 0.5)
    assert document["confidence_intervals"]["b"] == pytest.approx(expected, rel=1e-5)


def test_residuals_are_observed_less_fitted_and_names_stay_text(mpemu, file, tmp_path):
    path = file("=x,other,fitted\n-1,a,-2.5\n5,b,\n1,c,1.5\n")
    outputs = ["--residuals", tmp_path / "r.csv", "--plot-fit", tmp_path / "f.png"]
    model = ["--model", "fitted = `k=1`*`=x`", "--start", "`k=1`=3", "--column", "`=x`=1"]
    mpemu("fit", path, *model, "--drop-missing", *outputs)
    assert (tmp_path / "r.csv").read_text().splitlines() == [
        "'=x,fitted (data),fitted,residual",
        "-1.0,-2.5,-2.0,-0.5",
        "1.0,1.5,2.0,-0.5",
    ]
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert "is an input" in mpemu("fit", path, *model, "--residuals", path, status=2).err


def test_a_figure_borrows_a_font_or_says_that_there_is_none(mpemu, file, tmp_path, monkeypatch):
    bundled = [font for font in fontManager.ttflist if font.fname.startswith(get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", bundled)
    flags = ["--model", "y = a*x", "--column", "x=1", "--plot-fit", tmp_path / "f.png"]
    # Of matplotlib's own fonts none has Chinese, and only STIX has the script letter.
    err = " ".join(mpemu("fit", file("时间 𝒜,y\n1,2\n2,4.1\n"), *flags).err.split())
    assert "no installed font has the characters 时间, so" in err
