"""End the ``mpemu`` command quietly if Ctrl-C comes while it is still being imported.

The package imports this first. It does nothing unless the process is that command.
"""

import os
import signal
import sys
import threading

INTERRUPTED = 130


def _leave(number: int, frame: object) -> None:
    # An exception would be printed by the import that it cut short, and nothing is unsaved yet.
    os.write(2, b"mpemu: interrupted\n")
    os._exit(INTERRUPTED)


def _is_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # until the module runs; its name comes just before its arguments
        return sys.orig_argv[-len(sys.argv)] in ("mpemu", "-mmpemu")
    return os.path.basename(program) in ("mpemu", "mpemu.exe")


def finish_startup() -> None:
    """From now on, Ctrl-C raises KeyboardInterrupt as usual."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if (
    _is_command()
    and threading.current_thread() is threading.main_thread()
    and signal.getsignal(signal.SIGINT) is signal.default_int_handler
):
    signal.signal(signal.SIGINT, _leave)
