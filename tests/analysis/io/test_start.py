"""The search for a start, judged by the parameters that made the data."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

from mpemu import Arithmetic
from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.regression import prepare_fit

U = np.linspace(0, 1, 120)
DOSES = np.geomspace(1e-4, 1, 40)
# For x and y of size 1: the formula, the values of x, and y there.
MODELS = {
    "decay": ("a*exp(-x/tau) + c", U, 3 * np.exp(-U / 0.07) + 1),
    "two decays": ("a*exp(-b*x) + c*exp(-d*x)", U, np.exp(-30 * U) + np.exp(-2 * U)),
    "far peak": ("a*exp(-(x - m)^2/(2*s^2)) + c", U + 1e4, 1 - np.exp(-(((U - 0.8) / 0.03) ** 2))),
    "two peaks": (
        "a/(1 + ((x - m)/s)^2) + b/(1 + ((x - n)/w)^2)",
        U - 3,
        1 / (1 + ((U - 0.3) / 0.02) ** 2) + 0.4 / (1 + ((U - 0.7) / 0.05) ** 2),
    ),
    "logistic": ("L/(1 + exp(-k*(x - h)))", U + 20, 1 / (1 + np.exp(-15 * (U - 0.6)))),
    "saturation": ("V*x/(K + x)", U, U / (0.1 + U)),
    "Hill": ("c + V*x^n/(K^n + x^n)", DOSES, 0.2 + DOSES**1.7 / (0.01**1.7 + DOSES**1.7)),
    "power law": ("a*x^b", U + 0.1, (U + 0.1) ** -1.5),
    "sine": ("a*sin(2*pi*f*x + p) + c", U, np.sin(2 * np.pi * 23.3 * U - 1) + 5),
    "ringing": ("a*exp(-g*x)*cos(w*x + p)", U, np.exp(-3 * U) * np.cos(50 * U + 2)),
    "lognormal": ("a*exp(-(log(x) - m)^2/s)", DOSES, np.exp(-((np.log(DOSES) + 5) ** 2) / 3)),
    "Weibull": ("a*(1 - exp(-(x/l)^k))", U, 1 - np.exp(-((U / 0.4) ** 3))),
    "edge": ("a*erf((x - m)/s) + c", U[::3], erf((U[::3] - 0.3) / 0.1)),
}


def table(x, y):
    return read_table(io.StringIO("x,y\n" + "".join(map("{},{}\n".format, x, y))))


def squares(fit, point):
    return np.sum(np.asarray(fit.problem.residuals(Arithmetic("fp64").array(point))) ** 2)


@pytest.mark.parametrize("name", MODELS)
def test_the_start_fits_as_well_as_the_truth_at_any_scale(name, exhaustive):
    formula, x, y = MODELS[name]
    noise = np.random.default_rng(1).normal(0, 0.01, len(x))
    scales = [(1e-9, 1e12), (1, 1), (1e7, 1e-15), (300, -40)]
    for x_unit, y_unit in scales if exhaustive else scales[:1]:
        fit = prepare_fit(table(x * x_unit, (y + noise) * y_unit), f"y = {formula}")
        assert squares(fit, fit.start) < 1.2 * np.sum((noise * y_unit) ** 2), fit.notes


def test_a_frequency_is_not_aliased_and_a_width_is_positive():
    for name, parameter, value in (("sine", "f", 23.3), ("far peak", "s", 0.03 / 2**0.5)):
        formula, x, y = MODELS[name]
        fit = prepare_fit(table(x, y), f"y = {formula}")
        assert float(fit.start[fit.names.index(parameter)]) == pytest.approx(value, rel=1e-3)


def test_a_narrow_peak_is_found_among_many_rows():
    x = np.arange(5000.0)
    y = np.exp(-(((x - 3210) / 3) ** 2)) + np.random.default_rng(1).normal(0, 0.02, len(x))
    fit = prepare_fit(table(x, y), "y = a*exp(-((x - m)/s)^2)")
    assert list(map(float, fit.start)) == pytest.approx([1, 3210, 3], abs=0.2)


def test_nist_problems_need_no_start(data_dir, exhaustive):
    paths = sorted((data_dir / "nist").glob("*.dat"))
    for path in paths if exhaustive else [data_dir / "nist" / "MGH10.dat"]:
        nist = read_table(path)
        fit = prepare_fit(replace(nist, starts=()))
        assert squares(fit, fit.start) < 1.2 * squares(fit, [nist.certified[n] for n in fit.names])


def test_given_starts_are_kept_and_the_rest_are_reported():
    fit = prepare_fit(table([1, 2, 3], [3, 5, 7]), "y = a + b*x", "b=2")
    assert (fit.names, fit.start) == (("b", "a"), (2, pytest.approx(1)))
    assert fit.notes[-1] == "found the start a=1 by linear least squares"
    assert prepare_fit(table([1, 2, 3], [3, 5, 7]), "y = a + b*x").start == (1, 2)


def test_the_search_repeats_itself():
    formula, x, y = MODELS["two decays"]
    assert len({prepare_fit(table(x, y), f"y = {formula}").start for _ in range(2)}) == 1


def test_a_model_that_is_nowhere_finite_asks_for_a_start():
    with pytest.raises(InputError, match=r"no start was found for a, b.*--start"):
        prepare_fit(table([-1, 2, 3], [3, 5, 7]), "y = a*sqrt(x)^b")


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        ("signal = a*exp(-b*tme)", None, "tme meant to be 'Time .s.'"),
        ("signal = a*exp(-b*x)", None, "a, b, x in the model: not a column.*--column x="),
        ("sginal = a*time", None, "^sginal in the model"),
        ("signal = a*time + b*dsoe", "a=1,b=1", "dsoe meant to be 'dose'"),
    ],
)
def test_a_mistyped_column_is_refused(model, start, message):
    with pytest.raises(InputError, match=message):
        prepare_fit(read_table(io.StringIO("Time (s),dose,signal\n1,2,3\n2,5,4\n")), model, start)


def test_a_name_that_may_be_a_mistyped_column_is_pointed_out():
    data = read_table(io.StringIO("time,dose,signal\n1,2,3\n2,5,4\n3,1,6\n"))
    notes = prepare_fit(data, "signal = a*time + b*dsoe").notes
    assert notes[0].endswith("a, b, dsoe; unused columns: dose")
    assert "dsoe may be a mistyped 'dose'" in notes[1]
