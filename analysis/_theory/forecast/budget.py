"""The first-order effect of rounding errors on the parameters, summed by source."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from mpemu import Arithmetic, Array
from mpemu.analysis._theory.forecast.operations import accumulator, run_lengths

Numbers: TypeAlias = Array | np.ndarray

#: Stands for an exponent that is not known: below any real one, and safe to add a few times.
UNKNOWN = -(1 << 40)
_FLOAT64_BITS = 53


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

    def add(
        self,
        source: str,
        values: Numbers,
        adjoint: Numbers,
        arithmetic: Arithmetic,
        last: np.ndarray | int = UNKNOWN,
    ) -> None:
        """Enter rounded values: a vector with a value for each column of `adjoint`, or a matrix.

        A value of zero stands for one that is exact. Equal values in a vector, which is one
        operation on every row, have one error unless that is random.

        Before it is rounded a value is a multiple of 2^`last`. A sum has only a few bits to
        lose, and with k of them a directed mode has 1 - 2^-k of its usual bias.
        """
        fmt, law = arithmetic.format, _LAWS[arithmetic.rounding]
        signs, exponents = _half_ulps(np.atleast_2d(values), arithmetic)
        # Each column's largest half ulp goes into its adjoint, so that float64 holds both factors.
        top = np.where(signs == 0, UNKNOWN, exponents).max(axis=0)
        used = top > UNKNOWN
        effects = np.where(used, np.asarray(np.ldexp(adjoint, top * used), dtype=float), 0)
        steps = abs(signs) * np.exp2(np.minimum(exponents - top, 0))
        if values.ndim == 1 and not arithmetic.is_random:
            squares = (_summed_by_value(effects, values) ** 2).sum(axis=1)
        else:
            squares = effects**2 @ (steps**2).sum(axis=0)
        # Few random bits round the chance of a step away from zero down.
        outward = -(2.0**-arithmetic.random_bits) if arithmetic.random_bits else law.outward
        lost = np.maximum(exponents + 1 - fmt.t - last, 0)
        biases = steps * (law.upward + outward * signs) * (1 - np.exp2(-lost))
        bound = law.largest * abs(effects) @ steps.sum(axis=0)
        entry = np.array([effects @ biases.sum(axis=0), law.variance * squares, bound])
        self.entries[source, fmt.t] = self.entries.get((source, fmt.t), 0) + entry

    def add_dot(
        self,
        source: str,
        products: Numbers,
        adjoint: Numbers,
        arithmetic: Arithmetic,
        exact: np.ndarray | bool = False,
        last: np.ndarray | int = UNKNOWN,
    ) -> Numbers:
        """Enter the sums of the columns of `products`, and return them.

        Some products may be `exact`, and `last` is theirs as for `add`.
        """
        inner, total = accumulator(arithmetic), products.sum(axis=0)
        # A fused product is not rounded, but the first of a run has no sum to be fused with.
        run = next(run_lengths(arithmetic, len(products)), 1)
        fused = arithmetic.fma & (np.arange(len(products)) % run > 0)
        self.add(source, np.where(fused[:, None] | exact, 0, products), adjoint, inner, last)
        kept = np.maximum(last, last_bits(products, inner.format.t))
        kept = np.where(fused[:, None], last, kept)
        for sums, unrounded in _partial_sums(products, kept, inner):
            self.add(source, sums, adjoint, inner, unrounded)
        if arithmetic.accumulate:
            self.add(source, total[None], adjoint, arithmetic)
        return total


def split(values: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Return `np.frexp` to float64's precision, with a fraction of 0 for what is not finite."""
    floats = np.array(values, dtype=float, ndmin=1)
    fractions, exponents = np.frexp(floats)
    # frexp is slow in wide formats, so only the numbers outside float64's range go there.
    outside = np.isinf(floats) | ((floats == 0) & (values != 0))
    if outside.any():
        fractions[outside], exponents[outside] = np.frexp(np.atleast_1d(values)[outside])
    fractions = np.nan_to_num(fractions, posinf=0, neginf=0)
    return fractions.reshape(values.shape), exponents.astype(np.int64).reshape(values.shape)


def last_bits(values: Numbers, t: int, exact: np.ndarray | bool = False) -> np.ndarray:
    """Return the exponent of each value's last place in t bits; if `exact`, of its last 1 bit."""
    fractions, above = split(values)
    whole = np.ldexp(fractions, _FLOAT64_BITS).astype(np.int64)
    length = np.where(exact, _FLOAT64_BITS + 1 - np.frexp(whole & -whole)[1], t)
    return np.where(whole == 0, -UNKNOWN, above - length)


def _summed_by_value(effects: np.ndarray, values: Numbers) -> np.ndarray:
    order = np.argsort(np.asarray(values, dtype=float))
    starts = np.flatnonzero(np.append(True, values[order[1:]] != values[order[:-1]]))
    return np.add.reduceat(effects[:, order], starts, 1) if len(starts) < len(order) else effects


def _half_ulps(values: Numbers, arithmetic: Arithmetic) -> tuple[np.ndarray, np.ndarray]:
    """The signs of the values, 0 for one that is not finite, and e for half an ulp of 2^(e - t)."""
    fmt = arithmetic.format
    fractions, above = split(values)  # |v| < 2^above
    exponents = np.where(above > fmt.emin, above - 1, fmt._least_exponent + fmt.t - 1)
    if arithmetic.rounding.startswith("nearest"):  # Underflow loses no more than the value.
        exponents = np.minimum(exponents, above + fmt.t)
    if arithmetic.saturate or not fmt.infinity:  # Nor does saturation.
        exponents = np.where(above > fmt.emax + 1, above + fmt.t, exponents)
    return np.sign(fractions), exponents


def _partial_sums(
    terms: Numbers, last: np.ndarray, arithmetic: Arithmetic
) -> Iterator[tuple[Numbers, np.ndarray]]:
    """Yield the additions' results, 0 where a zero is added, and their last bits unrounded."""
    t, width = arithmetic.format.t, terms.shape[1]
    if arithmetic.summation == "compensated":
        # What is left of the error is that of each corrected term, and of the last sum.
        yield np.concatenate([terms, terms.sum(axis=0)[None]]), np.array(UNKNOWN)
        return
    for length in run_lengths(arithmetic, len(terms)):
        spare = -len(terms) % length
        runs = np.concatenate([terms, np.zeros_like(terms[:spare])]).reshape(-1, length, width)
        last = np.pad(last, ((0, spare), (0, 0)), "edge").reshape(runs.shape)
        sums = np.cumsum(runs, axis=1)
        kept = np.maximum(np.minimum.accumulate(last, axis=1), last_bits(sums, t))
        added = np.where(runs[:, 1:] == 0, 0, sums[:, 1:])
        yield added.reshape(-1, width), np.minimum(kept[:, :-1], last[:, 1:]).reshape(-1, width)
        terms, last = sums[:, -1], kept[:, -1]
