"""The JSON keys of the commands, and the fields of the records inside public results.

Each name here is a promise to programs: more may be added, but none ever goes.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from mpemu.analysis import advise, explain, trace, validate
from mpemu.analysis.cli import main
from mpemu.solvers import Logistic, Objective, Regression, minimize

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
DECAY = [str(EXAMPLES / "decay.csv"), "--model", "y = a*exp(-b*x)", "--start", "a=2,b=1"]

CHECK = """holds assumptions_met relative limited_by explanation reference_bits psi lim_acc lim_g
    kappa error gradient_norm error_ratio gradient_ratio lipschitz predicted_digits correct_digits
    x_star assumptions loss scaled"""
RUN = f"""{CHECK} status success message iterations parameters minimum_loss certificate raises notes
    settings versions rows"""
FIT = f"""{RUN} model start fixed standard_errors residual_sum_of_squares nist covariance
    confidence_intervals degrees_of_freedom residual_standard_error r_squared aic absolute_sigma"""
ASSUMPTION = "name equation statement value bound met evidence"
ROUNDING = "operation expression exact rounded delta digits amplification contribution bound marks"
IN_A_FORMAT = "format u computed inputs steps error bound digits verdict culprit findings"
CURVE = "name values logarithmic condition errors bounds"

#: For each command line, the keys of its document and of what lies under some of them.
DOCUMENTS = {
    "demo": (["demo"], {"": FIT}),
    "fit": (
        ["fit", *DECAY, "--certify"],
        {
            "": FIT,
            "assumptions": ASSUMPTION,
            "certificate": """certified message inside width smallest_eigenvalue lipschitz radius
                distance box psi_bound lim_acc""",
            "settings": """precision method linear gradient safeguard maxiter seed eta inner_maxiter
                k shrink_k tail_precision subsample difference_step learning_rate weight_decay
                raise_precision early_stop gtol arithmetic""",
            "versions": "mpemu python numpy numba mpmath sympy",
        },
    ),
    "fit without a check": (["fit", *DECAY, "--no-validate"], {"": FIT}),
    "fit that fails": (["fit", *DECAY[:-1], "a=2,b=-1e9"], {"": FIT}),
    "classify": (
        ["classify", str(EXAMPLES / "plants.csv")],
        {
            "": f"""{RUN} target classes test_rows l2 loss_function split_seed confusion accuracy
                scaling""",
            "confusion": "train test",
            "accuracy": "train test",
        },
    ),
    "advise": (
        ["advise", *DECAY, "--digits", "4", "--formats", "fp32"],
        {
            "": """digits confirmed precision limited_by explanation kappa kappa_of trials
                validation""",
            "precision": "gradient working linear",
            "trials": "precision predicted_digits correct_digits confirmed status iterations",
            "validation": CHECK,
        },
    ),
    "explain": (
        ["explain", "x*x + 1", "--over", "x=1:2", "--points", "2"],
        {
            "": f"formula at exact reference_bits relative condition formats over {IN_A_FORMAT}",
            "steps": ROUNDING,
            "inputs": ROUNDING,
            "formats": IN_A_FORMAT,
            "over": CURVE,
        },
    ),
    "round": (
        ["round", "0.1"],
        {
            "": """number format rounding rounded is_exact below above modes error relative_error
                error_in_u error_in_ulps class bits fields chances formats""",
            "fields": "sign exponent fraction",
        },
    ),
    "formats": (
        ["formats"],
        {
            "": "formats",
            "formats": """name bits t emin emax u max tiny min_positive subnormals infinity nan
                signed_zero""",
        },
    ),
}


@pytest.mark.parametrize(("arguments", "expected"), DOCUMENTS.values(), ids=DOCUMENTS)
def test_json_keys(arguments, expected, capsys):
    main([*arguments, "--json"])
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    for key, names in expected.items():
        part = document[key] if key else document
        assert set(part[0] if isinstance(part, list) else part) == set(names.split()), key


def public(names):
    return {name for name in names if not name.startswith("_")}


def test_fields_of_inner_records():
    found = explain("x*x", over="x=1:2", points=2)
    problem = Regression("y = a*x", {"x": [1, 2], "y": ["2.1", "3.9"]}, start=[1])
    advice = advise(problem, digits=3, formats="fp32")
    line = trace(np.square, 1.1).lines[0]
    records = [
        (found.steps[0], ROUNDING),
        (found.curve, CURVE),
        (
            line,
            "file number source lost digits operations smallest largest events branches escapes",
        ),
        (advice.trials[0], "precision predicted_digits correct_digits confirmed result to_dict"),
        (advice.validation.assumptions[0], f"{ASSUMPTION} to_dict"),
        (
            advice.validation.steps[0],
            "iteration phi nu mu contraction rate gradient_condition gradient_contraction "
            "gradient_rate to_dict",
        ),
    ]
    for record, names in records:
        assert public(dir(record)) == set(names.split())
    assert type(line.smallest) is type(line.largest) is float
    assert public(vars(problem)) == {"formula", "parameters", "fixed", "start", "dropped", "n_rows"}
    assert public(vars(Logistic([[1]], [1]))) == {"loss", "l2", "parameters", "start", "n_rows"}


def test_figures_beyond_float64_and_explanations_pickle():
    problem = Objective("1e2000*(a - 1e500)^2 + 1e3000")
    result = minimize(problem, ["3e500"], precision=("fp128",) * 3)
    for record in (result, validate(problem, result), explain("exp(x) - 1", {"x": "1e4"}, "fp128")):
        assert str(pickle.loads(pickle.dumps(record))) == str(record)
