import math
import pickle

import numpy as np
import pytest
from support.nist import nist_problems

from mpemu.analysis import validate
from mpemu.analysis.cli import main
from mpemu.solvers import Logistic, Objective, Regression, minimize

DATA = {"x": [0.1, 0.7, 1.3, 2.2, 3.1, 4.5], "y": [2.31, 1.52, 1.09, 0.58, 0.37, 0.12]}
FIGURES = ["psi", "lim_acc", "lim_g", "kappa", "lipschitz", "errors", "gradient_norms"]


def checked(problem, start=None, **options):
    return validate(problem, minimize(problem, start, **options))


def decay(p, q, **options):
    """One problem, with a and b in units of p and q, which are powers of two."""
    problem = Regression("y = (a*p)*exp(-(b*q)*x)", DATA, fixed={"p": p, "q": q})
    return checked(problem, [2.4 / p, 0.6 / q], safeguard=False, **options)


@pytest.mark.parametrize("method", ["newton", "gauss-newton"])
def test_scaled_is_the_validation_of_the_rescaled_problem(method):
    options = {"precision": "fp32,fp64,fp64", "method": method, "maxiter": 4, "early_stop": False}
    check = decay(2.0**-20, 2.0**10, **options)
    by_hand = decay(2.0**-20 * check.scaled.scale[0], 2.0**10 * check.scaled.scale[1], **options)
    assert by_hand.scaled.scale == (1, 1) and check.kappa > 1e15 > 100 > check.scaled.kappa
    for name in FIGURES:
        np.testing.assert_allclose(getattr(check.scaled, name), getattr(by_hand, name), rtol=1e-5)
    for ours, theirs in zip(check.scaled.assumptions, by_hand.assumptions, strict=True):
        assert ours.met == theirs.met
        assert ours.value == pytest.approx(theirs.value, rel=1e-4, nan_ok=True)
    assert check.scaled.correct_digits == check.correct_digits


def test_reports_lead_with_the_form_whose_assumptions_are_met():
    check = decay(2.0**-20, 2.0**10, precision="fp64,fp64,fp32")
    assert not check.assumptions_met and check.scaled.assumptions_met and check.scaled.holds
    assert "hold in scaled variables" in str(check) == str(pickle.loads(pickle.dumps(check)))
    document = check.to_dict()
    assert (document["lim_acc"], document["assumptions_met"]) == (check.lim_acc, False)
    assert document["scaled"]["lim_acc"] == check.scaled.lim_acc < check.lim_acc
    assert "scaled" not in str(decay(1, 1))


def test_the_command(tmp_path, capsys):
    path = tmp_path / "decay.csv"
    path.write_text("x,y\n" + "".join(f"{x},{y}e9\n" for x, y in zip(*DATA.values(), strict=True)))
    model = ["--model", "y = a*exp(-b*x)", "--start", "a=2e9,b=0.5"]
    assert main(["fit", str(path), *model, "--certify"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "hold in scaled variables" in text and "gradient error psi at most" in text


def test_special_cases():
    assert not checked(Objective("(a + b)^2"), [1, 2]).scaled.holds
    origin = checked(Objective("1e6*a^2 + sin(b)^2"), [0.3, 0.3]).scaled
    assert origin.holds and not origin.relative
    classes = checked(Logistic([[1, 2e5], [1, -1e5], [1, 3e5], [1, 1e5]], [1, 0, 0, 1]))
    assert classes.scaled.holds and classes.scaled.kappa < 10 < 1e9 < classes.kappa


def test_nist(data_dir, exhaustive):
    for problem, _ in nist_problems(data_dir, exhaustive):
        scaled = checked(problem, precision="fp128,fp64,fp64").scaled
        assert scaled.assumptions_met and scaled.holds, problem


def test_the_gradients_contraction_factor():
    check = checked(Objective("exp(a) - 2*a"), [0.75], precision="fp128,fp64,fp16")
    first = check.steps[0]
    factor = (1 + first.mu) * first.phi + (first.contraction + 1) * first.mu / 2
    assert first.gradient_contraction == pytest.approx(factor / (1 - first.mu) / (1 - first.nu))
    assert first.gradient_rate == pytest.approx(check.gradient_norms[1] / (math.exp(0.75) - 2))
    check = decay(1, 1, precision="fp128,fp64,bf16")
    pairs = zip(check.steps, check.gradient_norms[1:], strict=True)
    steps = [step for step, norm in pairs if norm > 100 * check.lim_g]
    assert sum(step.gradient_contraction < 1 for step in steps) >= 3
    assert all(step.gradient_rate <= step.gradient_contraction for step in steps)
