"""The matrix units of Khattak and Mikaitis in Python integers, sharing nothing with mpemu."""

import math

EMIN = {"fp16": -14, "bf16": -126, "tf32": -126, "e4m3": -6, "e5m2": -14, "fp32": -126}
# Every number here is a whole multiple of 2^-SCALE.
SCALE = 400


def parameters(unit, source, out):
    """Return L, F, t and the floor, or None for a path through fp16."""
    terms, fraction, floors = {
        "v100": (4, 23, (-300, -19)),
        "a100": (8, 24, (-132, -20)),
        "ada": (8, 24, (-132, -20)),
    }.get(unit, (16, 25, (-133, -21)))
    floor = floors[out == "fp16"]
    if source not in ("e4m3", "e5m2"):
        return terms // 2 if source == "tf32" else terms, fraction, 24, floor
    if unit == "ada" or (unit, out) == ("h100", "fp32"):
        return 16 if unit == "ada" else 32, 13, 14, floor
    return None


def _whole(x):
    top, bottom = x.as_integer_ratio()
    return (top << SCALE) // bottom


def _exponent(x, fmt):
    return max(math.frexp(x)[1] - 1, EMIN[fmt])


def _cut(n, exponent):
    kept = abs(n) >> (SCALE + exponent) << (SCALE + exponent)
    return -kept if n < 0 else kept


def _rounded(n, out, t, nearest):
    shift = max(abs(n).bit_length() - 1, SCALE + EMIN[out]) - t + 1
    kept, rest = divmod(abs(n), 1 << shift)
    kept += nearest and (2 * rest, kept % 2) > (1 << shift, 0)
    size = math.ldexp(kept, shift - SCALE)
    size = math.inf if size >= 2.0 ** (2 - EMIN[out]) else size
    return -size if n < 0 else size


def _block(pairs, c, source, out, fraction, t, floor):
    if special := [x for x in (c, *(a * b for a, b in pairs)) if not math.isfinite(x)]:
        return sum(special)
    exponents = [_exponent(a, source) + _exponent(b, source) for a, b in pairs if a and b]
    top = max([floor, *exponents, *([_exponent(c, out)] if c else [])])
    terms = [_whole(c), *(_whole(a) * _whole(b) >> SCALE for a, b in pairs)]
    total = sum(_cut(n, top - fraction) for n in terms)
    return _rounded(total, out, 11, True) if out == "fp16" else _rounded(total, out, t, False)


def dot(unit, source, out, a, b, c):
    pairs = list(zip(a, b, strict=True))
    if found := parameters(unit, source, out):
        terms, *rest = found
        for at in range(0, len(pairs), terms):
            c = _block(pairs[at : at + terms], c, source, out, *rest)
        return c
    for at in range(0, len(pairs), 32):
        d = 0.0
        for half in (0, 1):
            own = [pair for k, pair in enumerate(pairs[at : at + 32]) if k // 2 % 2 == half]
            d = _block(own, d, "fp16", out, 25, 24, -300)
        if math.isfinite(c + d) and c + d:
            c = _rounded(_whole(c) + _whole(d), out, 11 if out == "fp16" else 24, True)
        else:
            c += d
    return c
