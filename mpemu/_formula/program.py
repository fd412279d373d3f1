"""The expression program, and the one evaluator that runs it on any kind of number."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeVar

#: Steps that take no operands.
LEAVES = frozenset({"input", "constant", "pi"})
#: The value of a power step whose exponent b - 1 comes from differentiating a^b.
LOWERED = "lowered"

Number = TypeVar("Number")


class Step(NamedTuple):
    """One operation of a program.

    Attributes
    ----------
    op : str
        A member of `LEAVES` or `OPERATIONS`.
    operands : tuple of int
        The indices of the earlier steps whose results it takes.
    value : str or Fraction or None
        The name of an input, the exact value of a constant, or `LOWERED`.
    span : (int, int) or None
        The slice of the source that the step computes or, in a derivative, stems from.
    """

    op: str
    operands: tuple[int, ...] = ()
    value: Any = None
    span: tuple[int, int] | None = None


class Backend(Protocol[Number]):
    """A kind of number that programs can run on."""

    def constant(self, value: Fraction) -> Number:
        """Convert an exact constant."""

    def pi(self) -> Number:
        """Return π."""

    def apply(self, op: str, *operands: Number) -> Number:
        """Carry out one of `OPERATIONS`."""


@dataclass(frozen=True)
class Program:
    """A straight-line program: the operations of a formula in the order written.

    Attributes
    ----------
    steps : tuple of Step
        Each takes its operands from the steps before it.
    outputs : tuple of int
        The steps whose results `run` returns.
    source : str
        The text that the steps' spans refer to.
    """

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]
    source: str = ""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that the outputs depend on, in order of first appearance."""
        steps = (self.steps[index] for index in sorted(self.last_uses()))
        return tuple(step.value for step in steps if step.op == "input")

    def text(self, index: int) -> str:
        """Return the source text of a step, or "" if it has none."""
        span = self.steps[index].span
        return self.source[span[0] : span[1]] if span else ""

    def last_uses(self, known: Collection[int] = ()) -> dict[int, int]:
        """Map each step that the outputs need to the last step that reads its result.

        Nothing is needed to compute a step in `known`. An output that no step reads maps to itself.
        """
        outputs = set(self.outputs)
        last: dict[int, int] = {}
        for index in range(max(outputs, default=-1), -1, -1):
            if index in outputs:
                last.setdefault(index, index)
            if index in last and index not in known:
                for operand in self.steps[index].operands:
                    last.setdefault(operand, index)
        return last

    def run(
        self,
        backend: Backend[Number],
        inputs: Mapping[str, Number],
        *,
        observe: Callable[[int, Sequence[Number], Number], object] | None = None,
        known: Mapping[int, Number] | None = None,
        reduce: Callable[[Number], Number] | None = None,
    ) -> list[Number]:
        """Evaluate the steps that the outputs need, in order, and return the outputs.

        Each intermediate result is released after its last use.

        Parameters
        ----------
        backend : Backend
            Supplies the constants and the operations.
        inputs : mapping
            The value of each name, already one of the backend's numbers.
        observe : callable, optional
            Called as ``observe(index, operands, result)`` after every step, leaves included.
        known : mapping, optional
            Results of steps by index, from an earlier run; they are not computed again.
        reduce : callable, optional
            Applied to each output as soon as it is computed, so that only what it returns is held.
        """
        known = known or {}
        last = self.last_uses(known)
        values: dict[int, Number] = {}
        results: dict[int, Number] = {}
        outputs = set(self.outputs)
        for index in sorted(last):
            step = self.steps[index]
            if index in known:
                values[index] = known[index]
            else:
                operands = [values[operand] for operand in step.operands]
                values[index] = _execute(step, operands, backend, inputs)
                if observe is not None:
                    observe(index, operands, values[index])
            if index in outputs:
                results[index] = reduce(values[index]) if reduce else values[index]
            for used in (*step.operands, index):
                if last.get(used) == index:
                    values.pop(used, None)
        return [results[index] for index in self.outputs]


def single_operation(op: str, arity: int) -> Program:
    """Return the program that applies `op` to inputs named "0", "1" and so on."""
    inputs = (Step("input", value=str(k)) for k in range(arity))
    return Program((*inputs, Step(op, tuple(range(arity)))), (arity,))


def _execute(
    step: Step, operands: list[Number], backend: Backend[Number], inputs: Mapping[str, Number]
) -> Number:
    if operands:
        return backend.apply(step.op, *operands)
    if step.op == "input":
        return inputs[step.value]
    return backend.pi() if step.op == "pi" else backend.constant(step.value)
