"""From a table to a regression, and to features and labels."""

import io
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from mpemu._errors import InputError
from mpemu.analysis import read_table
from mpemu.analysis._io.preparation.classification import confusion, prepare_classes
from mpemu.analysis._io.preparation.regression import parse_values, prepare_fit

LINE = "Time (s),y,w,note\n0,1,1,a\n1,3,2,\n2,5,0.5,c\n"
PLANTS = "size,soil,alive\n1,clay,no\n3,sand,yes\n5,?,yes\n7,clay,no\n"


def table(text, **options):
    return read_table(io.StringIO(text), **options)


def test_values_are_exact():
    assert parse_values("a = 0.1, b=-2D-3 c=4", "--start") == {
        "a": Decimal("0.1"),
        "b": Decimal("-0.002"),
        "c": 4,
    }


def test_a_model_finds_its_columns_and_says_so():
    fit = prepare_fit(table(LINE), "y = a + b*time", "b=1,a=0.1")
    assert (fit.names, fit.start) == (("b", "a"), (1, Decimal("0.1")))
    assert fit.notes == ("time is column 'Time (s)'",)
    by_place = prepare_fit(table(LINE), "y = a + b*x", "a=0,b=1", columns={"x": "1"})
    assert by_place.predictors["x"][0] == "Time (s)"


@pytest.mark.parametrize(
    ("model", "name"), [("c1*time", "c1"), ("Y*time", "Y"), ("Time/TIME", "TIME")]
)
def test_a_name_that_finds_no_column_of_its_own_is_a_parameter(model, name):
    assert prepare_fit(table(LINE), f"y = a + {model}", "a=1").names == ("a", name)


def test_a_name_in_back_quotes_may_hold_any_character():
    fit = prepare_fit(table(LINE), "y = `k (T=20, dry)`*time + `b=`", "`k (T=20, dry)` = 2,`b=`=1")
    assert (fit.names, fit.start) == (("k (T=20, dry)", "b="), (2, 1))


def test_a_parameter_may_share_its_name_with_a_column():
    assert prepare_fit(table(LINE), "y = w*time", "w=1").names == ("w",)


@pytest.mark.parametrize(
    ("model", "start", "options", "message"),
    [
        (None, "a=1", {}, "--model"),
        ("a*time", "a=1", {}, "left side"),
        ("y = a*time/TIME", "a=1", {}, "^time, TIME in the model"),
        ("y = time", None, {}, "no parameter"),
        ("y = a*time", "a=1,z=2", {}, "--start names z"),
        ("y = a*time", "a=0,5", {}, "decimal point"),
        ("y = a*time", "a=1,a=2", {}, "twice"),
        ("y = a*time", "a=nan", {}, "--start a"),
        ("y = a*time", "a=1e999999999", {}, "limit"),
        ("y = a*time", "a=1", {"fixed": "q=1"}, "--fix names q"),
        ("y = a*time", "a=1", {"sigma": "time"}, "row 2, column 'Time .*positive"),
        ("y = a*time", "a=1", {"sigma": "w", "weights": "w"}, "not both"),
        ("y = a*note", "a=1", {}, "row 2, column 'note'"),
    ],
)
def test_mistakes_in_a_fit_are_named(model, start, options, message):
    with pytest.raises(InputError, match=message):
        prepare_fit(table(LINE), model, start, **options)


def test_dropped_rows_are_noted_by_their_place_in_the_file():
    fit = prepare_fit(table("x,y\n\n1,2\n2,\n3,6\n"), "y = a*x", "a=1", drop_missing=True)
    assert fit.problem.n_rows == 2
    assert fit.notes == ("dropped 1 of 3 rows for missing values: row 4",)


