"""The operations of formulas, with what the backends and the chain rule need to know of each."""

from math import inf
from typing import NamedTuple


class Operation(NamedTuple):
    """The properties of one operation."""

    arity: int = 1
    #: The ends of the interval outside which a function of one operand is undefined.
    domain: tuple[float, float] = (-inf, inf)
    #: The function's name in mpmath, if that is another.
    mpmath: str | None = None
    #: It selects an operand or changes a sign, and so commits no rounding error.
    exact: bool = False
    #: It is monotone and smooth inside its domain.
    monotone: bool = False
    piecewise_constant: bool = False
    #: It grows, or approaches its limits, at least exponentially.
    exponential: bool = False
    #: Its result can be far smaller than any of its operands.
    underflows: bool = False
    #: It has poles at 0, -1, -2 and so on.
    poles: bool = False
    #: It is finite at 0, and its derivative is not.
    steep_at_zero: bool = False
    #: Its derivative underflows to 0 where the operand's may overflow, as in exp(-a/x) at x = 0.
    flat_at_infinity: bool = False


#: The first three derivatives of lgamma, which occur in derivatives only.
POLYGAMMA = ("digamma", "trigamma", "tetragamma")

#: The names are those of NumPy or of `math`. ``guarded_multiply`` occurs in derivatives only: it
#: is a·b, but zero wherever a is zero, even if b is infinite or NaN.
OPERATIONS: dict[str, Operation] = {
    **dict.fromkeys(("add", "subtract"), Operation(2)),
    **dict.fromkeys(
        ("multiply", "guarded_multiply", "divide", "power"), Operation(2, underflows=True)
    ),
    "fma": Operation(3, underflows=True),
    **dict.fromkeys(("square", "reciprocal"), Operation(underflows=True)),
    **dict.fromkeys(("sin", "cos", "tan"), Operation()),
    **dict.fromkeys(("minimum", "maximum", "copysign"), Operation(2, exact=True)),
    "negative": Operation(exact=True),
    "absolute": Operation(mpmath="fabs", exact=True),
    "sign": Operation(exact=True, piecewise_constant=True),
    **dict.fromkeys(("floor", "ceil", "trunc"), Operation(piecewise_constant=True)),
    "rint": Operation(mpmath="nint", piecewise_constant=True),
    "sqrt": Operation(domain=(0, inf), monotone=True, steep_at_zero=True),
    "cbrt": Operation(steep_at_zero=True),
    "hypot": Operation(2, steep_at_zero=True),
    **dict.fromkeys(
        ("exp", "exp2", "expm1", "erf", "erfc"),
        Operation(monotone=True, exponential=True, underflows=True, flat_at_infinity=True),
    ),
    "gamma": Operation(exponential=True, underflows=True, poles=True),
    "lgamma": Operation(poles=True),
    **dict.fromkeys(POLYGAMMA, Operation(underflows=True, poles=True)),
    **dict.fromkeys(("sinh", "tanh"), Operation(monotone=True, exponential=True)),
    "cosh": Operation(exponential=True),
    **dict.fromkeys(("log", "log2", "log10"), Operation(domain=(0, inf), monotone=True)),
    "log1p": Operation(domain=(-1, inf), monotone=True),
    "arcsin": Operation(domain=(-1, 1), mpmath="asin", monotone=True),
    "arccos": Operation(domain=(-1, 1), mpmath="acos", monotone=True),
    "arctan": Operation(mpmath="atan", monotone=True),
    "arctan2": Operation(2, mpmath="atan2", underflows=True),
    "arcsinh": Operation(mpmath="asinh", monotone=True),
    "arccosh": Operation(domain=(1, inf), mpmath="acosh", monotone=True),
    "arctanh": Operation(domain=(-1, 1), mpmath="atanh", monotone=True),
}
