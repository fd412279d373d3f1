"""Refuse what would come out wrong while the processor flushes subnormal numbers to zero.

A library built with -ffast-math, or ``torch.set_flush_denormal(True)``, can put a thread into that
mode at any time, so it is tested for at each operation that it would spoil.
"""

import numpy as np

from mpemu._errors import MpemuError

_LEAST = np.array(1).view(np.float64).item()


def flushes() -> bool:
    """Whether this thread takes subnormal operands or results to be zero."""
    return _LEAST + _LEAST == 0


def flush_error(what: str) -> MpemuError:
    return MpemuError(
        f"the processor is set to flush subnormal numbers to zero, which would spoil {what}; call "
        "torch.set_flush_denormal(False), or do not load the library built with -ffast-math"
    )


def require_no_subnormals(values: np.ndarray) -> None:
    """Raise if an array holds numbers that compare equal to zero, though their bits are not."""
    if "float" in values.dtype.name and values.itemsize <= 8:
        zeros = values[values == 0]
        if zeros.tobytes() != (zeros * zeros.dtype.type(1)).astype(zeros.dtype).tobytes():
            raise flush_error(f"subnormal {values.dtype.name} values")
