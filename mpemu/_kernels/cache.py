"""Numba's cache of kernels on disk, made to treat any trouble as a kernel that is not there."""

import hashlib
import logging
import pickle
from contextlib import suppress

from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult

_LOG = logging.getLogger("mpemu")


class _WithChecksum(caching.CompileResultCacheImpl):
    """Damaged machine code would load without complaint, and then crash or give wrong bits."""

    def reduce(self, cres: CompileResult) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, target_context: BaseContext, payload: tuple[bytes, bytes]) -> CompileResult:
        checksum, data = payload
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("its checksum is wrong")
        return super().rebuild(target_context, pickle.loads(data))


class KernelCache(caching.FunctionCache):
    _impl_class = _WithChecksum

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # unpickling answers damage with a dozen kinds of error
            _LOG.debug("a stored kernel is damaged, and is compiled again: %r", error)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: CompileResult) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # a full disk, or a damaged index that cannot be replaced
            _LOG.debug("a kernel cannot be stored, and serves this process only: %r", error)
