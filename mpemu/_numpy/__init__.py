"""NumPy's functions on emulated arrays. Each module registers its own in `_dispatch`."""

from mpemu._numpy import creation, formulas, ordering, products, structure  # noqa: F401
