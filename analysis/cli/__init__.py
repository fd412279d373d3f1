"""The ``mpemu`` command.

Exit status: 0 done, 1 the run did not converge, 2 bad input, 70 an internal error. A run ended by
Ctrl-C or by a closed pipe exits as the shell reports those signals, with 130 or 141.
"""

import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mpemu._errors import MpemuError
from mpemu._startup import finish_startup
from mpemu.analysis.cli._app import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, build_app
from mpemu.analysis.cli._terminal import adapt_streams, warn

__all__ = ["main"]

# EX_SOFTWARE of sysexits.h. Python's own 1 would say that the run did not converge.
_INTERNAL_ERROR = 70


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (by default the process's own) and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    adapt_streams()
    try:
        with _compilation_notice():
            status = _invoke(arguments)
        if status != CLOSED_PIPE:
            sys.stdout.flush()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except BrokenPipeError:
        status = CLOSED_PIPE
    except Exception as error:
        # A library may answer Ctrl-C with an error of its own, above all while it is imported.
        if not any(isinstance(cause, KeyboardInterrupt) for cause in _causes(error)):
            return _failure_status(error)
        status = INTERRUPTED
    if status == INTERRUPTED:
        warn("mpemu: interrupted")
    if status == CLOSED_PIPE:
        _discard_output()
    return status


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__


def _failure_status(error: Exception) -> int:
    expected = isinstance(error, MpemuError | OSError | MemoryError)
    with suppress(OSError):  # standard error may be on the same full disk
        if not expected:
            traceback.print_exception(error)
        warn(f"mpemu: {'error' if expected else 'internal error'}: {_describe(error)}", wrap=False)
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    return BAD_INPUT if expected else _INTERNAL_ERROR


def _discard_output() -> None:
    """Python flushes once more as it exits, and would report the same failure again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _invoke(arguments: list[str]) -> int:
    try:
        app = build_app(arguments[0])
        finish_startup()
        app(args=arguments, prog_name="mpemu", obj=arguments)
    except SystemExit as stop:
        # typer answers these two with 1, which here means that the run did not converge.
        for cause in _causes(stop):
            if isinstance(cause, BrokenPipeError | EOFError) and stop.code == 1:
                raise cause from None
        return int(stop.code or 0)
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; try fewer rows, fewer parameters or a narrower format"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


class _FirstCompilation(logging.Handler):
    """Says once why a first run is slow, and passes the library's warnings on."""

    said = False

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            warn(f"mpemu: {message}")
        elif message.startswith("compiling") and not self.said:
            self.said = True
            warn("mpemu: compiling kernels for this machine; later runs reuse them")


@contextmanager
def _compilation_notice() -> Iterator[None]:
    logger, handler = logging.getLogger("mpemu"), _FirstCompilation()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
