"""Extend a program with new steps, computing nothing twice."""

from fractions import Fraction

from mpemu._formula.program import LOWERED, Program, Step


class Builder:
    """A growing list of steps, in which asking for a step that exists returns the existing one.

    The steps of the original program stay as they are, at their own indices. New steps are
    simplified only by identities that hold in floating point too, such as 1·a = a. They carry
    `span`, the part of the source that they are being derived from.
    """

    def __init__(self, program: Program) -> None:
        self.steps = list(program.steps)
        self.span: tuple[int, int] | None = None
        self._indices: dict[tuple, int] = {}
        for index, step in enumerate(self.steps):
            key = (step.op, step.operands, None if step.operands else step.value)
            self._indices.setdefault(key, index)

    def step(self, op: str, *operands: int, value: object = None) -> int:
        """Return the index of the step, appending it if it is new."""
        key = (op, operands, value)
        if key not in self._indices:
            self._indices[key] = len(self.steps)
            self.steps.append(Step(*key, self.span))
        return self._indices[key]

    def constant(self, value: Fraction | int) -> int:
        return self.step("constant", value=Fraction(value))

    def value(self, index: int) -> Fraction | None:
        """Return the exact value of a step that is a constant, else None."""
        step = self.steps[index]
        return step.value if step.op == "constant" else None

    def negative(self, a: int) -> int:
        step = self.steps[a]
        if step.op == "constant":
            return self.constant(-step.value)
        return step.operands[0] if step.op == "negative" else self.step("negative", a)

    def add(self, a: int, b: int) -> int:
        if self.steps[b].op == "negative":
            return self.step("subtract", a, self.negative(b))
        if self.steps[a].op == "negative":
            return self.step("subtract", b, self.negative(a))
        return self.step("add", min(a, b), max(a, b))

    def multiply(self, a: int, b: int) -> int:
        for factor, other in ((a, b), (b, a)):
            value = self.value(factor)
            if value in (1, -1):
                return other if value == 1 else self.negative(other)
        return self.step("multiply", min(a, b), max(a, b))

    def guarded_multiply(self, a: int, b: int) -> int:
        """Return a·b, taken to be zero wherever a is; a constant factor needs no guard."""
        if self.value(a) == 0:
            return a
        if self.value(a) is not None or self.value(b) is not None:
            return self.multiply(a, b)
        return self.step("guarded_multiply", a, b)

    def divide(self, a: int, b: int) -> int:
        return a if self.value(b) == 1 else self.step("divide", a, b)

    def power(self, a: int, b: int) -> int:
        exponent = self.value(b)
        if exponent in (0, 1):
            return a if exponent else self.constant(1)
        return self.step("square", a) if exponent == 2 else self.step("power", a, b)

    def lowered_power(self, a: int, b: int) -> int:
        """Return a^(b-1), marked so that a rounding of its exponent can be made good."""
        value = self.value(b)
        lowered = (
            self.step("subtract", b, self.constant(1))
            if value is None
            else self.constant(value - 1)
        )
        index = self.power(a, lowered)
        if self.steps[index][:2] == ("power", (a, lowered)):
            self.steps[index] = self.steps[index]._replace(value=LOWERED)
        return index
