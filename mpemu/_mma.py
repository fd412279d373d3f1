"""Matrix multiply-accumulate, as a GPU computes it."""

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._engine.units import UnitLike, get_unit, unit_for
from mpemu._errors import InputError, UnsupportedError
from mpemu._format import Format
from mpemu._format_names import get_format
from mpemu._numpy.products import as_matrices
from mpemu._types import ArrayLike, FormatLike, OptionalArray


def mma(
    a: ArrayLike,
    b: ArrayLike,
    c: OptionalArray = None,
    unit: UnitLike = "h100",
    out: FormatLike = "fp32",
) -> Array:
    """Return ``a @ b + c`` with the bits that a GPU's matrix unit gives.

    Parameters
    ----------
    a, b
        Matrices, vectors or stacks, as for ``@``. The input format is that of the emulated ones,
        into which a plain one is rounded to nearest. If both are plain, it is that of their dtype.
    c
        Where the sums start, by default at 0. It is rounded to nearest in `out`, and must
        broadcast to the shape of the result.
    unit
        A name in `MATRIX_UNITS`, that of a GPU or of its architecture, or a `MatrixUnit`.
    out
        The format of `c`, of the partial sums and of the result.

    Examples
    --------
    >>> x = Arithmetic("e4m3").array([256, 1])
    >>> float(mma(x, x, unit="h100")), float(mma(x, x, unit="b200"))
    (65536.0, 65537.0)

    References
    ----------
    F. A. Khattak and M. Mikaitis, Accurate Models of NVIDIA Tensor Cores, ACM TACO.
    """
    # Imported here so that importing mpemu does not load Numba.
    from mpemu._engine.unit_product import unit_product

    if any(getattr(getattr(x, "dtype", None), "kind", "") == "c" for x in (a, b, c)):
        raise UnsupportedError("mma takes real numbers only, as a matrix unit does")
    rows, source, target = get_unit(unit), Arithmetic(_input_format(a, b)), get_format(out)
    parameters, result = unit_for(rows, source.format, target), Arithmetic(target)
    factors = (x._stored if isinstance(x, Array) else source.array(x)._stored for x in (a, b))
    left, right, shape = as_matrices("mma", *factors)
    start = result.array(0 if c is None else c)._stored
    try:
        start = np.broadcast_to(start, shape)
    except ValueError:
        message = f"mma cannot add c of shape {start.shape} to a product of shape {shape}"
        raise InputError(message) from None
    return wrap(result, unit_product(parameters, left, right, start).reshape(shape))


def _input_format(*operands: ArrayLike) -> Format:
    emulated = [x.format for x in operands if isinstance(x, Array)]
    first, *others = emulated or [_plain_format(x) for x in operands]
    if any(fmt != first for fmt in others):
        raise UnsupportedError(f"mma needs a and b in one format, not {first} and {others[0]}")
    return first


def _plain_format(x: ArrayLike) -> Format:
    name = str(getattr(x, "dtype", "")).removeprefix("torch.")
    if "float" not in name:
        raise InputError(
            "mma cannot tell the input format; round a and b first, as in "
            "mpemu.Arithmetic('bf16').array(a)"
        )
    return get_format(name)
