"""The first-order effect of rounding errors on the parameters, summed by source."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.analysis._theory.forecast.operations import accumulator, run_lengths

Numbers: TypeAlias = Array | np.ndarray

# Below any exponent of a format, and safe to subtract from one.
_NO_EXPONENT = -(1 << 40)


class _Law(NamedTuple):
    """A mode's rounding error in half ulps, for a value spread evenly between two numbers."""

    variance: float
    largest: int
    #: The mean is `upward`, plus `outward` times the sign of the value.
    upward: float = 0
    outward: float = 0


_LAWS = {
    **dict.fromkeys(("nearest", "nearest-away", "nearest-zero"), _Law(1 / 3, 1)),
    **dict.fromkeys(("odd", "stochastic-equal"), _Law(4 / 3, 2)),
    "stochastic": _Law(2 / 3, 2),
    "up": _Law(1 / 3, 2, upward=1),
    "down": _Law(1 / 3, 2, upward=-1),
    "zero": _Law(1 / 3, 2, outward=-1),
}


class Budget:
    """The mean, variance and bound of the error that each source leaves in some parameters.

    A rounding error δ in a value v changes the parameters by a δ, where a is the adjoint of v.
    Adjoints have a row for each parameter, and are relative to its size so that float64 holds
    the sums.

    Attributes
    ----------
    entries : dict
        From a source and its t to the rows mean, variance and bound, with errors in units of 2^-t.
    """

    def __init__(self) -> None:
        self.entries: dict[tuple[str, int], np.ndarray] = {}

    def add(self, source: str, values: Numbers, adjoint: Numbers, arithmetic: Arithmetic) -> None:
        """Enter a matrix of rounded values, of which each column shares a column of `adjoint`.

        A value of zero stands for one that is exact.
        """
        self._enter(source, arithmetic, *_effects(values, adjoint, arithmetic))

    def add_column(
        self, source: str, values: Numbers, adjoint: Numbers, arithmetic: Arithmetic
    ) -> None:
        """Enter one operation on every row. Equal values have one error, unless it is random."""
        effects, steps = _effects(values[None], adjoint, arithmetic)
        order = np.argsort(np.asarray(values, dtype=float))
        starts = np.flatnonzero(np.append(True, values[order[1:]] != values[order[:-1]]))
        shared = None
        if len(starts) < len(order) and not arithmetic.is_random:
            shared = np.add.reduceat(effects[:, order], starts, axis=1)
        self._enter(source, arithmetic, effects, steps, shared)

    def add_dot(
        self,
        source: str,
        products: Numbers,
        adjoint: Numbers,
        arithmetic: Arithmetic,
        exact: np.ndarray | bool = False,
    ) -> Numbers:
        """Enter the sums of the columns of `products`, of which some are `exact`; return them."""
        inner, total = accumulator(arithmetic), products.sum(axis=0)
        # A fused product is not rounded, but the first of a run has no sum to be fused with.
        run = next(run_lengths(arithmetic, len(products)), 1)
        fused = arithmetic.fma & (np.arange(len(products)) % run > 0)
        self.add(source, np.where(fused[:, None] | exact, 0, products), adjoint, inner)
        for sums in _partial_sums(products, arithmetic):
            self.add(source, sums, adjoint, inner)
        if arithmetic.accumulate:
            self.add(source, total[None], adjoint, arithmetic)
        return total

    def _enter(
        self,
        source: str,
        arithmetic: Arithmetic,
        effects: np.ndarray,
        steps: np.ndarray,
        shared: np.ndarray | None = None,
    ) -> None:
        law = _LAWS[arithmetic.rounding]
        # Few random bits round the chance of a step away from zero down.
        outward = -(2.0**-arithmetic.random_bits) if arithmetic.random_bits else law.outward
        sizes = abs(steps).sum(axis=0)
        squares = effects**2 @ (steps**2).sum(axis=0) if shared is None else (shared**2).sum(axis=1)
        mean = effects @ (law.upward * sizes + outward * steps.sum(axis=0))
        entry = np.array([mean, law.variance * squares, law.largest * abs(effects) @ sizes])
        key = source, arithmetic.format.t
        self.entries[key] = self.entries.get(key, 0) + entry


def _effects(
    values: Numbers, adjoint: Numbers, arithmetic: Arithmetic
) -> tuple[np.ndarray, np.ndarray]:
    """The adjoints times each column's largest half ulp, and the signed half ulps over that."""
    fmt = arithmetic.format
    fractions, above = np.frexp(values)
    signs = np.sign(np.nan_to_num(np.asarray(fractions, dtype=float), posinf=0, neginf=0))
    above = above.astype(np.int64)  # |v| < 2^above, and half an ulp is 2^(exponent - t)
    exponents = np.where(above > fmt.emin, above - 1, fmt._least_exponent + fmt.t - 1)
    if arithmetic.rounding.startswith("nearest"):  # Underflow loses no more than the value.
        exponents = np.minimum(exponents, above + fmt.t)
    if arithmetic.saturate or not fmt.infinity:  # Nor does saturation.
        exponents = np.where(above > fmt.emax + 1, above + fmt.t, exponents)
    top = np.where(signs == 0, _NO_EXPONENT, exponents).max(axis=0)
    used = top > _NO_EXPONENT
    effects = np.asarray(np.ldexp(adjoint, np.where(used, top, 0)), dtype=float)
    return np.where(used, effects, 0), signs * np.exp2(np.minimum(exponents - top, 0))


def _partial_sums(terms: Numbers, arithmetic: Arithmetic) -> Iterator[Numbers]:
    """Yield the results of the additions that sum each column; 0 where a zero is added."""
    if arithmetic.summation == "compensated":
        # What is left of the error is that of each corrected term, and of the last sum.
        yield from (terms, terms.sum(axis=0)[None])
        return
    width = terms.shape[1]
    for length in run_lengths(arithmetic, len(terms)):
        padding = np.zeros_like(terms[: -len(terms) % length])
        runs = np.concatenate([terms, padding]).reshape(-1, length, width)
        sums = np.cumsum(runs, axis=1)
        yield np.where(runs[:, 1:] == 0, 0, sums[:, 1:]).reshape(-1, width)
        terms = sums[:, -1]
