"""What a notebook shows: short text, and HTML in which a user's names stay text."""

import pytest

import mpemu
from mpemu.analysis import explain, trace, validate
from mpemu.solvers import Objective, minimize


def marked_up(x):
    return (1 + x) - 1  # <b>


def fit():
    problem = Objective("(`<b>` - 2)^2 + 1")
    return problem, minimize(problem, [1])


@pytest.mark.parametrize(
    "make",
    [
        lambda: mpemu.Format(8, name="<b>"),
        lambda: mpemu.Arithmetic(mpemu.Format(8, name="<b>")).ones((50, 50)),
        lambda: explain("(`<b>` + 1) - `<b>`", {"<b>": 4096}),
        lambda: trace(marked_up, 1e-3),
        lambda: fit()[1],
        lambda: validate(*fit()),
    ],
    ids=["Format", "Array", "Explanation", "Trace", "Result", "Validation"],
)
def test_displays_are_short_and_escaped(make):
    value = make()
    html = value._repr_html_()
    assert "<table" in html and "<b>" not in html
    assert "&lt;b&gt;" in html or type(value).__name__ == "Validation"
    assert len(repr(value)) < 1500
