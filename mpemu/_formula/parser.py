"""Parse a formula into an expression program. No part of it is ever run as Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import mpmath

from mpemu._errors import InputError, unknown_name
from mpemu._formula.multiprecision import MpmathBackend
from mpemu._formula.operations import OPERATIONS, POLYGAMMA
from mpemu._formula.program import Program, Step
from mpemu._formula.tokens import Token, formula_error, tokenize
from mpemu._multiprecision import context

#: The deepest nesting of brackets, calls, signs and powers.
MAX_NESTING = 100
#: Numbers, and powers of numbers, lie between 10**-MAX_EXPONENT and 10**MAX_EXPONENT.
MAX_EXPONENT = 10_000

_INFIX = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_SIGN_PRECEDENCE = 3
_CLOSERS = {"(": ")", "[": "]"}
_NOT_FUNCTIONS = {"add", "subtract", "multiply", "divide", "negative", "guarded_multiply"}

#: What each function's name stands for. Letter case does not matter.
FUNCTIONS: dict[str, str] = {
    **{op: op for op in OPERATIONS if op not in _NOT_FUNCTIONS and op not in POLYGAMMA},
    **{"a" + op[3:]: op for op in OPERATIONS if op.startswith("arc")},
    "abs": "absolute",
    "ln": "log",
    "pow": "power",
    "round": "rint",
    "min": "minimum",
    "max": "maximum",
}


@dataclass(frozen=True)
class Equation:
    """The two sides of ``left = right``. They share their steps; `left` is None without "="."""

    left: Program | None
    right: Program

    @property
    def names(self) -> tuple[str, ...]:
        """The names on both sides, in order of first appearance."""
        return tuple(dict.fromkeys((self.left.inputs if self.left else ()) + self.right.inputs))


def parse(source: str) -> Program:
    """Parse an expression into a program with one output.

    The program keeps the order written and shares nothing but inputs: ``x*y - x*y`` multiplies
    twice. ``^`` and ``**`` bind tighter than a sign and group from the right. A sign before a
    number is part of it, and ``a^2`` is the operation ``square``.

    Raises
    ------
    InputError
        If the text is no formula or passes a limit. The message points at the place.
    """
    parser = _Parser(source)
    return parser.finish(parser.expression())


def parse_equation(source: str) -> Equation:
    """Parse ``left = right``, or an expression alone, as `parse` does."""
    parser = _Parser(source)
    first = parser.expression()
    if not parser.accept("="):
        return Equation(None, parser.finish(first))
    right = parser.finish(parser.expression())
    return Equation(Program(right.steps, (first.step,), source), right)


class _Node(NamedTuple):
    """A parsed operand: its step, and its slice of the source with any brackets around it."""

    step: int
    start: int
    stop: int


class _Parser:
    """Precedence climbing, emitting each step as soon as its operands are complete."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = tokenize(source)[::-1]
        self.steps: list[Step] = []
        self.inputs: dict[str, int] = {}
        self.depth = 0

    def peek(self) -> str:
        """Return the next token if it is a symbol, else ""."""
        return self.tokens[-1].text if self.tokens[-1].kind == "symbol" else ""

    def accept(self, symbol: str) -> Token | None:
        return self.tokens.pop() if self.peek() == symbol else None

    def error(self, token: Token, cause: str) -> InputError:
        return formula_error(self.source, token.start, cause)

    def unexpected(self, wanted: str) -> InputError:
        token = self.tokens[-1]
        found = "the end" if token.kind == "end" else repr(token.text[:30])
        return self.error(token, f"expected {wanted}, found {found}")

    def unexpected_after_operand(self, wanted: str) -> InputError:
        if self.tokens[-1].kind in ("number", "name", "quoted") or self.peek() in _CLOSERS:
            wanted = "an operator (write * for a product, and `back quotes` round a long name)"
        return self.unexpected(wanted)

    def emit(
        self, op: str, operands: Sequence[_Node], start: int, stop: int, value: object = None
    ) -> _Node:
        indices = tuple(operand.step for operand in operands)
        if op == "power" and self.steps[indices[1]][:3] == ("constant", (), 2):
            self.steps.pop()
            op, indices = "square", indices[:1]
        self.steps.append(Step(op, indices, value, (start, stop)))
        return _Node(len(self.steps) - 1, start, stop)

    def finish(self, node: _Node) -> Program:
        if self.tokens[-1].kind != "end":
            raise self.unexpected_after_operand("an operator or the end")
        _check_constant_powers(self.steps, self.source)
        return Program(tuple(self.steps), (node.step,), self.source)

    def expression(self, precedence: int = 1) -> _Node:
        """Parse operands joined by operators of at least the given precedence."""
        left = self.operand()
        while _PRECEDENCE.get(self.peek(), 0) >= precedence:
            symbol = self.tokens.pop().text
            if symbol == "^":
                right = self.nested(_SIGN_PRECEDENCE)
            else:
                right = self.expression(_PRECEDENCE[symbol] + 1)
            left = self.emit(_INFIX[symbol], (left, right), left.start, right.stop)
        return left

    def nested(self, precedence: int = 1) -> _Node:
        if self.depth == MAX_NESTING:
            raise self.error(self.tokens[-1], f"nested deeper than the limit of {MAX_NESTING}")
        self.depth += 1
        node = self.expression(precedence)
        self.depth -= 1
        return node

    def operand(self) -> _Node:
        if self.tokens[-1].kind == "end" or self.peek() not in ("", "+", "-", *_CLOSERS):
            raise self.unexpected("a number, a name or a bracket")
        token = self.tokens.pop()
        if token.kind == "number":
            return self.emit("constant", (), token.start, token.stop, self.number(token))
        if token.kind == "name" and self.peek() in _CLOSERS:
            return self.call(token)
        if token.kind != "symbol":
            return self.name(token)
        if token.text in _CLOSERS:
            inner = self.nested()
            return _Node(inner.step, token.start, self.close(token))
        return self.signed(token, self.nested(_SIGN_PRECEDENCE))

    def signed(self, sign: Token, node: _Node) -> _Node:
        step = self.steps[node.step]
        if sign.text == "+":
            return _Node(node.step, sign.start, node.stop)
        # Rounding -0.1 upwards differs from negating 0.1 rounded upwards. Fraction has no -0.
        if step.op == "constant" and step.value:
            self.steps.pop()
            return self.emit("constant", (), sign.start, node.stop, -step.value)
        return self.emit("negative", (node,), sign.start, node.stop)

    def number(self, token: Token) -> Fraction:
        digits, _, exponent = token.text.lower().replace("d", "e").partition("e")
        if len(exponent.lstrip("+-0")) <= 9:
            value = Decimal(f"{digits}e{exponent or 0}")
            if abs(value.adjusted()) <= MAX_EXPONENT:
                return Fraction(value)
        raise self.error(token, f"this number's exponent passes the limit of ±{MAX_EXPONENT}")

    def name(self, token: Token) -> _Node:
        if token.kind == "name" and token.text == "pi":
            return self.emit("pi", (), token.start, token.stop)
        if token.text not in self.inputs:
            node = self.emit("input", (), token.start, token.stop, token.text)
            self.inputs[token.text] = node.step
        return _Node(self.inputs[token.text], token.start, token.stop)

    def call(self, name: Token) -> _Node:
        op = FUNCTIONS.get(name.text.lower())
        if op is None:
            cause = unknown_name("function", name.text, sorted(FUNCTIONS))
            raise self.error(name, f"{cause} (for a product, write * before the bracket)")
        opener = self.tokens.pop()
        arguments = [self.nested()]
        while self.accept(","):
            arguments.append(self.nested())
        stop = self.close(opener)
        if len(arguments) != (arity := OPERATIONS[op].arity):
            wanted = "1 argument" if arity == 1 else f"{arity} arguments"
            raise self.error(name, f"{name.text} takes {wanted}, not {len(arguments)}")
        return self.emit(op, arguments, name.start, stop)

    def close(self, opener: Token) -> int:
        closer = self.accept(_CLOSERS[opener.text])
        if closer is not None:
            return closer.stop
        if self.tokens[-1].kind == "end":
            raise self.error(opener, f"this {opener.text!r} is never closed")
        raise self.unexpected_after_operand(repr(_CLOSERS[opener.text]))


def _check_constant_powers(steps: Sequence[Step], source: str) -> None:
    """Refuse powers of constants, such as 9^9^9^9, that no exact number could hold."""
    constant: set[int] = set()
    for index, step in enumerate(steps):
        if step.op != "input" and constant.issuperset(step.operands):
            constant.add(index)
    powers = {index for index in constant if steps[index].op in ("power", "square")}
    if not powers:
        return
    ctx = context(53)

    def check(index: int, operands: Sequence[mpmath.mpf], result: mpmath.mpf) -> None:
        regular = all(ctx.isnormal(operand) for operand in operands) and not ctx.isnan(result)
        if index in powers and regular and abs(ctx.log10(abs(result))) >= MAX_EXPONENT + 1:
            cause = f"this power passes the limit of 1e±{MAX_EXPONENT} on constants"
            raise formula_error(source, (steps[index].span or (0,))[0], cause)

    Program(tuple(steps), tuple(powers)).run(MpmathBackend(ctx), {}, observe=check)
