"""A formula bound to its parameters and data, evaluated a column of data at a time."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpemu import Array
from mpemu._errors import InputError, unknown_name
from mpemu._formula import Derivatives, EmulatedBackend, Program, differentiate
from mpemu._formula.inputs import exact_number
from mpemu._formula.ranges import RangeCheck
from mpemu._formula.wide_range import run_derivatives, take
from mpemu._numpy.ordering import all_finite
from mpemu._types import Real
from mpemu.solvers._problems.cache import ArithmeticCache, same_point
from mpemu.solvers._problems.data import Data
from mpemu.solvers._problems.parameters import as_mapping, check_point, parameter_names

#: The most free parameters in a formula.
MAX_FORMULA_PARAMETERS = 500

_CHEAP = frozenset({"add", "subtract", "multiply", "negative"})


def split_names(
    names: Sequence[str],
    parameters: Iterable[str] | None,
    given: Mapping[str, Real] | None,
    columns: Collection[str] = (),
) -> tuple[tuple[str, ...], dict[str, Data]]:
    """Sort a formula's names into the free parameters and those that are `given` a fixed value.

    Without `parameters`, every name that is neither a column nor fixed is free.
    """
    if (fixed := as_mapping({} if given is None else given)) is None:
        raise InputError(f"fixed must map names to values, as in {{'a': 1}}, not be {given!r:.60}")
    if parameters is None:
        parameters = [name for name in names if name not in columns]
    declared = parameter_names(parameters, MAX_FORMULA_PARAMETERS + len(fixed))
    for name in (*declared, *fixed):
        if name not in names:
            raise InputError(f"the parameter {name!r} does not occur in the formula")
    for name in names:
        if name not in declared and name not in fixed and name not in columns:
            kind = "column or parameter" if columns else "parameter"
            raise unknown_name(kind, name, [*columns, *declared, *fixed])
    free = parameter_names((name for name in declared if name not in fixed), MAX_FORMULA_PARAMETERS)
    return free, {name: Data(exact_number(fixed[name], f"fixed {name!r}")) for name in fixed}


@dataclass
class _Evaluation:
    """What is kept of the last evaluation in an arithmetic."""

    point: Array
    inputs: dict[str, Array]
    steps: dict[int, Array]
    #: The rows on which a step left the range: any step, and those that hold no parameter.
    check: RangeCheck
    invariant_check: RangeCheck
    #: The formula on all rows and, once they are known, its first derivatives, by their order.
    outputs: dict[int, list[Array]]


class Model:
    """A program with one output, seen as a function of its free parameters.

    In a deterministic arithmetic the formula is evaluated once at a point: its derivatives there
    reuse the intermediate results, and parts that hold no parameter are reused at every point.

    Attributes
    ----------
    program : Program
        The formula.
    parameters : tuple of str
        The inputs that are entries of the point.
    data : dict
        The other inputs: columns (1-d) and fixed values (0-d).
    """

    def __init__(self, program: Program, parameters: Sequence[str], data: dict[str, Data]) -> None:
        self.program = program
        self.parameters = tuple(parameters)
        self.data = data
        self._derivatives = {0: Derivatives(program, ((),))}
        self._last: ArithmeticCache[_Evaluation] = ArithmeticCache(size=2)

    def derivatives(self, order: int) -> Derivatives:
        """Return the program for the partial derivatives of an order, building it on first use."""
        if order not in self._derivatives:
            self._derivatives[order] = differentiate(self.derivatives(order - 1), self.parameters)
        return self._derivatives[order]

    def inputs(self, x: Array, rows: np.ndarray | None = None) -> dict[str, Array]:
        """Return the value of every name at x, on all rows or on the given ones."""
        inputs = {name: take(data.rounded(x.arithmetic), rows) for name, data in self.data.items()}
        # Copies, since an entry can itself be a result that is kept, and the caller may change x.
        return inputs | {name: x[i].copy() for i, name in enumerate(self.parameters)}

    def evaluate(
        self,
        x: Array,
        order: int,
        rows: np.ndarray | None = None,
        reduce: Callable[[Array], Array] | None = None,
    ) -> dict[tuple[int, ...], Array]:
        """Return the derivatives of an order that do not vanish, by their indices.

        Each is a column, or 0-d where it is the same on every row; they may be shared, so do not
        change them. `reduce` replaces each of them as soon as it is computed.
        """
        check_point(x, self.parameters)
        program, indices = self.derivatives(order)
        evaluation = self._evaluation(x, compute=rows is None)
        is_kept = order <= 1 and rows is None and reduce is None
        if evaluation and is_kept and order in evaluation.outputs:
            return dict(zip(indices, evaluation.outputs[order], strict=True))
        known = evaluation.steps if evaluation else {}
        if rows is not None:
            known = {i: take(known[i], rows) for i in program.last_uses(known) if i in known}
        inputs = evaluation.inputs if evaluation and rows is None else self.inputs(x, rows)
        if order == 0:
            outputs = program.run(EmulatedBackend(x.arithmetic), inputs, known=known, reduce=reduce)
        else:
            check = self._range_check(x, order, rows)
            if evaluation:
                check.include(evaluation.check, rows)
            outputs = run_derivatives(program, x.arithmetic, inputs, check, known, reduce)
        if evaluation and is_kept and all(map(all_finite, outputs)):
            evaluation.outputs[order] = outputs
        return dict(zip(indices, outputs, strict=True))

    def symmetric(self, x: Array, entries: Mapping[tuple[int, ...], Array]) -> Array:
        """Arrange second derivatives, or sums of them, as an n × n matrix."""
        matrix = x.arithmetic.zeros((len(self.parameters),) * 2)
        for (i, j), entry in entries.items():
            matrix[i, j] = matrix[j, i] = entry
        return matrix

    def clear_cache(self) -> None:
        self._last.clear()
        for data in self.data.values():
            data.clear_cache()

    def _range_check(self, x: Array, order: int, rows: np.ndarray | None = None) -> RangeCheck:
        steps = self.derivatives(order).program.steps
        return RangeCheck(steps, x.arithmetic, self._row_count if rows is None else len(rows))

    def _evaluation(self, x: Array, compute: bool) -> _Evaluation | None:
        """Return the formula's evaluation at x: the last one, or a new one if `compute` is set."""
        if x.arithmetic.is_random:
            return None
        last = self._last.get(x.arithmetic)
        if last and same_point(last.point, x):
            return last
        if not compute:
            return None
        backend, inputs = EmulatedBackend(x.arithmetic), self.inputs(x)

        def run(program: Program, known: dict[int, Array], check: RangeCheck) -> dict[int, Array]:
            results = program.run(backend, inputs, observe=check, known=known)
            return dict(zip(program.outputs, results, strict=True))

        if last:
            steps = {i: last.steps[i] for i in self._invariant_part.outputs}
            invariant = last.invariant_check
        else:
            invariant = self._range_check(x, 1)
            steps = run(self._invariant_part, {}, invariant)
        check = self._range_check(x, 1)
        check.include(invariant)
        steps = run(self._kept_part, steps, check)
        value = steps[self.program.outputs[0]]
        evaluation = _Evaluation(x.copy(), inputs, steps, check, invariant, {0: [value]})
        # A failed evaluation is repeated if asked for again, so that its cause can be counted.
        if all_finite(value):
            self._last.put(x.arithmetic, evaluation)
        return evaluation

    @cached_property
    def _row_count(self) -> int:
        return max((data.exact.size for data in self.data.values()), default=1)

    @cached_property
    def _invariant_part(self) -> Program:
        """The operations on data and constants alone whose results meet a parameter."""
        varying: set[int] = set()
        read: set[int] = set()
        for index, step in enumerate(self.program.steps):
            is_parameter = step.op == "input" and step.value in self.parameters
            if is_parameter or not varying.isdisjoint(step.operands):
                varying.add(index)
                read.update(step.operands)
        steps = self.program.steps
        return Program(steps, tuple(i for i in read - varying if steps[i].op != "input"))

    @cached_property
    def _kept_part(self) -> Program:
        """The steps worth their memory: costly ones, and those that first derivatives read."""
        steps = self.program.steps
        read = self.derivatives(1).program.last_uses(known=range(len(steps)))
        kept = {
            index
            for index, step in enumerate(steps)
            if step.operands and (index in read or step.op not in _CHEAP)
        }
        return Program(steps, tuple(kept.union(self._invariant_part.outputs, self.program.outputs)))
