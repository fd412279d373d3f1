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
    #: It is finite at 0, and its derivative is not.
    steep_at_zero: bool = False
    #: Its derivative underflows to 0 where the operand's may overflow, as in exp(-a/x) at x = 0.
    flat_at_infinity: bool = False


#: The names are NumPy's, except for ``erf``, ``fma`` and ``guarded_multiply``. The last occurs in
#: derivatives only: it is a·b, but zero wherever a is zero, even if b is infinite or NaN.
OPERATIONS: dict[str, Operation] = {
    **dict.fromkeys(("add", "subtract", "multiply", "divide", "power"), Operation(2)),
    "guarded_multiply": Operation(2),
    "fma": Operation(3),
    **dict.fromkeys(("square", "reciprocal", "sin", "cos", "tan"), Operation()),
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
        ("exp", "exp2", "expm1", "erf"),
        Operation(monotone=True, exponential=True, flat_at_infinity=True),
    ),
    **dict.fromkeys(("sinh", "tanh"), Operation(monotone=True, exponential=True)),
    "cosh": Operation(exponential=True),
    **dict.fromkeys(("log", "log2", "log10"), Operation(domain=(0, inf), monotone=True)),
    "log1p": Operation(domain=(-1, inf), monotone=True),
    "arcsin": Operation(domain=(-1, 1), mpmath="asin", monotone=True),
    "arccos": Operation(domain=(-1, 1), mpmath="acos", monotone=True),
    "arctan": Operation(mpmath="atan", monotone=True),
    "arctan2": Operation(2, mpmath="atan2"),
    "arcsinh": Operation(mpmath="asinh", monotone=True),
    "arccosh": Operation(domain=(1, inf), mpmath="acosh", monotone=True),
    "arctanh": Operation(domain=(-1, 1), mpmath="atanh", monotone=True),
}
