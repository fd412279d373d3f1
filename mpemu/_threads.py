"""Running large operations in several threads. The kernels release the GIL."""

import os
from collections import deque
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from functools import cache
from itertools import pairwise

from mpemu._errors import InputError, whole_number
from mpemu._subnormals import flushes

MAX_THREADS = 1024

# Waking a thread costs tens of microseconds, so each must get this many nanoseconds of work.
_WORTH_A_THREAD = 150_000

_chosen: int | None = None


def get_num_threads() -> int:
    """Return the most threads that one operation uses.

    Unless `set_num_threads` was called, that is the environment's ``MPEMU_NUM_THREADS``, or else
    the number of processors that this process may run on.
    """
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("MPEMU_NUM_THREADS", "").strip():
        if not (text.isascii() and text.isdigit()):
            raise InputError(f"MPEMU_NUM_THREADS must be a positive integer, not {text!r}")
        return whole_number("MPEMU_NUM_THREADS", int(text[:20]), 1, MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def set_num_threads(count: int | None) -> None:
    """Set the most threads that one operation uses; None is the default. No bit depends on it."""
    global _chosen
    _chosen = (
        None if count is None else whole_number("the number of threads", count, 1, MAX_THREADS)
    )


@cache
def _pool() -> futures.Executor:
    return futures.ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="mpemu")


if hasattr(os, "register_at_fork"):
    # A forked child has the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_for(work: Callable[[int, int], None], count: int, nanoseconds: float) -> None:
    """Call ``work(start, stop)`` on parts of ``range(count)``, given the cost of it all."""
    parts = min(int(nanoseconds / _WORTH_A_THREAD), count)
    if parts < 2 or (parts := min(parts, get_num_threads())) < 2:
        work(0, count)
        return
    waiting = deque(pairwise(count * part // parts for part in range(parts + 1)))

    def take_parts(is_caller: bool) -> None:
        # A thread keeps the mode of the one that started it, which may have flushed subnormals.
        while is_caller or not flushes():
            try:
                bounds = waiting.popleft()
            except IndexError:
                return
            work(*bounds)

    helpers = []
    try:
        for _ in range(parts - 1):
            helpers.append(_pool().submit(take_parts, False))
    except RuntimeError:
        # The interpreter is exiting or can start no thread. A task may have been queued even so.
        with suppress(RuntimeError):
            _pool().shutdown()
        _pool.cache_clear()
    try:
        take_parts(True)
    finally:
        for helper in helpers:
            helper.result()
