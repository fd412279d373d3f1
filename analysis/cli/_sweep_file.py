"""A sweep described in TOML. Its keys for a problem are the flags of `fit` and `classify`."""

import inspect
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_type_hints

from mpemu._errors import InputError, unknown_name
from mpemu.analysis.cli._options import (
    ClassOptions,
    FileOptions,
    ModelOptions,
    is_classification,
    read_for_fit,
)
from mpemu.analysis.cli._terminal import print_notes

if TYPE_CHECKING:
    from mpemu.solvers import Problem

VERSION = 1
AXES = ("precisions", "roundings", "methods", "seeds")
BUILT_IN = ("exponential", "sine-polynomial", "pseudo-huber", "coupled-sine")

_T = TypeVar("_T")
_LARGEST_FILE = 1 << 20
_MOST_ROWS = 1_000_000


@dataclass
class Description:
    """The arguments of `sweep`, and the files that they came from."""

    problems: dict[str, "Problem | Callable[..., Problem]"] = field(default_factory=dict)
    starts: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    text: str = ""

    def add(
        self, name: str, problem: "Problem | Callable[..., Problem]", starts: list[Any]
    ) -> None:
        """Add a problem. A start is ``"a=1,b=2"``, a list or a mapping; none means its own."""
        from mpemu.analysis._io.preparation.regression import parse_values

        if name in self.problems:
            raise InputError(f"two problems have the name {name!r}; give each a name of its own")
        self.problems[name] = problem
        points = [parse_values(s, "--start") if isinstance(s, str) else s for s in starts]
        self.starts[name] = points or None

    def add_built_in(self, name: str, kind: str, starts: list[Any], **arguments: object) -> None:
        """Add a test problem of the thesis; the sweep's seeds draw its data, if it has any."""
        from mpemu.solvers import testproblems

        if str(kind).replace("_", "-") not in BUILT_IN:
            raise unknown_name("built-in problem", kind, BUILT_IN)
        make = getattr(testproblems, kind.replace("-", "_"))
        known = inspect.signature(make).parameters
        for key in set(arguments) - (set(known) - {"seed"}):
            raise unknown_name(f"key of {kind}", key, set(known) - {"seed"})
        if not isinstance(arguments.get("noise", 0), int | float):
            raise InputError(f"noise must be a number, not {arguments['noise']!r:.60}")
        if isinstance(rows := arguments.get("rows", 1), int) and rows > _MOST_ROWS:
            raise InputError(f"{rows:,} rows are more than the limit of {_MOST_ROWS:,}")
        self.add(name, partial(make, **arguments) if "seed" in known else make(**arguments), starts)

    def add_file(
        self,
        name: str,
        file: str,
        starts: list[Any],
        model: ModelOptions,
        classes: ClassOptions,
        reading: FileOptions,
    ) -> None:
        """Add the problem of ``mpemu fit`` or, given any of its flags, of ``mpemu classify``."""
        from mpemu.analysis._io.preparation.regression import parse_values

        self.inputs.append(file)
        if is_classification(model, classes):
            data = classes.load(file, reading)
            print_notes(data.notes)
            self.add(name, data.problem(classes.l2, classes.loss), starts)
            return
        # The file is read once, for it may be standard input.
        table = read_for_fit(file, model, reading)
        starts = starts or list(table.starts or [None])
        if any(isinstance(start, list) for start in starts):
            raise InputError(f'{name}: a start must name the parameters, as in "a=1,b=0.5"')
        fit = model.bind(table, reading.drop_missing, starts[0])
        print_notes(fit.notes)
        points = [dict(zip(fit.names, fit.start, strict=True))]
        for start in starts[1:]:
            if table.starts and str(start) in ("1", "2"):
                start = table.starts[int(start) - 1]
            values = parse_values(start, "--start")
            points.append({k: v for k, v in values.items() if k not in fit.problem.fixed})
        self.add(name, fit.problem, points)


def read_description(path: Path) -> Description:
    """Read a TOML file. The data files that it names are found from its folder."""
    with path.open("rb") as stream:
        content = stream.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is larger than the limit of 1 MiB for a sweep's description")
    try:
        text = content.decode("utf-8-sig")
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if (version := document.pop("version", VERSION)) != VERSION:
        raise InputError(f"{path} has version {version!r:.20}; this mpemu reads version {VERSION}")
    tables, options = document.pop("problem", []), document.pop("options", {})
    for key in set(document) - set(AXES):
        raise unknown_name("key", key, [*AXES, "options", "problem", "version"])
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise InputError(f"{path} needs a [[problem]] table for each problem")
    if not isinstance(options, dict):
        raise InputError(f"in {path}, options must be a table")
    found = Description(
        axes=_floats(document), options=_floats(_keys(options)), inputs=[str(path)], text=text
    )
    for table in tables:
        _add_table(found, _keys(table), path.parent)
    return found


def _keys(table: dict[str, _T]) -> dict[str, _T]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _floats(value: Any) -> Any:
    """Settings are floats; only starts and constants keep their decimal value."""
    if isinstance(value, dict):
        return {key: _floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_floats(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value


def _add_table(found: Description, table: dict[str, Any], folder: Path) -> None:
    kinds = [kind for kind in ("file", "builtin", "objective") if kind in table]
    if len(kinds) != 1 or not isinstance(table[kinds[0]], str):
        raise InputError("each [[problem]] needs the text of one of file, builtin and objective")
    source, starts = table.pop(kinds[0]), table.pop("starts", [])
    starts = list(starts) if isinstance(starts, list) else [starts]
    starts += [table.pop("start")] if "start" in table else []
    name = str(table.pop("name", Path(source).stem if kinds == ["file"] else source))
    if kinds == ["builtin"]:
        for key in set(table) & {"self", "kind"}:
            raise InputError(f"{source} has no key {key!r}")
        found.add_built_in(name, source, starts, **_floats(table))
    elif kinds == ["objective"]:
        from mpemu.solvers import Objective

        for key in table:
            raise unknown_name("key of an objective", key, ["name", "starts"])
        found.add(name, Objective(source), starts)
    else:
        model, classes = _group(ModelOptions, table), _group(ClassOptions, table)
        groups = model, classes, _group(FileOptions, table)
        for key in table:
            raise unknown_name("key", key, [f.name for group in groups for f in fields(group)])
        found.add_file(name, str(folder / source), starts, *groups)


def _group(kind: type[_T], table: dict[str, Any]) -> _T:
    """Take a group's keys out of `table`, converted as the command line would convert its flags."""
    values = {}
    for key, hint in get_type_hints(kind).items():
        if key not in table:
            continue
        value, wanted = table.pop(key), (get_args(hint) or (hint,))[0]
        if wanted == list[str]:
            items = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
            value = list(map(str, items if isinstance(items, list) else [items]))
        elif wanted in (str, float) and type(value) in (int, Decimal):
            value = wanted(value)
        elif type(value) is not wanted:
            raise InputError(f"{key} must be of type {wanted.__name__}, not {value!r:.60}")
        values[key] = value
    return kind(**values)
