"""`sweep`: plan the runs, skip those on file, and record the others as they finish."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import mpemu
from mpemu._errors import InputError, whole_number
from mpemu.analysis._io.output.files import PathLike
from mpemu.analysis._io.output.page import versions
from mpemu.analysis._studies.sweep import journal
from mpemu.analysis._studies.sweep.axes import Method, OneOrMany, Precision, Problems, Starts
from mpemu.analysis._studies.sweep.record import Sweep
from mpemu.analysis._studies.sweep.row import Row

if TYPE_CHECKING:
    from distributed import Client

    from mpemu.analysis._studies.sweep.grid import Run

MAX_WORKERS = 256


def sweep(
    problems: Problems,
    *,
    precisions: OneOrMany[Precision] = "fp64",
    roundings: OneOrMany[str | None] = None,
    methods: OneOrMany[Method] = "newton",
    starts: Starts = None,
    seeds: Iterable[int | str] = (0,),
    path: PathLike | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    callback: Callable[[Row, int, int], object] | None = None,
    **options: object,
) -> Sweep:
    """Minimise and validate at every point of a grid of at most 100,000 runs.

    The rows do not depend on where or in what order the runs are made. A run that fails is a row
    with its reason. A run in which nothing is random is made once, and its seed is None.

    Parameters
    ----------
    problems : Problem, list, or mapping from names
        In place of a problem, a function that makes one when called with ``seed=``.
    precisions : list
        Each entry as for `minimize`, or a number of bits t. A stage may have several choices,
        ``"fp16|bf16"``, or a range of t with both ends, ``"t8..24"``, ``"t8..56/8"`` or
        ``"t4..11e5"``; the entry then stands for every combination.
    roundings : list of str, optional
        Each applies to all the stages that name no mode of their own.
    methods : list
        Names, with options if wanted: ``"gn-k:k=0.5"``, or ``{"method": "gn-k", "k": 0.5}``.
    starts : list, or mapping from the problems' names to lists, optional
        Each start as for `minimize`; by default the problem's own.
    seeds : list of int, or text such as ``"0..9"``
        For stochastic rounding, subsampling, and the functions that make problems.
    path : path, optional
        A JSON Lines file that gets each row as it finishes. Runs that it holds are not made
        again, so calling again resumes a sweep that was interrupted, or extends one.
    workers : int, optional
        The number of local processes, by default one for each processor. With 1, the runs are
        made in this process.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use instead. Its workers need the same version of mpemu.
    callback : callable, optional
        Called after each new row is on file, with the row, the number done and the number in all.
    **options
        Other arguments of `minimize`, for every run.

    Returns
    -------
    Sweep
        The rows of this grid, in its order.

    Raises
    ------
    InputError
        Before any run: for a grid beyond the limit, a bad name or option, or a file that has
        another problem or other data under one of these names, or is from another mpemu.
    """
    from mpemu.analysis._studies.sweep.grid import plan
    from mpemu.analysis._studies.sweep.workers import cluster_rows, local_rows

    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    count = min(mpemu.get_num_threads(), MAX_WORKERS) if workers is None else workers
    count = whole_number("workers", count, 1, MAX_WORKERS)
    runs = plan(problems, precisions, roundings, methods, starts, seeds, options)
    with ExitStack() as stack:
        rows: dict[str, Row] = {}
        append = None
        if path is not None:
            opened = journal.appending(path, lambda found: _check_same(found, runs, path))
            contents, append = stack.enter_context(opened)
            rows = contents.rows
        left = [run for run in runs if run.labels["key"] not in rows]
        if left:
            source = local_rows(left, count) if scheduler is None else cluster_rows(left, scheduler)
            finished = stack.enter_context(closing(source))
            for done, row in enumerate(finished, len(runs) - len(left) + 1):
                rows[row["key"]] = row
                if append:
                    append(row)
                if callback:
                    callback(row, done, len(runs))
    return Sweep(tuple(rows[run.labels["key"]] for run in runs), versions())


def _check_same(found: journal.Contents, runs: Sequence["Run"], path: PathLike) -> None:
    """In one file a name stands for one problem, and one version of mpemu computes all rows."""
    if found.length and found.versions.get("mpemu") != mpemu.__version__:
        raise InputError(
            f"{path} was begun with mpemu {found.versions.get('mpemu')}, and this is "
            f"{mpemu.__version__}; write to another file"
        )
    stored: dict[str, dict[int | None, str]] = {}
    for row in found.rows.values():
        stored.setdefault(row["problem"], {})[row["data_seed"]] = row["fingerprint"]
    for labels in (run.labels for run in runs):
        known, seed = stored.get(labels["problem"]), labels["data_seed"]
        if not known:
            continue
        seeded_alike = (None in known) == (seed is None)
        if not seeded_alike or known.get(seed, labels["fingerprint"]) != labels["fingerprint"]:
            raise InputError(
                f"{path} has rows for {labels['problem']!r} with another formula or other data; "
                "write to another file, or give the problem another name"
            )
