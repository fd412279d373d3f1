"""The expression program, and the one evaluator that runs it on any kind of number."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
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


#: For each step to run: its index, itself, whether it is an output, and the results to release.
_Schedule = list[tuple[int, Step, bool, list[int]]]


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
        values = dict(known)
        results: dict[int, Number] = {}
        for index, (op, sources, value, _), is_output, released in self._schedule(known):
            if index not in known:
                operands = [values[source] for source in sources]
                if operands:
                    result = backend.apply(op, *operands)
                elif op == "input":
                    result = inputs[value]
                else:
                    result = backend.pi() if op == "pi" else backend.constant(value)
                values[index] = result
                if observe is not None:
                    observe(index, operands, result)
            if is_output:
                results[index] = reduce(values[index]) if reduce else values[index]
            for used in released:
                del values[used]
        return [results[index] for index in self.outputs]

    def _schedule(self, known: Collection[int]) -> _Schedule:
        key = frozenset(known)
        if key not in self._schedules:
            last, outputs = self.last_uses(key), set(self.outputs)
            released: dict[int, list[int]] = {index: [] for index in sorted(last)}
            for used, index in last.items():
                released[index].append(used)
            self._schedules[key] = [(i, self.steps[i], i in outputs, released[i]) for i in released]
        return self._schedules[key]

    @cached_property
    def _schedules(self) -> dict[frozenset[int], _Schedule]:
        return {}


def single_operation(op: str, arity: int) -> Program:
    """Return the program that applies `op` to inputs named "0", "1" and so on."""
    inputs = (Step("input", value=str(k)) for k in range(arity))
    return Program((*inputs, Step(op, tuple(range(arity)))), (arity,))