def test_text_is_one_hot_and_numbers_are_standardised():
    data = prepare_classes(table(PLANTS))
    assert data.names == ("size", "soil=?", "soil=clay", "soil=sand", "intercept")
    assert (data.target, data.classes, list(data.y)) == ("alive", ("no", "yes"), [0, 1, 1, 0])
    assert data.X[:, 0] == pytest.approx(np.array([-3, -1, 1, 3]) / 5**0.5, rel=3e-16)
    assert data.X[:, 1:].tolist() == [[0, 1, 0, 1], [0, 0, 1, 1], [1, 0, 0, 1], [0, 1, 0, 1]]


def test_levels_that_differ_only_in_case_are_pointed_out():
    notes = prepare_classes(table(PLANTS.replace("sand", "Clay"))).notes
    assert notes == ("in column 'soil', 'Clay' and 'clay' count as two",)


def test_raw_features_stay_exact_and_an_offset_cancels_nothing():
    big = "1" + "0" * 20
    text = f"a,b,y\n{big}.1,7,0\n{big}.3,7,1\n"
    raw = prepare_classes(table(text), standardize=False, intercept=False)
    assert Fraction(raw.X[0, 0]) == 10**20 + Fraction(1, 10)
    assert prepare_classes(table(text), intercept=False).X.tolist() == [[-1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("labels", "options", "y"),
    [
        ("10 9 10.0", {}, [1, 0, 1]),
        ("+1 -1 1", {}, [1, 0, 1]),
        ("0 1 0", {"positive": "0.0"}, [1, 0, 1]),
        ("+ - +", {}, [0, 1, 0]),
        ("a b c", {"positive": "b"}, [0, 1, 0]),
        ("a ? b", {"drop_missing": True}, [0, 1]),
        ("é e\u0301 a", {}, [1, 1, 0]),
    ],
)
def test_labels(labels, options, y):
    rows = "".join(f"{index},{label}\n" for index, label in enumerate(labels.split()))
    assert list(prepare_classes(table("x,y\n" + rows), **options).y) == y


def test_the_split_is_seeded_stratified_and_unseen_by_the_scaling():
    rows = table("x,y\n" + "".join(f"{i},{int(i % 4 == 0)}\n" for i in range(200)))
    first, again, other = (prepare_classes(rows, test_fraction=0.2, seed=s) for s in (1, 1, 2))
    assert (len(first.y_test), first.y_test.sum()) == (40, 10)
    assert np.array_equal(first.X_test, again.X_test)
    assert not np.array_equal(first.X_test, other.X_test)
    assert (first.X[:, 0].mean(), first.X[:, 0].std()) == pytest.approx((0, 1))
    assert len({*first.X[:, 0], *first.X_test[:, 0]}) == 200


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLANTS, {"target": "size"}, "4 classes.*--positive"),
        (PLANTS, {"positive": "maybe"}, "no class 'maybe'"),
        (PLANTS, {"ignore": ["size", "soil"]}, "no column to predict"),
        (PLANTS, {"test_fraction": 1}, "test fraction"),
        (PLANTS.replace("yes", "no"), {}, "only one class"),
        (PLANTS.replace("5,", "five,"), {}, "row 4, column 'size'.*--categorical"),
        (PLANTS.replace("sand", ""), {}, "row 3, column 'soil'"),
        (PLANTS.replace("3,sand,yes", "3,sand,NA"), {}, "row 3, column 'alive'"),
        ("id,y\n" + "".join(f"n{i},{i % 2}\n" for i in range(99)), {}, "'id'.*--ignore"),
        (
            "id,y\n" + "".join(f"{i},{i % 2}\n" for i in range(2500)),
            {"categorical": ["id"]},
            "'id' alone has 2,500 levels.*limit of 2,000",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_mistakes_in_a_classification_are_named(text, options, message):
    with pytest.raises(InputError, match=message):
        prepare_classes(table(text), **options)


def test_confusion_counts_true_classes_by_row():
    X, y = np.array([[1.0], [2], [3], [-1], [0]]), np.array([1, 0, 0, 0, 1])
    assert confusion(X, y, np.array([1.0])).tolist() == [[1, 2], [1, 1]]
