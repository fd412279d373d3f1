"""``mpemu run``."""

import sys

import pytest

from mpemu.analysis.cli import main

HARMONIC = """
import sys
from harmonic_terms import term

if __name__ == "__main__":
    print(sum(term(k) for k in range(1, int(sys.argv[1]) + 1)), sys.argv[2:])
    sys.exit(3)
"""
VARIANCE = """import numpy as np
x = 300 + np.linspace(-1, 1, 5) / 3
squares = np.mean(x * x)
print(squares - np.mean(x) ** 2)
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, options, *arguments):
        (tmp_path / "script.py").write_text(text)
        status = main(["run", *options.split(), str(tmp_path / "script.py"), *arguments])
        return status, *capsys.readouterr()

    return run


def test_output_arguments_modules_and_status_are_the_scripts(run, tmp_path):
    (tmp_path / "harmonic_terms.py").write_text("def term(k):\n    return 1 / k\n")
    before = sys.argv, sys.path.copy(), sys.modules["__main__"]
    status, out, _ = run(HARMONIC, "--format bf16", "1000", "--format", "-h")
    assert (status, out) == (3, "5.0625 ['--format', '-h']\n")
    assert (sys.argv, sys.path, sys.modules["__main__"]) == before


def test_what_a_module_computes_as_it_is_imported_is_emulated(run, tmp_path):
    (tmp_path / "thirds.py").write_text("THIRD = 1 / 3\nLOST = (256.0 + 1) - 256\n")
    script = "from thirds import *\nprint(f'{THIRD:.25f}', LOST)"
    assert run(script, "--format fp128")[1] == f"0.{'3' * 25} 1.0\n"
    assert run(script, "--format bf16")[1] == f"{171 / 512:.25f} 0.0\n"


@pytest.mark.parametrize("option", ["", "--trace"])
def test_overflows_and_nans_are_reported_with_their_first_lines(run, option):
    status, out, err = run(VARIANCE, f"--format fp16 {option}")
    assert (status, out) == (0, "nan\n")
    assert "6 overflows in fp16, the first at script.py, line 3: squares =" in err
    assert "1 NaN in fp16, at script.py, line 4" in err


def test_trace_names_the_line_that_cancels_and_changes_no_output(run):
    _, plain, _ = run(VARIANCE, "--format fp32")
    status, out, err = run(VARIANCE, "--format fp32 --trace")
    assert (status, out) == (0, plain) and "digits survive" in err
    assert err.split("-\n")[1].split()[:2] == ["4", "print(squares"]


def test_an_error_has_pythons_traceback_and_status(run):
    status, out, err = run("print(1)\nx = [0.5][0] / None\n", "--format fp32")
    assert (status, out) == (1, "1\n")
    assert 'script.py", line 2' in err and err.count("File") == 1
    status, _, err = run("x = (\n", "--format fp32")
    assert status == 1 and "SyntaxError" in err and err.count("File") == 1


def test_strict_stops_at_other_code(run):
    text = "import numpy as np, scipy.linalg\nscipy.linalg.expm(np.eye(2))\n"
    status, _, err = run(text, "--format fp32 --strict")
    assert status == 1 and "scipy.linalg.expm is not emulated" in err


def test_a_missing_script_is_bad_input(capsys):
    assert main(["run", "--format", "fp32", "absent.py"]) == 2
    assert "absent.py" in capsys.readouterr().err
