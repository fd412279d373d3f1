"""Compute the rows of runs: in this process, in local worker processes, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from types import ModuleType
from typing import Any

import mpemu
from mpemu._errors import InputError, MpemuError, UnsupportedError
from mpemu.analysis._io.output.strict_json import plain
from mpemu.analysis._studies.sweep.grid import Run
from mpemu.analysis._studies.sweep.row import FIELDS, FIGURES, Row
from mpemu.analysis._theory.validation import validate
from mpemu.solvers import Problem, minimize

Rows = Generator[Row, None, None]
#: Makes the arguments of `_work` for a run.
_Pack = Callable[[Run], tuple[Any, bytes, str]]

_DIED = "the worker process died during this run, perhaps for lack of memory"
_ONE_THREAD = dict.fromkeys(
    ("MPEMU_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_CONNECT_SECONDS = 10


def compute_row(run: Run) -> Row:
    """Minimise and validate. Whatever goes wrong becomes the row's status and message."""
    found: Row = {}
    try:
        result = minimize(run.problem, run.start, **run.keywords)
        found["parameters"] = {name: str(value) for name, value in result.parameters.items()}
        found["iterations"] = result.nit
        check = validate(run.problem, result)
        found |= {name: getattr(check, name) for name in FIGURES}
        found |= {
            "status": result.status,
            "success": result.success,
            "message": result.message,
            "digits": min(check.correct_digits),
            "predicted_digits": min(check.predicted_digits),
            "holds": check.holds,
            "assumptions_met": check.assumptions_met,
            "unmet": list(dict.fromkeys(a.name for a in check.assumptions if not a.met)),
            "limited_by": check.limited_by,
            "explanation": check.explanation,
        }
    except Exception as error:
        kind = "" if isinstance(error, MpemuError) else f"{type(error).__name__}: "
        return failed_row(run, f"{kind}{error}") | plain(found)
    return failed_row(run, "") | plain(found)


def failed_row(run: Run, reason: str) -> Row:
    """The row of a run that gave no result."""
    row = dict.fromkeys(FIELDS) | run.labels
    row |= {"status": "error", "message": reason, "explanation": "", "parameters": {}, "unmet": []}
    return row | dict.fromkeys(("success", "holds", "assumptions_met"), False)


def local_rows(runs: Sequence[Run], workers: int) -> Rows:
    """Yield rows as they finish, from this process if there is one worker, else from others."""
    if workers == 1:
        yield from map(compute_row, runs)
        return
    waiting, pack = deque(runs), _packer(lambda payload: payload)
    while waiting:
        suspects: list[Run] = []
        with _pool(min(workers, len(waiting))) as pool:
            for run, future in _finished(pool, waiting, pack, 2 * workers):
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(run)
                else:
                    yield future.result()
        # A death takes the whole pool down. Only a run that also dies alone is to blame.
        for run in suspects:
            with _pool(1) as pool:
                future = pool.submit(_work, *pack(run))
                died = isinstance(future.exception(), BrokenExecutor)
                yield failed_row(run, _DIED) if died else future.result()


def cluster_rows(runs: Sequence[Run], scheduler: object) -> Rows:
    """Yield rows as they finish on the Dask cluster at an address, or behind a ``Client``."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'mpemu[cluster]'") from None
    with ExitStack() as stack:
        client: Any = scheduler
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_connect(distributed, scheduler))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        window = 4 * max(sum(client.nthreads().values()), 16)
        batches = [runs]
        while batches:
            batch = batches.pop(0)
            pack = _packer(lambda payload: client.submit(bytes, payload, pure=False))
            for run, future in _finished(executor, deque(batch), pack, window):
                error = (
                    InputError("it cancelled a run") if future.cancelled() else future.exception()
                )
                if error is None:
                    yield future.result()
                elif not isinstance(error, distributed.KilledWorker):
                    raise InputError(f"the cluster could not go on: {error}") from error
                elif len(batch) == 1:
                    yield failed_row(run, _DIED)
                else:  # Dask blames every run that the worker held, so each gets a turn alone.
                    batches.append([run])


def _connect(distributed: ModuleType, scheduler: object) -> Any:
    # Without an address, a Client would start a cluster of its own.
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address or a Client, not {scheduler!r:.60}")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _finished(
    executor: Executor, waiting: deque[Run], pack: _Pack, window: int
) -> Iterator[tuple[Run, Future[Row]]]:
    """Keep `window` runs under way, until none is waiting or the executor breaks."""
    running: dict[Future[Row], Run] = {}
    while True:
        while waiting and len(running) < window:
            try:
                running[executor.submit(_work, *pack(waiting[0]))] = waiting[0]
            except BrokenExecutor:
                break
            waiting.popleft()
        if not running:
            return
        done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
        for future in [future for future in running if future in done or future.cancelled()]:
            yield running.pop(future), future


def _packer(send: Callable[[bytes], object]) -> _Pack:
    """Runs come problem by problem, and each is pickled once."""
    import cloudpickle

    last: dict[int, object] = {}

    def pack(run: Run) -> tuple[Any, bytes, str]:
        if id(run.problem) not in last:
            try:
                payload = cloudpickle.dumps(run.problem)
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise _not_portable(run, error) from None
            last.clear()
            last[id(run.problem)] = send(payload)
        bare = pickle.dumps(replace(run, problem=None))  # type: ignore[arg-type]
        return last[id(run.problem)], bare, mpemu.__version__

    return pack


def _not_portable(run: Run, error: Exception) -> MpemuError:
    return UnsupportedError(
        f"{run.labels['problem']!r} cannot be sent to another process ({error}); with workers=1 "
        "the sweep runs in this one"
    )


def _work(payload: bytes, bare: bytes, version: str) -> Row:
    if version != mpemu.__version__:
        raise InputError(f"a worker has mpemu {mpemu.__version__}, but the sweep has {version}")
    run = pickle.loads(bare)
    try:
        problem = _unpacked(payload, threading.get_ident())
    except Exception as error:
        raise _not_portable(run, error) from None
    return compute_row(replace(run, problem=problem))


@lru_cache(maxsize=8)
def _unpacked(payload: bytes, thread: int) -> Problem:
    """A problem keeps its derivatives and rounded data between runs; each thread has its own."""
    return pickle.loads(payload)


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """loky's processes do not import the caller's script, which thus needs no main guard."""
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        if error := pool.submit(os.getpid).exception():
            raise InputError(f"worker processes do not start ({error}); try one worker")
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
