"""How many digits a value lacks, and which source lines they were lost on.

Each value carries a breakdown of its loss by line. An operation inherits the breakdown of the
operand that contributes most to its error, and attributes any further loss to its own line. Where
it regains digits, as a Newton step does, the earlier entries shrink. So the entries always add up
to the value's loss, and an inaccurate value that does not affect the result has no part in it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpemu import Array
from mpemu._events import uncounted
from mpemu.analysis._io.output.numbers import decimal_digits

#: A call site: a file's name and a line's number.
Site = tuple[str, int]


class Losses(NamedTuple):
    """The digits that a value's worst element lacks, and each line's part of them."""

    lost: float
    lines: dict[Site, float]

    def scaled(self, lost: float) -> "Losses":
        """Return the losses of a value that lacks `lost` digits for the same reasons."""
        if not (lost and self.lost):
            return NO_LOSS
        return Losses(lost, {site: x * lost / self.lost for site, x in self.lines.items()})

    def extended(self, inherited: float, lost: float, site: Site) -> "Losses":
        """Return the losses of a result that lacks `lost` digits, `inherited` of them ours."""
        kept = self.scaled(min(inherited, lost))
        if kept.lost == lost:
            return kept
        return Losses(lost, kept.lines | {site: kept.lines.get(site, 0) + lost - kept.lost})


NO_LOSS = Losses(0.0, {})


class Errors(NamedTuple):
    """By element: the relative error, and the size of the true value, both as floats."""

    relative: np.ndarray
    size: np.ndarray

    @property
    def absolute(self) -> np.ndarray:
        return np.where(np.isinf(self.relative), np.inf, self.relative * self.size)

    @property
    def normwise(self) -> float:
        error, size = self.absolute.max(initial=0), self.size.max(initial=0)
        return float(error / size) if 0 < size < np.inf else float(self.relative.max(initial=0))


@uncounted()
def compare(computed: Array, true: Array) -> Errors:
    """Measure `computed` against `true`. Equal values, and two NaNs, have no error."""
    fmt = computed.format
    a, b = np.asarray(computed), np.asarray(true)
    size = np.abs(b)
    # Floats are far quicker, and serve where the format is well inside them.
    if fmt.t <= 32 and fmt.emax < 500 and fmt.emin > -500 and size.min(initial=1) > 1e-300:
        same, ratio = a == b, (a - b) / b
    else:
        lifted = true.arithmetic.array(computed)
        same, ratio = lifted == true, np.asarray((lifted - true) / true)
    relative = np.fmin(np.abs(ratio), np.inf)
    return Errors(np.where(same | (np.isnan(a) & np.isnan(b)), 0.0, relative), size)


def digits_lost(relative: float, t: int) -> float:
    """How many of a format's digits a relative error costs: none up to u, and all from 1."""
    return max(0.0, decimal_digits(t) + float(np.log10(min(relative, 1.0)))) if relative else 0.0


def worst_operand(operands: Sequence[Errors], result: Errors, is_sum: bool) -> tuple[int, float]:
    """Of an elementwise operation: the operand that adds most to the worst error, and its own."""
    where, shape = int(np.argmax(result.relative)), result.relative.shape

    def at_worst(x: np.ndarray) -> float:
        return float((x if x.shape == shape else np.broadcast_to(x, shape)).flat[where])

    contributions = [at_worst(x.absolute if is_sum else x.relative) for x in operands]
    position = contributions.index(max(contributions))
    return position, at_worst(operands[position].relative)
