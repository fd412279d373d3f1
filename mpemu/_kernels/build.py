"""Compile a kernel on first use, and keep it on disk."""

import gc
import hashlib
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

from mpemu._kernels.cache import KernelCache
from mpemu._kernels.interface import Factory
from mpemu._kernels.primitives import OPTIONS

_LOG = logging.getLogger("mpemu")
_LOCK = threading.RLock()


class _Announcer(event.Listener):
    """Logs that a kernel is being compiled, which happens only if none was found on disk."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            self.announced = True
            _LOG.info("compiling %s", self.name)

    def on_end(self, _: object) -> None:
        pass


@cache
def _fingerprint() -> str:
    """Hash the source that kernels inline. Numba itself watches only a kernel's own file."""
    folder = Path(__file__).parent
    sources = [*sorted(folder.rglob("*.py")), folder.parent / "_rounding.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _label(part: object) -> str:
    return str(getattr(part, "__name__", part)).rpartition(".")[2].strip("_")


def signature(text: str, element: np.dtype) -> tuple[numba.types.Type, ...]:
    """Translate argument codes to Numba types.

    ``i`` is an integer, ``e`` an element, ``w`` an array of integers and ``m`` a mask. ``c``, ``s``
    and ``o`` are contiguous, strided and written arrays of elements, followed by their number of
    dimensions. ``f`` and ``q`` are written arrays of float64 and of binary128 values,
    and ``h`` is an array of float32 values that is only read.
    """
    item = numba.from_dtype(element)
    simple = {
        "i": numba.int64,
        "e": item,
        "w": numba.int64[::1],
        "m": numba.boolean[::1],
        "f": numba.float64[::1],
        "q": numba.complex128[::1],
        "h": numba.types.Array(numba.float32, 1, "C", True),
    }
    return tuple(
        simple.get(code)
        or numba.types.Array(item, int(code[1]), "A" if code[0] == "s" else "C", code[0] != "o")
        for code in text.split()
    )


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own code. Kernels cannot run as Python."""
    config = vars(numba.config)
    numba.config.reload_config()
    disabled, config["DISABLE_JIT"] = config["DISABLE_JIT"], 0
    try:
        yield
    finally:
        config["DISABLE_JIT"] = disabled


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Numba makes so many objects that collections take a tenth of its time, and free little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def compiled(factory: Factory, element: np.dtype, *parts: object) -> Dispatcher:
    """Return the kernel ``factory(*parts)``, compiled for elements of the dtype `element`."""
    function, codes = factory(*parts)
    name = "_".join(map(_label, (factory, *parts)))
    # A name of its own gives each kernel cache files of its own. Processes that compile at the
    # same time can then only overwrite a kernel with the same kernel.
    function.__qualname__ = f"{name}_{_fingerprint()}"
    with _LOCK, _jit_enabled(), _gc_paused():
        kernel = numba.njit(nogil=True, **OPTIONS)(function)
        try:
            kernel._cache = KernelCache(function)
        except RuntimeError:
            _LOG.debug("no folder is writable, so %s is compiled for this process only", name)
        with event.install_listener("numba:compile", _Announcer(name)):
            kernel.compile(signature(codes, element))
        kernel.disable_compile()
    return kernel
