"""sympy's partial derivatives of each operation, written out as steps of a program.

sympy only ever sees one operation on plain symbols. So it cannot rewrite a user's formula, expand
it, or start to evaluate a constant such as 9^9^9 exactly.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, reduce

import sympy

from mpemu._formula.builder import Builder
from mpemu._formula.operations import POLYGAMMA

_OPERANDS = sympy.symbols("a b c", real=True)
_RESULT = sympy.Symbol("result", real=True)
_hypot = sympy.Function("hypot")

# Operations that sympy does not know by the same name.
_DEFINITIONS: dict[str, Callable[..., sympy.Expr]] = {
    "multiply": lambda a, b, c: a * b,
    "fma": lambda a, b, c: a * b + c,
    "negative": lambda a, b, c: -a,
    "square": lambda a, b, c: a**2,
    "absolute": lambda a, b, c: sympy.Abs(a),
    "exp2": lambda a, b, c: 2**a,
    "expm1": lambda a, b, c: sympy.exp(a) - 1,
    "log2": lambda a, b, c: sympy.log(a, 2),
    "log10": lambda a, b, c: sympy.log(a, 10),
    "log1p": lambda a, b, c: sympy.log(1 + a),
    "lgamma": lambda a, b, c: sympy.loggamma(a),
    "digamma": lambda a, b, c: sympy.polygamma(0, a),
    "trigamma": lambda a, b, c: sympy.polygamma(1, a),
    "arctan2": lambda a, b, c: sympy.atan2(a, b),
    "hypot": lambda a, b, c: sympy.sqrt(a**2 + b**2),
    "minimum": lambda a, b, c: (a + b - sympy.Abs(a - b)) / 2,
    "maximum": lambda a, b, c: (a + b + sympy.Abs(a - b)) / 2,
}


@cache
def _symbolic_partial(op: str, position: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the numerator and denominator of ∂op/∂(operand at `position`)."""
    a = _OPERANDS[0]
    if op in _DEFINITIONS:
        function = _DEFINITIONS[op](*_OPERANDS)
    else:
        function = getattr(sympy, op.replace("arc", "a"))(a)
    partial = function.diff(_OPERANDS[position])
    if op == "tanh":  # 1 - tanh² loses every digit in the tails
        partial = partial.xreplace({1 - function**2: sympy.cosh(a) ** -2})
    parts = partial.as_numer_denom()
    if op == "arcsinh":  # a² overflows long before the derivative underflows
        return parts[0], parts[1].xreplace({sympy.sqrt(a**2 + 1): _hypot(a, 1)})
    return parts[0].xreplace({function: _RESULT}), parts[1].xreplace({function: _RESULT})


def partial_derivative(builder: Builder, index: int, position: int) -> tuple[int, int]:
    """Return steps for the numerator and denominator of a step's derivative by one operand."""
    step = builder.steps[index]
    symbols = {_RESULT: index, **dict(zip(_OPERANDS, step.operands, strict=False))}
    numerator, denominator = _symbolic_partial(step.op, position)
    return _emit(builder, numerator, symbols), _emit(builder, denominator, symbols)


def _emit(builder: Builder, expression: sympy.Expr, symbols: Mapping[sympy.Expr, int]) -> int:
    """Append the steps that compute a sympy expression, and return the last."""
    if expression.is_Symbol:
        return symbols[expression]
    if expression.is_Rational:
        return builder.constant(Fraction(expression.p, expression.q))
    if expression is sympy.pi:
        return builder.step("pi")
    if expression.is_Pow:
        base, exponent = _emit(builder, expression.base, symbols), expression.exp
        # Roots are real ones: power(a, 2/3) would be NaN for negative a.
        if exponent.q > 1:
            base = builder.step({2: "sqrt", 3: "cbrt"}[exponent.q], base)
        return builder.power(base, builder.constant(exponent.p))
    if isinstance(expression, sympy.polygamma):
        order, argument = expression.args
        return builder.step(POLYGAMMA[order], _emit(builder, argument, symbols))
    operands = [_emit(builder, argument, symbols) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return reduce(builder.add if expression.is_Add else builder.multiply, operands)
    return builder.step(expression.func.__name__, *operands)
