"""Operations on the binary grid itself: scaling by powers of two, whole numbers, neighbours."""

from typing import TYPE_CHECKING

import numpy as np

from mpemu._engine.storage import DOUBLE, broadcast, quietly
from mpemu._events import record
from mpemu._exact.operations import finish
from mpemu._format import MAX_EXPONENT, Format
from mpemu._number import FINITE, INFINITY, NAN, NOT_A_NUMBER, ZERO, Exact
from mpemu._subnormals import flushes

if TYPE_CHECKING:
    from mpemu._engine.engine import Engine


def ldexp(engine: "Engine", data: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return data·2^exponents, rounded once."""
    storage = engine.storage
    if engine.is_native and exponents.dtype == np.int64 and not flushes():
        return quietly(np.ldexp, data, exponents)
    bound = 4 * MAX_EXPONENT
    exponents = np.asarray(np.clip(exponents.astype(np.float64), -bound, bound), np.int64)
    reach = int(np.abs(exponents).max(initial=0))
    if storage.widest is None or reach < storage.widest.emax:
        # A product with 2^k is exact in float64 wherever the fast path applies, if |k| ≤ 500.
        powers = storage.powers_of_two(exponents)
        return engine.apply("multiply", data, powers, members=reach <= 500)
    data, exponents = broadcast(data, exponents)
    pairs = zip(storage.unpack(data), exponents.ravel().tolist(), strict=True)
    scaled = [Exact(x.negative, x.man, x.exp + k, x.kind) for x, k in pairs]
    return engine.from_exact(scaled).reshape(data.shape)


def to_integer(engine: "Engine", name: str, data: np.ndarray) -> np.ndarray:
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


def divide_whole(engine: "Engine", name: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Apply fmod, remainder or floor_divide, whose exact results are rounded once."""
    a, b = broadcast(a, b)
    rule, first = engine.exact_rule(), engine.reserve(a.size)
    pairs = zip(engine.storage.unpack(a), engine.storage.unpack(b), strict=True)
    results = [finish(rule, _divided(name, *pair), pair, n) for n, pair in enumerate(pairs, first)]
    record(rule.tally)
    return engine.storage.pack(results).reshape(a.shape)


def _divided(name: str, x: Exact, y: Exact) -> Exact:
    if x.man == 0 or y.man == 0:
        # Beside a zero, an infinity or NaN, all that counts of a number is its sign.
        proxies = [Exact(z.negative, min(z.man, 1), 0, z.kind).to_float() for z in (x, y)]
        result = Exact.from_float(float(quietly(getattr(np, name), *proxies)))
        return x if result.man and name != "floor_divide" else result
    exp, opposite = min(x.exp, y.exp), x.negative != y.negative
    quotient, rest = divmod(x.scaled(exp), y.scaled(exp))
    if name == "floor_divide":
        return Exact(opposite, quotient + (opposite and rest != 0), 0)
    if name == "remainder":
        return Exact(y.negative, y.scaled(exp) - rest if opposite and rest else rest, exp)
    return Exact(x.negative, rest, exp)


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
