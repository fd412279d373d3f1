"""A table, a formula and a start, made into a `Regression`."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction

import numpy as np

from mpemu._errors import InputError
from mpemu._formula import Equation, parse_equation
from mpemu._types import Real
from mpemu.analysis._io.preparation.start.search import find_start
from mpemu.analysis._io.reading.names import listed, looseness, match_name
from mpemu.analysis._io.reading.numerals import parse_error, to_decimal
from mpemu.analysis._io.reading.table import Table
from mpemu.solvers import Regression

Values = str | Mapping[str, Real]

# A name and its value. Back quotes let a name hold any character.
_PAIR = re.compile(r"(?:`([^`]*)`|([^=,;\s]*))\s*(=?)\s*([^,;\s]*)[,;\s]*")


@dataclass(frozen=True)
class FitInput:
    """A problem with its start, and what the file adds to them."""

    problem: Regression
    #: Exact numbers, in the order of the problem's parameters.
    start: tuple[Real, ...]
    #: For each column on the right of the formula, its name in the file and its values.
    predictors: dict[str, tuple[str, np.ndarray]]
    #: Every column that the formula uses, on the rows that are fitted, in the file's order.
    columns: dict[str, np.ndarray]
    #: The left side of the formula.
    response: str
    #: The file's name, and what was skipped, dropped or assumed.
    source: str
    notes: tuple[str, ...] = ()
    #: Where the weights come from, in words; empty if there are none.
    weighting: str = ""
    #: NIST's values; empty unless this is exactly the problem that they were certified for.
    certified: dict[str, Decimal] = field(default_factory=dict)
    certified_errors: dict[str, Decimal] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return self.problem.parameters


def prepare_fit(
    table: Table,
    model: str | None = None,
    start: Values | int | None = None,
    *,
    fixed: Values | None = None,
    weights: str | None = None,
    sigma: str | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
) -> FitInput:
    """Bind `model` to the columns of `table`.

    Parameters
    ----------
    model
        By default a NIST file's own. Its names are parameters if `start` or `fixed` has them,
        or if they find no column.
    start
        ``"a=1,b=0.5"`` or a mapping; for a NIST file also 1 (the default) or 2. For parameters
        that it leaves out, a start is searched for.
    fixed
        Parameters held at a value, given likewise.
    weights, sigma
        A column of weights w, or of standard deviations σ, which give w = 1/σ².
    columns
        The column, by name or place, for a name in the model that does not find its own.
    """
    formula = model if model is not None else table.model
    if formula is None:
        raise InputError('give the formula with --model, such as --model "y = a*exp(-b*x)"')
    equation = parse_equation(formula)
    if equation.left is None:
        raise InputError("the model needs a left side, as in 'y = a + b*x'")
    constants = parse_values(fixed or {}, "--fix")
    point = {k: v for k, v in _start(table, start, equation.names).items() if k not in constants}
    _check_used({"--start": point, "--fix": constants, "--column": columns or {}}, equation.names)
    if both := [name for name in columns or () if name in point or name in constants]:
        raise InputError(f"{both[0]} is given both a value and, with --column, a column")
    variables = [name for name in equation.names if name not in point and name not in constants]
    given = [(columns or {}).get(name, name) for name in variables]
    table = table._named([*given, *filter(None, (weights, sigma))])
    bound = _bind(table, variables, columns or {})
    unstarted = [name for name in variables if name not in bound]
    if not (point or unstarted):
        raise InputError(
            "the model has no parameter to fit; a name that is also a column needs --start NAME=1"
        )
    if weights is not None and sigma is not None:
        raise InputError("give either --weights or --sigma, not both")
    scale = [table.find(name) for name in (weights, sigma) if name is not None]
    unused = [column for column in table if column not in (*bound.values(), *scale)]
    doubts = _check_unstarted(table, equation, unstarted, unused, bound, has_start=bool(point))
    values, keep = table._complete_rows([*bound.values(), *scale], drop_missing)
    problem = Regression(
        formula,
        {name: values[column] for name, column in bound.items()},
        parameters=[*point, *unstarted],
        weights=_weights(table, scale[0], values, keep, sigma is not None) if scale else None,
        fixed=constants,
    )
    problem._definition().row_numbers[:] = table._row_numbers[keep]
    meanings = [f"{name} is column {column!r}" for name, column in bound.items() if name != column]
    meanings += _hidden_columns(table, equation, [*point, *constants])
    if unstarted:
        meanings += [
            f"{name} is the column of the weights; for a parameter, give it a start"
            for name, column in bound.items()
            if column in scale and name == column
        ]
        found, how = find_start(problem, point)
        pairs = ",".join(f"{_quoted(name)}={value:g}" for name, value in found.items())
        meanings += [*doubts, f"found the start {pairs} {how}"]
        point |= found
    problem.start = tuple(point.values())
    left = re.split(r"=(?=[^`]*(?:`[^`]*`[^`]*)*$)", formula)[0].strip()
    as_certified = formula == table.model and not (constants or scale or columns) and keep.all()
    return FitInput(
        problem,
        problem.start,
        {n: (bound[n], values[bound[n]]) for n in equation.right.inputs if n in bound},
        {column: values[column] for column in table if column in bound.values()},
        response=bound.get(left.strip("`"), left),
        source=table.source,
        notes=(*table._notes_on(values), *meanings, *table._dropped_notes(keep)),
        weighting=(repr(scale[0]) if sigma is None else f"1/{scale[0]!r}^2") if scale else "",
        certified=table.certified if as_certified else {},
        certified_errors=table.certified_errors if as_certified else {},
    )


def parse_values(given: Values, flag: str) -> dict[str, Real]:
    """Read ``"a=1, b=0.5"`` as exact numbers by name; a mapping is taken as it is."""
    if isinstance(given, Mapping):
        return dict(given)
    values: dict[str, Real] = {}
    for pair in _PAIR.finditer(unicodedata.normalize("NFC", str(given)).strip(",; ")):
        if pair.start() and not pair[0]:
            break
        name, equals, text = pair[1] or pair[2], pair[3], pair[4]
        if not (name and equals):
            raise InputError(
                f"{flag} takes name=value pairs with a decimal point, such as a=1,b=0.5, "
                f"but has {pair[0].strip(',; ')[:40]!r}"
            )
        if name in values:
            raise InputError(f"{flag} gives {name} twice")
        if (value := to_decimal(text)) is None:
            raise InputError(f"{flag} {name}: {parse_error(text) if text else 'no value is given'}")
        values[name] = value
    return values


def _start(table: Table, start: Values | int | None, names: Sequence[str]) -> dict[str, Real]:
    if table.starts and (start is None or str(start).strip().isdecimal()):
        number = "1" if start is None else str(start).strip()
        if number not in ("1", "2"):
            raise InputError(f"a NIST file has the starts 1 and 2, not {number[:40]}")
        return {k: v for k, v in table.starts[int(number) - 1].items() if k in names}
    if start is None:
        return {}
    return parse_values(str(start) if isinstance(start, int) else start, "--start")


def _check_used(given: dict[str, Mapping[str, Real]], names: Sequence[str]) -> None:
    for flag, values in given.items():
        if unused := [name for name in values if name not in names]:
            raise InputError(
                f"{flag} names {listed(unused)}, but the model has only {listed(list(names))}"
            )


def _bind(table: Table, variables: list[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """Find the column of each name that has one."""
    columns = list(table)
    found = {
        name: table.find(chosen[name]) if name in chosen else match_name(name, columns)
        for name in variables
    }
    # Beside t for the column "t (s)", a T is a parameter, not that column again.
    rank = {n: 0 if n in chosen else looseness(n, c) for n, c in found.items() if c is not None}
    bound: dict[str, str] = {}
    for name, column in found.items():
        rivals = (rank[other] for other in rank if other != name and found[other] == column)
        if column is not None and (rank[name] == 0 or all(rank[name] < r for r in rivals)):
            bound[name] = column
    return bound


def _check_unstarted(
    table: Table,
    equation: Equation,
    names: list[str],
    unused: list[str],
    bound: dict[str, str],
    has_start: bool,
) -> list[str]:
    """Refuse, or else point out, `names` that may be mistyped columns rather than parameters."""
    stems = {re.split(r" [(\[]", column)[0].casefold(): column for column in unused}
    alike = {
        name: stems[close[0]]
        for name in names
        if len(name) > 1 and (close := get_close_matches(name.casefold(), stems, 1, 0.65))
    }
    wrong = list(alike) if has_start else []
    # A side without a column is a constant, for which one parameter on the right would do.
    for side, allowed in ((equation.right, 1), (equation.left, 0)):
        if side and len(side.inputs) > allowed and bound.keys().isdisjoint(side.inputs):
            wrong = [name for name in side.inputs if name in names] or wrong
    if wrong:
        suspect = next((name for name in wrong if name in alike), wrong[-1])
        hint = f" Is {suspect} meant to be {alike[suspect]!r}?" if suspect in alike else ""
        raise InputError(
            f"{listed(wrong)} in the model: not a column of {table.source} (it has "
            f"{table._contents()}).{hint} For a column use --column {_quoted(suspect)}="
            f"NAME_OR_NUMBER; for a parameter, --start {_quoted(suspect)}=VALUE"
        )
    others = f"; unused columns: {listed(unused)}" if unused else ""
    doubts = [f"{name} may be a mistyped {column!r}" for name, column in alike.items()]
    return [f"taken as parameters, as no column has their names: {listed(names)}{others}", *doubts]


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _hidden_columns(table: Table, equation: Equation, parameters: list[str]) -> list[str]:
    """Point out the names in the model that a column has too, but which do not stand for it."""
    notes = [f"{name} is a parameter, not that column" for name in parameters if name in table]
    if "pi" in table and any(step.op == "pi" for step in equation.right.steps):
        notes.append("pi is the constant; for the column, write `pi` in back quotes")
    return notes


def _weights(
    table: Table, column: str, values: dict[str, np.ndarray], keep: np.ndarray, is_sigma: bool
) -> np.ndarray:
    given = values[column]
    wrong = given <= 0 if is_sigma else given < 0
    if wrong.any():
        rule = "a deviation must be positive" if is_sigma else "a weight must not be negative"
        raise InputError(f"{table._place(column, np.flatnonzero(keep)[wrong.argmax()])}: {rule}")
    if not is_sigma:
        return given
    return np.array([Fraction(*sigma.as_integer_ratio()) ** -2 for sigma in given], dtype=object)
