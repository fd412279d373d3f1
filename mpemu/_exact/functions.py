"""Elementary functions to any number of bits, ready for one correct rounding.

Each returns the true value if that is a short binary number. Otherwise it returns more than
`bits` true leading bits with the last one set, which rounds as the true value does in every mode.
Exact cases and values very near a simple number are handled apart. For the others mpmath's
precision is doubled until the leading bits are certain (Ziv's strategy), which ends because such
values are never short binary numbers.
"""

import threading
from collections.abc import Callable
from functools import partial
from math import factorial, isqrt

from mpmath import libmp

from mpemu._exact import gamma
from mpemu._exact.operations import is_nan, square_root
from mpemu._number import FINITE, HUGE, INFINITE, INFINITY, MINUTE, NAN, ONE, ZERO, Exact, RawMpf

# mpmath extends its caches of π and log 2 in two steps, which another thread could split.
_MPMATH = threading.Lock()

# exp(2^25) is beyond every format's range.
_OUT_OF_RANGE = 25
# So are Γ(2^21) and erfc(2^13).
_GAMMA_OUT_OF_RANGE, _ERFC_OUT_OF_RANGE = 21, 13


def _logarithm(base: int) -> Callable[[RawMpf, int], RawMpf]:
    return lambda x, prec: libmp.mpf_div(
        libmp.mpf_log(x, prec), libmp.mpf_log(libmp.from_int(base), prec), prec
    )


def _exp2(x: RawMpf, prec: int) -> RawMpf:
    return libmp.mpf_exp(libmp.mpf_mul(x, libmp.mpf_ln2(prec + _OUT_OF_RANGE + 8)), prec)


def _expm1(x: RawMpf, prec: int) -> RawMpf:
    cancelled = max(-(x[2] + x[3]), 0) + 2
    return libmp.mpf_sub(libmp.mpf_exp(x, prec + cancelled), libmp.fone, prec)


def _log1p(x: RawMpf, prec: int) -> RawMpf:
    return libmp.mpf_log(libmp.mpf_add(x, libmp.fone, prec + max(-x[2], 0) + 2), prec)


# Any other function is mpmath's own, which spells arcsin as mpf_asin.
_APPROXIMATIONS: dict[str, Callable[[RawMpf, int], RawMpf]] = {
    "exp2": _exp2,
    "expm1": _expm1,
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": _log1p,
}

# Near 0 these are x(1 + ε) or 1 + ε. The pair tells whether ε > 0 for x > 0 and for x < 0.
_NEAR_X = {
    **dict.fromkeys(("tan", "arcsin", "sinh", "arctanh"), (True, True)),
    **dict.fromkeys(("sin", "arctan", "tanh", "arcsinh"), (False, False)),
    "expm1": (True, False),
    "log1p": (False, True),
}
_NEAR_ONE = {"exp": (True, False), "exp2": (True, False), "cos": (False,) * 2, "cosh": (True,) * 2}
_NEAR_ONE["erfc"] = (False, True)
_LOGARITHMS = ("log", "log2", "log10")


def evaluate(name: str, operands: tuple[Exact, ...], bits: int) -> Exact:
    """Return the function that NumPy calls `name` at `operands`, to more than `bits` bits."""
    operands = tuple(x.reduced() for x in operands)
    if name in _OWN_ROUTINES:
        return _OWN_ROUTINES[name](*operands, bits)
    (x,) = operands
    if is_nan(x) or _outside_domain(name, x):
        return NAN
    for shortcut in (_near_zero, _far_from_zero, _exact_case):
        if (value := shortcut(name, x, bits)) is not None:
            return value
    raw = x.to_raw_mpf()
    approximate = _APPROXIMATIONS.get(name) or getattr(libmp, "mpf_" + name.replace("arc", "a"))
    return _by_ziv(lambda prec: approximate(raw, prec), bits, x.man.bit_length())


def pi_times(quarters: int, bits: int) -> Exact:
    """Return quarters·π/4."""
    factor = libmp.from_man_exp(quarters, -2)
    return _by_ziv(lambda prec: libmp.mpf_mul(libmp.mpf_pi(prec), factor), bits, 0)


def _by_ziv(approximate: Callable[[int], RawMpf], bits: int, operand_bits: int) -> Exact:
    # mpmath is good to a few last places, except that next to ±1 its inverse functions may lose
    # as many bits as the operand has.
    error_bits = operand_bits + 16
    prec = bits + error_bits + 24
    while True:
        with _MPMATH:
            y = Exact.from_mpf(approximate(prec))
        man, cut = y.scaled(y.top - prec), prec - bits
        if (man - (1 << error_bits)) >> cut == (man + (1 << error_bits)) >> cut:
            return Exact(y.negative, (man >> cut) << 1 | 1, y.top - bits - 1)
        prec *= 2


