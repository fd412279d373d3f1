import json
from itertools import product

import pytest

import mpemu
from mpemu.analysis import advise, validate
from mpemu.analysis.cli import main
from mpemu.solvers import Objective, Regression, minimize

DATA = {"x": [0.1, 0.7, 1.3, 2.2, 3.1, 4.5], "y": [2.31, 1.52, 1.09, 0.58, 0.37, 0.12]}
DECAY = Regression("y = a*exp(-b*x)", DATA)


@pytest.mark.parametrize(
    ("digits", "expected"),
    [(5, "fp32,fp32,fp16"), (12, "fp64,fp64,fp16"), (15.9, "fp128,fp64,fp16")],
)
def test_the_advice_gives_the_digits(digits, expected):
    advice = advise(DECAY, [2, 0.5], digits, formats="fp16,fp32,fp64,fp128")
    assert str(advice.precision) == expected
    check = validate(DECAY, minimize(DECAY, [2, 0.5], precision=advice.precision))
    assert min(check.correct_digits) >= digits
    assert advice.validation.holds and advice.result.success
    assert f"{advice.limited_by} precision" in advice.explanation


def test_no_cheaper_triple_would_do():
    names = {"fp16": 16, "fp32": 32, "fp64": 64}
    advice = advise(DECAY, [2, 0.5], 9, formats=names)
    cost = sum(names[name] for name in str(advice.precision).split(","))
    for triple in product(names, repeat=3):
        if sum(map(names.get, triple)) < cost:
            check = validate(DECAY, minimize(DECAY, [2, 0.5], precision=triple))
            assert min(check.correct_digits) < 9


def test_cancellation_makes_the_gradient_bind():
    advice = advise(Objective("((a + 1e7) - 1e7 - 1/3)^2"), [1], 6, formats="fp32,fp64")
    assert str(advice.precision) == "fp64,fp32,fp32"
    refused = advise(Objective("((a + 1e7) - 1e7 - 1/3)^2"), [1], 12, formats="fp32,fp64")
    assert refused.precision is None and refused.limited_by == "gradient"


def test_ill_conditioning_makes_the_linear_precision_bind():
    problem = Objective("(a + b - 2.1)^2 + 1e-9*(a - b)^2")
    advice = advise(problem, [3, 0], 4, formats="fp32,fp64")
    assert (str(advice.precision), advice.limited_by) == ("fp64,fp64,fp64", "linear")
    assert advice.kappa == pytest.approx(1e9)


def test_a_choice_that_overflows_when_run_is_passed_over():
    advice = advise(Objective("(a - 1.1)^2"), [1e6], 2, formats="fp16,fp32")
    assert not advice.trials[0].confirmed and advice.trials[-1].confirmed
    assert advice.precision.working.name == "fp32"


def test_many_failures_are_thinned_out_and_the_widest_is_still_tried():
    formats = [f"t{t}e5" for t in range(8, 14)] + ["fp64"]
    advice = advise(Objective("(a - 1.1)^2"), [1e6], 2, formats=formats, maxiter=0)
    assert not advice.confirmed and "no run confirmed" in advice.explanation
    assert 12 < len(advice.trials) < 24
    assert str(advice.trials[-1].precision) == "fp64,fp64,fp64"


def test_no_advice():
    too_many = advise(DECAY, [2, 0.5], 20, formats=["fp32", "fp64"])
    assert not too_many.confirmed and too_many.limited_by == "working" and not too_many.trials
    singular = advise(Objective("(a + b)^2"), [1, 2], 3)
    assert singular.precision is None and "singular" in singular.explanation
    json.dumps([too_many.to_dict(), singular.to_dict()], allow_nan=False)


@pytest.mark.parametrize(
    "arguments",
    [{"digits": 0}, {"digits": "3"}, {"formats": []}, {"formats": "fp61"}, {"precision": "fp32"}],
)
def test_bad_input(arguments):
    with pytest.raises(mpemu.InputError):
        advise(DECAY, [2, 0.5], **{"digits": 3} | arguments)


def test_the_command(tmp_path, capsys):
    path = tmp_path / "decay.csv"
    path.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(*DATA.values(), strict=True)))
    command = ["advise", str(path), "--model", "y = a*exp(-b*x)", "--start", "a=2,b=0.5"]
    assert main([*command, "--digits", "5", "--formats", "fp16,fp32", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["precision"] == {"gradient": "fp32", "working": "fp32", "linear": "fp16"}
    assert main([*command, "--digits", "5", "--rounding", "up"]) == 0
    assert "Use fp32:up,fp32:up," in capsys.readouterr().out
    assert main([*command, "--digits", "50"]) == 1
    assert "working precision binds" in capsys.readouterr().out
    assert main([*command, "--digits", "5", "--target", "y"]) == 2


def test_the_command_on_classes(tmp_path, capsys):
    path = tmp_path / "classes.csv"
    path.write_text("x,kind\n" + "".join(f"{x},{'ab'[x % 3 == 0]}\n" for x in range(20)))
    assert main(["advise", str(path), "--target", "kind", "--digits", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trials"][-1]["correct_digits"] >= 4


def test_the_start_is_by_default_the_problems_own():
    problem = Regression("y = a*exp(-b*x)", DATA, start=[2, 0.5])
    assert str(advise(problem, digits=5, formats="fp16,fp32").precision) == "fp32,fp32,fp16"
    with pytest.raises(mpemu.InputError, match="digits=6"):
        advise(problem, 5)
    with pytest.raises(mpemu.InputError, match="give a start"):
        advise(DECAY, digits=5)
