"""NumPy's functions on emulated arrays. Each module registers its own in `_dispatch`."""

from mpemu._numpy import (  # noqa: F401
    creation,
    formulas,
    ordering,
    products,
    quantiles,
    structure,
    ufunc_methods,
)
