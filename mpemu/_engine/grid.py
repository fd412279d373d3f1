"""Operations on the binary grid itself: scaling by powers of two, whole numbers, neighbours."""

import numpy as np

from mpemu._engine.engine import Engine, broadcast, quietly
from mpemu._engine.storage import DOUBLE
from mpemu._exact.number import FINITE, INFINITY, NAN, NOT_A_NUMBER, ZERO, Exact
from mpemu._format import MAX_EXPONENT, Format


def ldexp(engine: Engine, data: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return data·2^exponents, rounded once."""
    storage = engine.storage
    bound = 4 * MAX_EXPONENT
    exponents = np.asarray(np.clip(exponents.astype(np.float64), -bound, bound), np.int64)
    reach = int(np.abs(exponents).max(initial=0))
    if storage.widest is None or reach < storage.widest.emax:
        # A product with 2^k is exact in float64 wherever the short way applies, if |k| ≤ 500.
        return engine.apply(
            "multiply", data, storage.powers_of_two(exponents), members=reach <= 500
        )
    data, exponents = broadcast(data, exponents)
    pairs = zip(storage.unpack(data), exponents.ravel().tolist(), strict=True)
    scaled = [Exact(x.negative, x.man, x.exp + k, x.kind) for x, k in pairs]
    return engine.from_exact(scaled).reshape(data.shape)


def to_integer(engine: Engine, name: str, data: np.ndarray) -> np.ndarray:
    """Apply floor, ceil, trunc or rint."""
    if engine.storage is DOUBLE:
        return engine.receive(quietly(getattr(np, name), data), DOUBLE)
    whole = [whole_part(name, x) for x in engine.storage.unpack(data)]
    return engine.from_exact(whole).reshape(data.shape)


def whole_part(name: str, x: Exact) -> Exact:
    if x.man == 0 or x.exp >= 0:
        return x
    whole = x.scaled(0)
    if name == "rint":
        half = Exact(False, 2 * whole + 1, -1)
        outwards = x.exceeds(half) or (whole % 2 == 1 and not half.exceeds(x))
    else:
        outwards = name == ("floor" if x.negative else "ceil") and x.exceeds(Exact(False, whole, 0))
    return Exact(x.negative, whole + outwards, 0)


def next_after(fmt: Format, x: Exact, target: Exact) -> Exact:
    """Return the neighbour of `x` in the direction of `target`, before any overflow rule."""
    if NOT_A_NUMBER in (x.kind, target.kind):
        return NAN
    if x == target:
        return target
    if x.is_zero:
        return Exact(target < ZERO, 1, fmt._least_exponent)
    if x.kind != FINITE:
        return fmt._largest.with_sign(x.negative)
    if (x < target) != x.negative:
        exp = _last_place(fmt, x.top)
        beyond = Exact(x.negative, x.scaled(exp) + 1, exp)
        return INFINITY.with_sign(x.negative) if beyond.exceeds(fmt._largest) else beyond
    exp = _last_place(fmt, x.top - (x.reduced().man == 1))
    return Exact(x.negative, x.scaled(exp) - 1, exp)


def spacing(fmt: Format, x: Exact) -> Exact:
    """Return the last place of `x`, with its sign."""
    if x.kind != FINITE:
        return NAN
    return Exact(x < ZERO, 1, _last_place(fmt, x.top) if x.man else fmt._least_exponent)


def _last_place(fmt: Format, top: int) -> int:
    return top - fmt.t + 1 if top >= fmt.emin else fmt._least_exponent
