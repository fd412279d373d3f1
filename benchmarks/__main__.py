"""Run the benchmarks and print a Markdown table of ratios."""

import argparse
import platform
from importlib.metadata import version

import apytypes
import dask
import llvmlite.binding
from threadpoolctl import threadpool_limits

import mpemu
from benchmarks import emulation, solving, startup
from benchmarks.measure import markdown

PACKAGES = ("numpy", "numba", "pychop", "apytypes", "numpy-quaddtype", "mpnewton")


def main() -> None:
    known = {f.__name__: f for part in (emulation, solving, startup) for f in part.BENCHMARKS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}; by default all"
    )
    parser.add_argument("--threads", type=int, default=1, help="for mpemu and for every peer")
    parser.add_argument("--repeat", type=int, default=1, help="runs, of which the median is shown")
    options = parser.parse_args()
    if min(options.threads, options.repeat) < 1:
        parser.error("--threads and --repeat must be at least 1")
    if unknown := set(options.names) - set(known):
        parser.error(f"no benchmark is called {min(unknown)}")

    mpemu.set_num_threads(options.threads)
    apytypes.reset_thread_pool(options.threads)
    threadpool_limits(options.threads)
    # pychop spreads its chunks with Dask.
    dask.config.set(
        scheduler="threads" if options.threads > 1 else "synchronous", num_workers=options.threads
    )

    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    processor = llvmlite.binding.get_host_cpu_name()
    print(
        f"{processor}, {options.threads} thread(s), Python {platform.python_version()}, {versions}"
    )
    print("\n| Work | mpemu | Peer | Ratio | Target |\n|---|---|---|---|---|")
    for name in options.names or known:
        runs = [list(known[name]()) for _ in range(options.repeat)]
        for repeats in zip(*runs, strict=True):
            print(markdown(repeats), flush=True)


if __name__ == "__main__":
    main()