def _nudged(x: Exact, outwards: bool, bits: int) -> Exact:
    """Return a number whose magnitude is next to that of `x`, beyond `bits` bits."""
    return Exact(x.negative, (x.man << (bits + 2)) + (1 if outwards else -1), x.exp - bits - 2)


def _outside_domain(name: str, x: Exact) -> bool:
    if name in _LOGARITHMS:
        return x < ZERO
    if name == "log1p":
        return x.negative and x.exceeds(ONE)
    if name in ("arcsin", "arccos", "arctanh"):
        return x.exceeds(ONE)
    if name == "arccosh":
        return x < ONE
    return name in ("sin", "cos", "tan") and x.kind == INFINITE


def _near_zero(name: str, x: Exact, bits: int) -> Exact | None:
    if x.is_zero:
        if name == "arccos":
            return pi_times(2, bits)
        return ONE if name in _NEAR_ONE else INFINITY.with_sign(True) if name in _LOGARITHMS else x
    if x.kind == FINITE and x.top < -bits - x.man.bit_length() - 4:
        if name in _NEAR_X:
            return _nudged(x, _NEAR_X[name][x.negative], bits)
        if name in _NEAR_ONE:
            return _nudged(ONE, _NEAR_ONE[name][x.negative], bits)
    return None


def _far_from_zero(name: str, x: Exact, bits: int) -> Exact | None:
    infinite = x.kind == INFINITE
    if name == "erfc" and not x.negative:
        return ZERO if infinite else MINUTE if x.top >= _ERFC_OUT_OF_RANGE else None
    if name in ("tanh", "erf", "erfc") or (name == "expm1" and x.negative):
        limit = Exact(False, 1, 1) if name == "erfc" else ONE.with_sign(x.negative)
        if infinite:
            return limit
        # The distance to the limit is below exp(-|x|), and for erf and erfc below exp(-x²).
        start = isqrt(bits) + 2 if name.startswith("erf") else bits + 4
        return _nudged(limit, False, bits) if x.exceeds(Exact(False, start, 0)) else None
    if name in ("exp", "exp2", "expm1", "sinh", "cosh") and (infinite or x.top >= _OUT_OF_RANGE):
        if x.negative and name in ("exp", "exp2"):
            return ZERO if infinite else MINUTE
        return (INFINITY if infinite else HUGE).with_sign(x.negative and name == "sinh")
    if infinite:
        return pi_times(2, bits).with_sign(x.negative) if name == "arctan" else x
    return None


def _exact_case(name: str, x: Exact, bits: int) -> Exact | None:
    if x.man == 1 and x.exp == 0:
        if name == "arctanh" or (name == "log1p" and x.negative):
            return INFINITY.with_sign(x.negative)
        if name in (*_LOGARITHMS, "arccos", "arccosh") and not x.negative:
            return ZERO
    if name == "exp2" and x.exp >= 0:
        return Exact(False, 1, x.as_integer_ratio()[0])
    is_power_of_ten = 0 < x.exp < x.man.bit_length() and x.man == 5**x.exp
    if (name == "log2" and x.man == 1) or (name == "log10" and is_power_of_ten):
        return Exact(x.exp < 0, abs(x.exp), 0)
    return None


