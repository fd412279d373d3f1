"""The only private names of the solvers that the analysis may import."""

from mpemu.solvers._gradient import compute_gradient
from mpemu.solvers._precisions import PrecisionsLike, get_precisions, with_stream
from mpemu.solvers._problems.means import block_length
from mpemu.solvers._problems.parameters import PointLike, exact_point, exact_start
from mpemu.solvers._settings import read_settings

__all__ = [
    "PointLike",
    "PrecisionsLike",
    "block_length",
    "compute_gradient",
    "exact_point",
    "exact_start",
    "get_precisions",
    "read_settings",
    "with_stream",
]
