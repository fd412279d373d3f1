"""Only a run that did not converge exits with 1, and Ctrl-C never prints a traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mpemu.analysis.cli import main
from mpemu.analysis.cli.commands import formats

# Presses Ctrl-C as NumPy is about to be imported, which is long before `main` runs.
SITE = """
import signal, sys
signal.signal(2, signal.default_int_handler)
sys.addaudithook(
    lambda event, given: event == "import" and given[0] == "numpy" and signal.raise_signal(2)
)
"""


@pytest.mark.parametrize("kind", [ZeroDivisionError, EOFError])
def test_an_internal_error_has_a_status_of_its_own(kind, monkeypatch, capsys):
    def command():
        raise kind("by design")

    monkeypatch.setattr(formats, "command", command)
    assert main(["formats"]) == 70
    assert "internal error: by design" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("as_module", [True, False])
def test_ctrl_c_during_start_up(as_module, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SITE)
    (script := tmp_path / "bin" / "mpemu").parent.mkdir()
    script.write_text("from mpemu.analysis.cli import main; main()")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, *(["-m", "mpemu"] if as_module else [script]), "formats"]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"mpemu: interrupted\n")


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs a device that is full")
def test_a_full_disk_is_named():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "mpemu", "formats"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "mpemu: error: No space left on device\n")
