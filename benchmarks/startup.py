"""A whole ``mpemu fit`` process, with and without compiled kernels on disk."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, seconds


def startup() -> Iterator[Row]:
    path = Path(os.environ.get("MPEMU_DATA", ""), "nist", "Misra1a.dat")
    if not path.is_file():
        print("skipped: MPEMU_DATA names no folder with nist/Misra1a.dat", file=sys.stderr)
        return
    fit = ["-m", "mpemu", "fit", str(path), "--start", "2", "--precision", "fp128,fp64,fp32"]
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments: str) -> str:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, *arguments]
            return subprocess.run(
                command, env=environment, check=True, capture_output=True, text=True
            ).stderr

        start = time.perf_counter()
        notice = run(*fit)
        first = time.perf_counter() - start
        if "ompiling" not in notice:
            raise SystemExit("the first run did not say that it was compiling")
        later, imports = seconds(lambda: run(*fit), lambda: run("-c", "import numba, sympy"))
    peer = "importing numba and sympy"
    yield Row("`mpemu fit` on Misra1a, whole process", peer, later, imports, "s", at_most=4)
    yield Row("The same on the first run, compiling", peer, first, imports, "s", at_most=25)


BENCHMARKS = (startup,)
