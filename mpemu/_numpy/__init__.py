"""NumPy's functions on emulated arrays. Each module registers its own in `_dispatch`."""

from mpemu._numpy import (  # noqa: F401
    calculus,
    creation,
    formulas,
    ordering,
    polynomials,
    products,
    quantiles,
    selection,
    sets,
    statistics,
    structure,
    ufunc_methods,
)
