"""The translation of expressions into calls of `operations` and `indexing`."""

import ast
import math
import operator
from abc import abstractmethod
from collections.abc import Hashable
from types import FunctionType

import numpy as np

from mpemu._errors import UnsupportedError
from mpemu._programs.compiled.operations import (
    EQUAL,
    GREATER,
    KERNEL_OF,
    LESS,
    ON_INTEGERS,
    UNORDERED,
)  # fmt: skip
from mpemu._programs.compiled.program import Scope, unwrapped
from mpemu._programs.compiled.state import INTEGER, NONE, NUMBER, NUMPY
from mpemu._programs.rewrite import OPERATORS, literal_text
from mpemu._programs.source import Source
from mpemu._programs.values import Call, Value

_COMPARISONS: dict[type, tuple[Call, int]] = {
    ast.Lt: (operator.lt, LESS),
    ast.LtE: (operator.le, LESS | EQUAL),
    ast.Gt: (operator.gt, GREATER),
    ast.GtE: (operator.ge, GREATER | EQUAL),
    ast.Eq: (operator.eq, EQUAL),
    ast.NotEq: (operator.ne, LESS | GREATER | UNORDERED),
}
_ELEMENTARY = (
    *("exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# The translations of calls, by callee and number of arguments. {0} is the state and the site.
_CALLS: dict[tuple[object, int], str] = {
    **{
        (getattr(module, name), 1): f"elementary({{0}}, math.{name}, {{1}})"
        for module in (math, np)
        for name in _ELEMENTARY
    },
    **{
        (getattr(math, name), 1): f"whole({{0}}, np.{name}, {{1}})"
        for name in ("floor", "ceil", "trunc")
    },
    **{
        (getattr(module, name), 1): f"classify({{0}}, np.{name}, {flag}, {{1}})"
        for module, flag in ((math, 0), (np, NUMPY))
        for name in ("isnan", "isinf", "isfinite")
    },
    (int, 1): "whole({0}, np.trunc, {1})",
    (round, 1): "whole({0}, np.rint, {1})",
    (float, 1): "real({0}, {1})",
    (bool, 1): "boolean(truth(number({0}, {1})))",
    (abs, 1): "signed({0}, False, {1})",
    (np.abs, 1): "signed({0}, False, of_numpy({1}))",
    (math.fabs, 1): "signed({0}, False, real({0}, {1}))",
    (math.sqrt, 1): "sqrt({0}, {1})",
    (np.sqrt, 1): "sqrt({0}, {1})",
    (len, 1): "shape(state, {1})[0]",
    (np.zeros_like, 1): "filled_like({0}, {1}, 0)",
    (np.empty_like, 1): "filled_like({0}, {1}, 0)",
    (np.ones_like, 1): "filled_like({0}, {1}, 1)",
    (np.copy, 1): "copied({0}, {1})",
}
# These are rare in a loop or cannot be estimated in float64, so the runtime computes each value.
_ASKED = (
    *((f, 1) for f in (math.erf, math.erfc, math.gamma, math.lgamma, math.radians, math.degrees)),
    *((f, 1) for f in (np.floor, np.ceil, np.sign, np.cbrt, np.exp2)),
    *((f, 2) for f in (math.log, math.atan2, math.hypot, math.copysign, math.fmod, math.pow)),
    *((f, 2) for f in (np.arctan2, np.hypot, np.maximum, np.minimum)),
)
_CALLS |= dict.fromkeys(_ASKED, "ask({0}, OWN, {1}, {2})")
_FILLS: dict[Call, int] = {np.zeros: 0, np.empty: 0, np.ones: 1}
_ELEMENTS = {float: NUMBER, np.float64: NUMBER, np.float32: NUMBER}
_ELEMENTS |= dict.fromkeys((int, np.int64), INTEGER | NUMPY)
_CONSTRUCTS = {
    "ListComp": "a list", "DictComp": "a dict", "SetComp": "a set", "GeneratorExp": "a generator",
    "Yield": "a generator", "YieldFrom": "a generator", "JoinedStr": "an f-string",
    "FunctionDef": "a nested function", "Starred": "a starred expression",
    "NamedExpr": "the operator :=", "ImportFrom": "an import", "Import": "an import",
}  # fmt: skip
NOTHING = f"scalar({NONE}, 0, 0.0)"


def integer(text: object) -> str:
    return f"scalar({INTEGER}, {text}, 0.0)"


def as_tuple(items: list[str]) -> str:
    return f"({''.join(f'{x}, ' for x in items)})"


class Expressions(Scope):
    """Gives the text of each expression. Values are used in the order of the rewritten code."""

    source: Source

    @abstractmethod
    def call_own(self, node: ast.Call, function: FunctionType, first: tuple[Value, ...]) -> str: ...

    @abstractmethod
    def total(self, node: ast.GeneratorExp) -> str: ...

    def refusal(self, node: ast.AST, what: str = "") -> UnsupportedError:
        kind = type(node).__name__
        usual = f"a {kind.lower()}" + " statement" * isinstance(node, ast.stmt)
        return self.place(node).refusal(what or _CONSTRUCTS.get(kind, usual))

    def value(self, node: ast.expr) -> str:
        if found := self.outer(node):
            if (fixed := self.fixed_value(node)) is not None:
                raise self.refusal(
                    node, f"the {type(fixed).__name__} {ast.unparse(node)} as a value"
                )
            return self.read(found, node)
        if not (translate := getattr(self, f"of_{type(node).__name__}", None)):
            raise self.refusal(node)
        return translate(node)

    def operand(self, node: ast.expr) -> str:
        return f"number({self.site(node)}, {self.value(node)})"

    def test(self, node: ast.expr) -> str:
        return f"truth({self.operand(node)})"

    def of_Name(self, node: ast.Name) -> str:
        return f"v_{node.id}"

    def of_Tuple(self, node: ast.Tuple) -> str:
        return as_tuple(list(map(self.value, node.elts)))

    def of_Constant(self, node: ast.Constant, sign: str = "") -> str:
        value = node.value
        if isinstance(value, float):
            text = sign + literal_text(self.source.text.encode().splitlines(), node)
            return f"constant({self.site(node, lambda run, a, b: run.literal(text))})"
        if value is None or isinstance(value, bool):
            return NOTHING if value is None else f"boolean({value})"
        if not isinstance(value, int) or value >= 2**63:
            raise self.refusal(node, f"the constant {value!r:.40}")
        return integer(value)

    def of_UnaryOp(self, node: ast.UnaryOp) -> str:
        inner = node.operand
        if isinstance(node.op, ast.USub):
            if isinstance(inner, ast.Constant) and isinstance(inner.value, float):
                return self.of_Constant(inner, "-")
            return f"signed({self.site(node, lambda run, a, b: -a)}, True, {self.value(inner)})"
        if isinstance(node.op, ast.Not):
            return f"boolean(not {self.test(inner)})"
        apply: Call = operator.pos if isinstance(node.op, ast.UAdd) else operator.invert
        site = self.site(node, lambda run, a, b: apply(a))
        return f"ask({site}, OWN, {self.operand(inner)}, {NOTHING})"

    def of_BinOp(self, node: ast.BinOp) -> str:
        return self.binary(node, self.value(node.left), self.value(node.right))

    def binary(self, node: ast.BinOp | ast.AugAssign, a: str, b: str) -> str:
        name = OPERATORS[type(node.op)]
        site = self.site(node, lambda run, a, b: run.binary(name, a, b))
        if name in KERNEL_OF:
            return f"arithmetic({site}, {KERNEL_OF[name]}, {a}, {b})"
        if name in ON_INTEGERS:
            return f"on_integers({site}, {ON_INTEGERS.index(name)}, {a}, {b})"
        if name != "pow":
            raise self.refusal(node, "the operator @")
        return f"power({site}, {a}, {b})"

    def of_Compare(self, node: ast.Compare) -> str:
        first, other = node.ops[0], node.comparators[0]
        is_none = isinstance(other, ast.Constant) and other.value is None and len(node.ops) == 1
        if isinstance(first, ast.Is | ast.IsNot) and is_none:
            negation = "not " * isinstance(first, ast.IsNot)
            return f"boolean({negation}is_none({self.value(node.left)}))"
        left, parts = self.operand(node.left), []
        for op, right in zip(node.ops, node.comparators, strict=True):
            if type(op) not in _COMPARISONS:
                raise self.refusal(node, "a test with `in` or `is`")
            apply, outcomes = _COMPARISONS[type(op)]
            site = self.site(node, lambda run, a, b, apply=apply: apply(a, b))  # type: ignore[misc]
            value = self.operand(right)
            kept = value if right is node.comparators[-1] else f"keep({site}, {value})"
            parts.append(f"compare({site}, {outcomes}, {left}, {kept})")
            left = f"constant({site})"
        return self.first_that_is(node, False, parts)

    def of_BoolOp(self, node: ast.BoolOp) -> str:
        return self.first_that_is(
            node, isinstance(node.op, ast.Or), list(map(self.value, node.values))
        )

    def first_that_is(self, node: ast.expr, wanted: bool, parts: list[str]) -> str:
        if len(parts) == 1:
            return parts[0]
        site, rest = self.site(node), self.first_that_is(node, wanted, parts[1:])
        return f"(constant({site}) if truth(keep({site}, {parts[0]})) == {wanted} else {rest})"

    def of_IfExp(self, node: ast.IfExp) -> str:
        return f"({self.value(node.body)} if {self.test(node.test)} else {self.value(node.orelse)})"

    def subscripted(self, node: ast.Subscript) -> tuple[str, str]:
        """Return the array and the key. An array is rounded before a key that may take draws."""
        array, key = self.value(node.value), node.slice
        exact = ast.Name | ast.Tuple | ast.Load | ast.BinOp | ast.UnaryOp | ast.Constant
        if not all(isinstance(x, exact | ast.operator | ast.unaryop) for x in ast.walk(key)):
            array = f"used(state, {array})"
        return array, f"as_shape({self.value(key)})"

    def of_Subscript(self, node: ast.Subscript) -> str:
        return "item({}, {}, {})".format(self.site(node), *self.subscripted(node))

    def of_Attribute(self, node: ast.Attribute) -> str:
        array = self.value(node.value)
        if node.attr == "ndim":
            return integer(f"len(shape(state, {array}))")
        if node.attr not in ("shape", "size"):
            raise self.refusal(node, f"the attribute {ast.unparse(node)}")
        return f"{node.attr}(state, {array})"

    def of_Call(self, node: ast.Call) -> str:
        callee, given = self.fixed_value(node.func), node.args
        function, first = unwrapped(self.run, callee)
        if type(function) is FunctionType and self.run.is_own(function):
            return self.call_own(node, function, first)
        callee, count = callee if isinstance(callee, Hashable) else None, len(given)
        if callee in _FILLS and given:
            return self.filled(node, _FILLS[callee])
        if not node.keywords:
            site = self.site(node, lambda run, a, b: run.callee(callee)(*(a, b)[:count]))
            if translation := _CALLS.get((callee, count)):
                return translation.format(site, *map(self.value, given), NOTHING)
            if callee in (min, max) and count > 1:
                beats = operator.lt if callee is min else operator.gt
                site = self.site(node, lambda run, a, b: beats(a, b))
                values = as_tuple(list(map(self.value, given)))
                return f"extreme({site}, {LESS if callee is min else GREATER}, {values})"
            if callee is sum and count == 1 and isinstance(given[0], ast.GeneratorExp):
                return self.total(given[0])
            method = node.func
            if isinstance(method, ast.Attribute) and method.attr == "copy" and not given:
                return f"copied({site}, {self.value(method.value)})"
        raise self.refusal(node, f"the call of {ast.unparse(node.func)}")

    def filled(self, node: ast.Call, fill: int) -> str:
        element, options = NUMBER, [*node.args[1:], *(x.value for x in node.keywords)]
        if options:
            dtype = self.fixed_value(options[0])
            if len(options) > 1 or not (isinstance(dtype, type) and dtype in _ELEMENTS):
                raise self.refusal(node, f"{ast.unparse(node.func)} with these arguments")
            element = _ELEMENTS[dtype]
        site = self.site(node, lambda run, a, b: np.zeros(-1 if a < 0 else 2**62))
        return f"filled({site}, as_shape({self.value(node.args[0])}), {element}, {fill})"
