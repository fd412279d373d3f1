"""Complex arrays, each a pair of real ones. Each module registers its functions in `_dispatch`."""

from mpemu._complex import creation, elementwise, fft, linear  # noqa: F401
