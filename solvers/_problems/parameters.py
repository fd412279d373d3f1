"""Check the names of a problem's parameters, its start, and the points it is asked about."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._errors import InputError, UnsupportedError
from mpemu._formula.inputs import exact_number
from mpemu._types import ArrayLike, Real

#: The most parameters of any problem: the Hessian is a dense n × n matrix.
MAX_PARAMETERS = 10_000

#: Values of the parameters, in order or by name.
PointLike: TypeAlias = ArrayLike | Mapping[str, Real]


class Run(Protocol):
    """A `Result`, which stands for its last iterate."""

    @property
    def x(self) -> Array: ...


def parameter_names(names: Iterable[str] | int, limit: int = MAX_PARAMETERS) -> tuple[str, ...]:
    """Return distinct names from an iterable, from "a, b", or from a count (x0, x1, ...)."""
    if isinstance(names, int | np.integer):
        _check_count(int(names), limit)
        return tuple(f"x{i}" for i in range(names))
    if isinstance(names, set | frozenset):
        raise InputError("a set does not say in which order the parameters come; give a list")
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    checked = tuple(names) if isinstance(names, Iterable) else (names,)
    if not all(isinstance(name, str) for name in checked):
        raise InputError(f"the names of parameters must be text, not {names!r:.60}")
    _check_count(len(checked), limit)
    name, count = Counter(checked).most_common(1)[0]
    if count > 1:
        raise InputError(f"the parameter {name!r} is named {count} times")
    return checked


def _check_count(count: int, limit: int) -> None:
    if count < 1:
        raise InputError("the problem has no free parameter")
    if count > limit:
        raise InputError(f"the problem has {count:,} parameters; the limit is {limit:,}")


def as_mapping(values: Any) -> Mapping[str, Real] | None:
    """Return values that carry names, as a dict or a labelled pandas Series does; else None."""
    if isinstance(values, Mapping):
        return values
    labelled = hasattr(values, "keys") and all(isinstance(key, str) for key in values.keys())  # noqa: SIM118
    return dict(values) if labelled else None


def in_order(values: Any, parameters: Sequence[str], what: str) -> Any:
    """List values that carry names in the parameters' order. Any others are left as they are."""
    if (named := as_mapping(values)) is None:
        return values
    if set(named) != set(parameters):
        raise InputError(f"{what} names {list(named)}, but the parameters are {list(parameters)}")
    return [named[name] for name in parameters]


def exact_start(start: PointLike | None, parameters: Sequence[str]) -> tuple[Real, ...] | None:
    """Return a start as `exact_point` does, or None if none is given."""
    return None if start is None else exact_point(start, parameters, "start")


def exact_point(
    point: PointLike, parameters: Sequence[str], what: str = "point"
) -> tuple[Real, ...]:
    """Return a point, given by name or in order, as exact numbers in the parameters' order."""
    given = in_order([] if point is None else point, parameters, what)
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if len(values) != len(parameters):
        raise InputError(f"{what} has {len(values)} values for {len(parameters)} parameters")
    pairs = zip(parameters, values, strict=True)
    return tuple(exact_number(value, f"the {what} of {name!r}").item() for name, value in pairs)


def read_solution(x: Any, parameters: Sequence[str], plain: str = "fp64") -> Array:
    """Return the last iterate of a run, or a point; numbers are rounded to the format `plain`."""
    if hasattr(x, "history"):
        x = x.x
    if not isinstance(x, Array):
        x = Arithmetic(plain).array(exact_point(x, parameters))
    check_point(x, parameters)
    return x


def check_point(x: Array, parameters: Sequence[str]) -> None:
    """Raise unless x is an emulated vector with one entry for each parameter."""
    if not hasattr(x, "arithmetic"):
        raise UnsupportedError(
            f"a problem is evaluated at an emulated array, not at a {type(x).__name__}; "
            'choose the arithmetic with mpemu.Arithmetic("fp64").array(x)'
        )
    if x.shape != (len(parameters),):
        raise InputError(
            f"the point has shape {x.shape}, but there are {len(parameters)} parameters"
        )
