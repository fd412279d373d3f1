"""mpemu's own mpmath contexts, so that the user's ``mpmath.mp`` is never touched."""

import threading
from functools import lru_cache

from mpmath import MPContext, libmp, mpf


def context(bits: int) -> MPContext:
    """Return the context of `bits` bits. It is shared, so its precision must not be changed."""
    # mpmath's functions raise the precision while they work, so each thread needs its own.
    return _context(bits, threading.get_ident())


@lru_cache(maxsize=64)
def _context(bits: int, thread: int) -> MPContext:
    ctx = MPContext()
    ctx.prec = bits
    # Each context has a number class of its own, which pickle cannot find by name.
    ctx.mpf.__reduce__ = lambda value: (_unpickle, (bits, *map(int, value._mpf_)))
    return ctx


def _unpickle(bits: int, sign: int, significand: int, exponent: int, length: int) -> mpf:
    return context(bits).make_mpf((sign, libmp.MPZ(significand), exponent, length))
