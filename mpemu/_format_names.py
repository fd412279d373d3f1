"""The named formats, and the ways to ask for a format."""

import re
from typing import Any, TypeGuard

import numpy as np

from mpemu._errors import InputError, UnsupportedError, unknown_name, whole_number
from mpemu._format import Format
from mpemu._types import FormatLike, Pychop

_ALIASES = {
    Format(113, 16383, name="fp128"): "binary128 float128 quad quadruple q",
    Format(64, 16383, name="fp80"): "float80 extended x87",
    Format(53, 1023, name="fp64"): "binary64 float64 f64 double d",
    Format(24, 127, name="fp32"): "binary32 float32 f32 single s",
    Format(11, 127, name="tf32"): "tensorfloat32 t",
    Format(11, 15, name="fp16"): "binary16 float16 f16 half h",
    Format(8, 127, name="bf16"): "bfloat16 b",
    Format(4, 8, -6, name="e4m3", infinity=False): "e4m3fn float8_e4m3fn fp8_e4m3",
    Format(3, 15, name="e5m2"): "float8_e5m2 fp8_e5m2",
    Format(3, 4, -2, name="e3m2", infinity=False, nan=False): "e3m2fn float6_e3m2fn fp6_e3m2",
    Format(4, 2, 0, name="e2m3", infinity=False, nan=False): "e2m3fn float6_e2m3fn fp6_e2m3",
    Format(2, 2, 0, name="e2m1", infinity=False, nan=False): "e2m1fn float4_e2m1fn fp4_e2m1 fp4",
    Format(4, 7, name="q43"): "float8_e4m3",
    Format(5, 3, name="float8_e3m4"): "e3m4",
    Format(4, 7, -7, name="float8_e4m3fnuz", infinity=False, signed_zero=False): "e4m3fnuz",
    Format(4, 4, -10, name="float8_e4m3b11fnuz", infinity=False, signed_zero=False): "e4m3b11fnuz",
    Format(3, 15, -15, name="float8_e5m2fnuz", infinity=False, signed_zero=False): "e5m2fnuz",
}
# q52 holds the same numbers as e5m2, so it cannot be a key of its own above.
_Q52 = Format(3, 15, name="q52")

FORMATS: tuple[Format, ...] = (*list(_ALIASES)[:13], _Q52, *list(_ALIASES)[13:])

_BY_NAME = {fmt.name: fmt for fmt in FORMATS}
_BY_NAME |= {alias: fmt for fmt, aliases in _ALIASES.items() for alias in aliases.split()}

_CUSTOM = re.compile(r"t([0-9]{1,18})(?:e([0-9]{1,18}))?")
_P3109 = re.compile(r"(?:binary|p3109_k)([0-9]{1,9})p([0-9]{1,9})(?:([su])([ef]))?")
# The name that a format gives itself when no shorter one fits.
_DESCRIBED = re.compile(
    r"format\(t=([0-9]{1,18}), emax=(-?[0-9]{1,18}), emin=(-?[0-9]{1,18})"
    r"((?:, (?:subnormals|infinity|nan|signed_zero)=false)*)\)"
)


def get_format(spec: FormatLike) -> Format:
    """Return the format that `spec` stands for.

    Parameters
    ----------
    spec
        A `Format`; a name in any letter case, such as ``"bf16"``, ``"t20e8"``, ``"t20"`` or
        ``"binary8p3se"``; a floating dtype of NumPy or ml_dtypes; an `Arithmetic`; or a pychop
        ``Chop``.
    """
    if isinstance(spec, Format):
        return spec
    if isinstance(spec, str):
        return _from_name(spec)
    # This comes first because a chopper prints a warning when asked for an attribute it lacks.
    if is_pychop(spec):
        # pychop's sig_bits leaves out the hidden bit.
        return _ieee(spec.sig_bits + 1, spec.exp_bits, bool(spec.subnormal))
    fmt = getattr(spec, "format", None)
    return fmt if isinstance(fmt, Format) else _from_dtype(spec)


def is_pychop(spec: object) -> TypeGuard[Pychop]:
    """Whether `spec` is one of pychop's floating-point choppers, without importing pychop."""
    from_pychop = any(kind.__module__.startswith("pychop.") for kind in type(spec).__mro__)
    return from_pychop and all(hasattr(spec, key) for key in ("exp_bits", "sig_bits", "rmode"))


def _from_name(text: str) -> Format:
    name = text.strip().lower().replace("-", "_")
    if name in _BY_NAME:
        return _BY_NAME[name]
    if match := _CUSTOM.fullmatch(name):
        t = int(match[1])
        return _ieee(t, int(match[2])) if match[2] else Format(t, name=f"t{t}")
    if match := _DESCRIBED.fullmatch(text.strip().lower()):
        off: dict[str, Any] = dict.fromkeys(re.findall(r"(\w+)=", match[4]), False)
        return Format(int(match[1]), int(match[2]), int(match[3]), **off)
    if (match := _P3109.fullmatch(name)) and match[3] != "u":
        return _p3109(int(match[1]), int(match[2]), extended=match[4] != "f")
    if match or (name.startswith("float8_") and name.endswith("fnu")):
        raise InputError(f"{text!r} is an unsigned format, and only signed formats are emulated")
    if name in ("fp8", "float8"):
        raise InputError(f"{text!r} names more than one format; say 'e4m3' or 'e5m2'")
    raise unknown_name("format", text, [key for key in _BY_NAME if len(key) > 1])


def _ieee(t: int, exponent_bits: int, subnormals: bool = True) -> Format:
    width = whole_number("the number of exponent bits", exponent_bits, 2, 24)
    return Format(t, 2 ** (width - 1) - 1, subnormals=subnormals)


def _p3109(k: int, p: int, extended: bool) -> Format:
    """Build the signed IEEE P3109 format of k bits, p of them in the significand."""
    whole_number("the width of a P3109 format", k, 3, 24)
    whole_number(f"the precision of a P3109 format of {k} bits", p, 1, k - 1)
    bias = 2 ** (k - p - 1)
    # With no fraction bits, infinity takes the whole top binade.
    emax = bias - 1 - (extended and p == 1)
    name = f"binary{k}p{p}s{'e' if extended else 'f'}"
    return Format(p, emax, 1 - bias, infinity=extended, signed_zero=False, name=name)


def _from_dtype(spec: object) -> Format:
    if not isinstance(spec, np.dtype | type):
        raise UnsupportedError(
            f"a precision is a name such as 'fp16', a Format, an Arithmetic or a floating dtype "
            f"of NumPy or ml_dtypes, not {type(spec).__name__}"
        )
    try:
        dtype = np.dtype(spec)
    except TypeError:
        raise InputError(f"{spec!r} is not one floating-point dtype") from None
    if dtype.type is np.longdouble:
        # NumPy calls this float128 even where it is the 80-bit x87 format.
        info = np.finfo(np.longdouble)
        fmt = Format(info.nmant + 1, info.maxexp - 1)
        return next((known for known in FORMATS if known == fmt), fmt)
    if "float" not in dtype.name:
        raise InputError(f"{dtype.name} is not a real floating-point dtype")
    return _from_name(dtype.name)
