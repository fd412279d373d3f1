"""The command as a process: what it imports, how it ends, and what it writes where."""

import logging
import os
import subprocess
import sys

import pytest

import mpemu
from mpemu.analysis.cli import main
from mpemu.analysis.cli.commands import demo

RUN = "import sys; from mpemu.analysis.cli import main; status = main(sys.argv[1:]); "


def process(arguments, after="sys.exit(status)", **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 300} | options
    return subprocess.run([sys.executable, "-c", RUN + after, *arguments], check=False, **options)


def loaded(arguments):
    run = process(arguments, "print(status, *sys.modules, file=sys.stderr)")
    status, *modules = run.stderr.decode().splitlines()[-1].split()
    assert status == "0"
    return set(modules)


def test_help_imports_nothing_slow():
    assert not loaded(["--help"]) & {"numba", "sympy", "matplotlib"}


def test_a_plain_fit_imports_nothing_for_outputs_it_does_not_make():
    assert not loaded(["demo"]) & {"matplotlib", "jinja2", "openpyxl"}


@pytest.mark.parametrize("command", [[], ["demo"], ["fit"], ["classify"]])
def test_help_fits_a_plain_terminal(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main([*command, "--help"]) == 0
    text = capsys.readouterr().out
    assert text.isascii()
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 80


def test_no_summary_of_a_command_is_cut_off(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["--help"]) == 0
    assert "..." not in capsys.readouterr().out.partition("Commands:")[2]


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"mpemu {mpemu.__version__}\n"


@pytest.mark.parametrize("arguments", [["fot"], ["fit"], ["demo", "--maxiter", "many"]])
def test_wrong_usage_is_status_2(arguments, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, "Error" in err) == ("", True)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (mpemu.InputError("bad \x1b[2J name"), 2, "mpemu: error: bad \\x1b[2J name\n"),
        (OSError(28, "No space left", "a.png"), 2, "mpemu: error: a.png: No space left\n"),
        (KeyboardInterrupt(), 130, "mpemu: interrupted\n"),
    ],
)
def test_errors_are_one_plain_line(error, status, message, capsys, monkeypatch):
    def fail() -> None:
        raise error

    monkeypatch.setattr(demo, "command", fail)
    assert main(["demo"]) == status
    assert capsys.readouterr() == ("", message)


def test_compiling_is_said_once(capsys, monkeypatch):
    def compile_twice() -> None:
        for kernel in ("add", "multiply"):
            logging.getLogger("mpemu").info("compiling %s", kernel)

    monkeypatch.setattr(demo, "command", compile_twice)
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), "compiling" in err) == ("", 1, True)


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    run = process(["--version"], stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_an_ascii_locale_gets_ascii():
    environment = os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": ""}
    run = process(["fit", "-", "--model", "y=a*x"], input="é,ψ\n1,2".encode(), env=environment)
    assert run.returncode == 2
    assert "(it has e, psi)" in run.stderr.decode("ascii")