def _cbrt(x: Exact, bits: int) -> Exact:
    if x.man == 0:
        return x
    shift = 3 * bits + 3 + x.exp % 3
    cube = x.man << shift
    # Newton's iteration on integers falls from above to the floor of the root.
    root = 1 << (cube.bit_length() + 2) // 3
    while (lower := (2 * root + cube // (root * root)) // 3) < root:
        root = lower
    return Exact(x.negative, root | (root**3 != cube), (x.exp - shift) // 3)


def _hypot(x: Exact, y: Exact, bits: int) -> Exact:
    if INFINITE in (x.kind, y.kind):
        return INFINITY
    x, y = (y, x) if y.exceeds(x) else (x, y)
    x = x.with_sign(False)
    if x.man == 0 or y.man == 0:
        return x
    if x.top - y.top > bits + x.man.bit_length():
        return _nudged(x, True, bits)
    exp = min(x.exp, y.exp)
    return square_root(Exact(False, x.scaled(exp) ** 2 + y.scaled(exp) ** 2, 2 * exp), bits)


def _arctan2(y: Exact, x: Exact, bits: int) -> Exact:
    if is_nan(x) or is_nan(y):
        return NAN
    if x.man == 0 or y.man == 0:
        if x.kind == y.kind == INFINITE:
            quarters = 3 if x.negative else 1
        else:
            quarters = 2 if y.exceeds(x) else 4 if x.negative else 0
        return (pi_times(quarters, bits) if quarters else ZERO).with_sign(y.negative)
    if not x.negative and x.top - y.top > 2 * (bits + x.man.bit_length() + y.man.bit_length()):
        # The angle is a hair below y/x, which matters only if that ratio is a binary number.
        if y.man % x.man == 0:
            return _nudged(Exact(y.negative, y.man // x.man, y.exp - x.exp), False, bits)
        return Exact.from_ratio(y.negative, y.man, x.man, y.exp - x.exp, bits)
    raw_y, raw_x = y.to_raw_mpf(), x.to_raw_mpf()
    return _by_ziv(lambda prec: libmp.mpf_atan2(raw_y, raw_x, prec), bits, 0)


def _power(x: Exact, y: Exact, bits: int) -> Exact:
    if y.is_zero or x == ONE:
        return ONE
    if is_nan(x) or is_nan(y) or (x.negative and x.man and y.exp < 0):
        return NAN
    negative = x.negative and y.kind == FINITE and y.exp == 0
    base = x.with_sign(False)
    if base == ONE:
        return ONE.with_sign(negative)
    grows = base.exceeds(ONE) != y.negative
    if x.man == 0 or y.man == 0:
        return (INFINITY if grows else ZERO).with_sign(negative)
    return _positive_power(base, y, grows, bits).with_sign(negative)


def _positive_power(x: Exact, y: Exact, grows: bool, bits: int) -> Exact:
    raw_x, raw_y, width = x.to_raw_mpf(), y.to_raw_mpf(), x.man.bit_length()

    def exponent(prec: int) -> RawMpf:
        return libmp.mpf_mul(raw_y, libmp.mpf_log(raw_x, prec + _OUT_OF_RANGE + 8))

    with _MPMATH:
        size = Exact.from_mpf(exponent(width)).top
    if size >= _OUT_OF_RANGE:
        return HUGE if grows else MINUTE
    if size < -bits - 8:
        return _nudged(ONE, grows, bits)
    exact = _binary_power(x, y, bits)
    return exact or _by_ziv(lambda prec: libmp.mpf_exp(exponent(prec), prec), bits, 0)


def _binary_power(x: Exact, y: Exact, bits: int) -> Exact | None:
    """Return x^y, or None if it is not a binary number of up to about 2·bits bits."""
    man, exp = x.man, x.exp
    for _ in range(-y.exp):
        root = isqrt(man)
        if exp & 1 or root * root != man:
            return None
        man, exp = root, exp // 2
    count = y.man << max(y.exp, 0)
    if man == 1:
        return Exact(False, 1, -exp * count if y.negative else exp * count)
    if y.negative or (man.bit_length() - 1) * count > 2 * bits:
        return None
    return Exact(False, man**count, exp * count)


def _gamma(name: str, x: Exact, bits: int) -> Exact:
    """Evaluate gamma, lgamma or a derivative of that, which has no promise of correct rounding."""
    if is_nan(x):
        return NAN
    if x.man == 0 or (x.negative and x.exp >= 0):
        return Exact.from_float(gamma.limit(name, x.to_float() if x.man == 0 else -1.0))
    approximate, width = partial(gamma.APPROXIMATIONS[name], x.to_raw_mpf()), x.man.bit_length()
    if name == "gamma":
        if x.top >= _GAMMA_OUT_OF_RANGE:
            # Γ is negative between -1 and 0, and changes its sign at each pole.
            return MINUTE.with_sign((x.man >> -x.exp) % 2 == 0) if x.negative else HUGE
        if x.exp >= 0 and x.man << x.exp <= bits + 16:  # the odd part of a larger one is long
            return Exact(False, factorial((x.man << x.exp) - 1), 0)
        if x.top < -bits - width - 8:  # Γ is a hair below 1/x
            if x.man == 1:
                return _nudged(Exact(x.negative, 1, -x.exp), x.negative, bits)
            return Exact.from_ratio(x.negative, 1, x.man, -x.exp, bits)
    elif name != "lgamma":
        with _MPMATH:
            return Exact.from_mpf(approximate(bits))
    elif x.man == 1 and x.exp in (0, 1):
        return ZERO
    return _by_ziv(approximate, bits, width)


_OWN_ROUTINES: dict[str, Callable[..., Exact]] = {
    **{name: partial(_gamma, name) for name in gamma.APPROXIMATIONS},
    "cbrt": _cbrt,
    "hypot": _hypot,
    "arctan2": _arctan2,
    "power": _power,
}
