"""Each lesson runs, draws a readable figure, and shows what its page says."""

import itertools
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def lesson(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        plt.switch_backend("agg")
        with matplotlib.rc_context():
            found = runpy.run_path(str(DOCS / "lessons" / f"{name}.py"))
            check_figure(found["figure"])
        plt.close(found["figure"])
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (DOCS / "lessons" / f"{name}.png").stat().st_size < 100_000
        assert f"(lessons/{name}.png)" in (DOCS / "lessons.md").read_text("utf-8")
        return found

    return run


def check_figure(figure):
    """Axes have labels, colours suit colour-blind readers, and no key rests on colour alone."""
    palette = plt.style.library["tableau-colorblind10"]["axes.prop_cycle"].by_key()["color"]
    assert figure.axes[0].get_ylabel()
    assert any(axes.get_legend() for axes in figure.axes)
    for axes in figure.axes:
        assert axes.get_xlabel()
        assert axes.get_ylabel() or axes.get_shared_y_axes().joined(axes, figure.axes[0])
        assert {to_hex(line.get_color()) for line in axes.lines} <= {
            *map(to_hex, palette),
            "#000000",
        }
        keys = [(h.get_marker(), h.get_linestyle()) for h in axes.get_legend_handles_labels()[0]]
        assert len(set(keys)) == len(keys)


def test_cancellation(lesson):
    unstable, stable = lesson("cancellation")["errors"].values()
    assert unstable[-1] == 1
    assert stable.max() < 4 * 2**-24


def test_summation(lesson):
    found = lesson("summation")
    n, u, errors = found["n"], found["u"], found["errors"]
    assert (found["sums"]["nearest"][-1] == 2048).all()
    assert (errors["nearest"] < n * u).all() and errors["nearest"][-1] > np.sqrt(n[-1]) * u
    assert (errors["stochastic"] < np.sqrt(n) * u).all()
    assert errors["nearest, pairwise"].max() < 2 * u


def test_difference_step(lesson):
    found = lesson("difference_step")
    formats = {"fp16": 2.0**-11, "fp32": 2.0**-24, "fp64": 2.0**-53}
    for (kind, root), (name, u) in itertools.product(
        [("forward", 2), ("central", 3)], formats.items()
    ):
        errors = found["errors"][kind, name]
        assert 1 / 4 < found["steps"][name][errors.argmin()] / u ** (1 / root) < 4
        assert 1 / 4 < errors.min() / u ** (1 - 1 / root) < 4


def test_refinement(lesson):
    errors, u = lesson("refinement")["errors"], 2.0**-53
    for kappa in (1e1, 1e3):
        assert errors["fp128", kappa][-1] < u < errors["fp64", kappa][-1] < 2 * kappa * u
    assert min(errors["fp128", 1e6]) > 0.1


def test_newton(lesson):
    errors = lesson("newton")["errors"]
    steps = {name: np.argmax(history < 1e-15) for name, history in errors.items()}
    assert 0 < steps["all in fp64"] < steps["solve in bf16"]
    assert errors["solve in bf16"][-1] < 1e-15
    assert 1e-9 < errors["gradient in fp32"][-1] < 1e-6
    assert 1e-4 < errors["gradient in bf16"][-1] < 1e-1
