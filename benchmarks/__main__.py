"""Run the benchmarks and print the Markdown tables of docs/performance.md."""

import argparse
import pkgutil
import platform
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import apytypes
import dask
import llvmlite.binding
from threadpoolctl import threadpool_limits

import mpemu
from benchmarks import grid
from benchmarks.measure import Row, line, markdown

PACKAGES = ("numpy", "numba", "pychop", "apytypes", "numpy-quaddtype", "mpnewton")


def _benchmarks() -> dict[str, Callable[[], Iterator[Row]]]:
    """Collect the ``BENCHMARKS`` of every module here."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [import_module(f"benchmarks.{name}") for name in names if name != "__main__"]
    return {f.__name__: f for module in modules for f in getattr(module, "BENCHMARKS", ())}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.is_file() else "")
    features = llvmlite.binding.get_host_cpu_features()
    sets = {"avx512f": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
    widest = [name for feature, name in sets.items() if features.get(feature)][:1]
    details = ", ".join([llvmlite.binding.get_host_cpu_name(), *widest])
    return f"{model[1] if model else platform.machine()} ({details})"


def main() -> None:
    known = _benchmarks()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}, grid; by default all"
    )
    parser.add_argument("--threads", type=int, default=1, help="for mpemu and for every peer")
    parser.add_argument("--repeat", type=int, default=1, help="runs, of which the median is shown")
    parser.add_argument(
        "--targets", action="store_true", help="show the ratio that each row aims at"
    )
    options = parser.parse_args()
    if min(options.threads, options.repeat) < 1:
        parser.error("--threads and --repeat must be at least 1")
    if unknown := set(options.names) - {*known, "grid"}:
        parser.error(f"no benchmark is called {min(unknown)}")

    mpemu.set_num_threads(options.threads)
    apytypes.reset_thread_pool(options.threads)
    threadpool_limits(options.threads)
    # pychop spreads its chunks with Dask.
    dask.config.set(
        scheduler="threads" if options.threads > 1 else "synchronous", num_workers=options.threads
    )

    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    python = f"Python {platform.python_version()}"
    print(f"{_processor()}, {options.threads} thread(s), {python}, {versions}")
    if names := [name for name in options.names or known if name != "grid"]:
        heads = ["Work", "mpemu", "Peer", "Ratio"] + ["Target"] * options.targets
        print("", line(*heads), line(*["---"] * len(heads)), sep="\n")
    for name in names:
        runs = [list(known[name]()) for _ in range(options.repeat)]
        for repeats in zip(*runs, strict=True):
            print(markdown(repeats, options.targets), flush=True)
    if "grid" in options.names or not options.names:
        print()
        for text in grid.table():
            print(text, flush=True)


if __name__ == "__main__":
    main()
