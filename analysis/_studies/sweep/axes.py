"""The axes of a grid, read from text or from Python values and counted before they are expanded."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

from mpemu import Arithmetic, InputError, get_arithmetic
from mpemu._types import ArithmeticLike, ArrayLike, Real

if TYPE_CHECKING:
    from mpemu.solvers import Precisions, Problem

T = TypeVar("T")
#: The values along an axis. A single value is an axis of one.
OneOrMany: TypeAlias = T | Iterable[T]
ProblemSource: TypeAlias = Union["Problem", Callable[..., "Problem"]]
Problems: TypeAlias = OneOrMany[ProblemSource] | Mapping[str, ProblemSource]
Precision: TypeAlias = Union["Precisions", OneOrMany[ArithmeticLike | int | Iterable[str | int]]]
Method: TypeAlias = str | Mapping[str, object]
Start: TypeAlias = ArrayLike | Mapping[str, Real] | None
Starts: TypeAlias = OneOrMany[Start] | Mapping[str, OneOrMany[Start]]
# A format or an arithmetic, or a range of t with the text that follows each t.
_Choice: TypeAlias = Arithmetic | str | tuple[range, str]
#: One entry of the precision axis: for each stage, its choices.
Pattern: TypeAlias = tuple[tuple[_Choice, ...], ...]

#: The most runs in one sweep. Several sweeps may share a file.
MAX_RUNS = 100_000

_SPAN = r"(\d{1,18})\.\.t?(\d{1,18})(?:/(\d{1,18}))?"
_WIDTHS = re.compile(rf"t{_SPAN}(e\d+)?(:.*)?", re.IGNORECASE | re.ASCII)
_SEEDS = re.compile(rf"{_SPAN}|(\d{{1,18}})", re.ASCII)


def check_size(count: int, what: str) -> None:
    """Refuse a `count` of runs beyond the limit; `what` says where it comes from."""
    if count > MAX_RUNS:
        raise InputError(
            f"{what}: more than the limit of {MAX_RUNS:,} runs in one sweep. Split it into "
            "several, which may share one file"
        )


def entries(given: object, axis: str) -> list[Any]:
    """List an axis, reading no further than the limit. A single value is an axis of one."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return [given]
    values = list(itertools.islice(given, MAX_RUNS + 1))
    check_size(len(values), f"too many {axis}")
    if not values:
        raise InputError(f"a sweep needs at least one of its {axis}, but none is given")
    return values


def _span(first: str, last: str, step: str | None, text: str) -> range:
    if int(last) < int(first) or int(step or 1) == 0:
        raise InputError(f"the range {text!r} is empty; write FIRST..LAST or FIRST..LAST/STEP")
    return range(int(first), int(last) + 1, int(step or 1))


def read_seeds(given: OneOrMany[int | str]) -> list[int]:
    """Read whole numbers, and text such as ``"0..9"`` or ``"1,2,5"``."""
    if isinstance(given, Integral):
        raise InputError(f"seeds={given} is ambiguous; give [{given}] or range({given})")
    seeds: list[int] = []
    for entry in entries(given, "seeds"):
        for text in str(entry).split(","):
            match = _SEEDS.fullmatch(text.strip())
            if not match:
                raise InputError(
                    f"a seed is a whole number from 0, or a range such as 0..9, not {text[:40]!r}"
                )
            span = [int(match[4])] if match[4] else _span(match[1], match[2], match[3], text)
            check_size(len(seeds) + len(span), "too many seeds")
            seeds.extend(span)
    return list(dict.fromkeys(seeds))


def count_precisions(pattern: Pattern) -> int:
    """The number of combinations."""
    return math.prod(sum(len(c[0]) if isinstance(c, tuple) else 1 for c in s) for s in pattern)


def expand(pattern: Pattern, rounding: str | None) -> Iterator["Precisions"]:
    """Yield the combinations, with `rounding` in each stage that names no mode of its own."""
    from mpemu.solvers._internal import get_precisions

    stages = [[_arithmetic(spec, rounding) for spec in _specs(stage)] for stage in pattern]
    return map(get_precisions, itertools.product(*stages))


def _specs(stage: tuple[_Choice, ...]) -> Iterator[Arithmetic | str]:
    for choice in stage:
        if isinstance(choice, tuple):
            yield from (f"t{t}{choice[1]}" for t in choice[0])
        else:
            yield choice


def _arithmetic(spec: Arithmetic | str, rounding: str | None) -> Arithmetic:
    arithmetic = get_arithmetic(spec)
    has_mode = arithmetic.rounding != "nearest" or (isinstance(spec, str) and ":" in spec)
    return arithmetic if rounding is None or has_mode else arithmetic.replace(rounding=rounding)


def read_precisions(given: OneOrMany[Precision]) -> list[Pattern]:
    """Read entries such as ``("fp128", "fp64", "fp32")`` or ``"fp64,t8..24,fp16|bf16"``."""
    stages = given if isinstance(given, tuple) else ()
    if len(stages) in (3, 4) and all(isinstance(v, str) and "," not in v for v in stages):
        raise InputError(
            f"precisions={given} is ambiguous; write [{given}] for the stages of one run, or "
            f"{list(stages)} for a run in each"
        )
    return [_pattern(entry) for entry in entries(given, "precisions")]


def _pattern(entry: object) -> Pattern:
    from mpemu.solvers import Precisions
    from mpemu.solvers._internal import get_precisions

    if isinstance(entry, Precisions):
        entry = list(vars(entry).values())
    elif isinstance(entry, str):
        entry = entry.split(",")
    elif not isinstance(entry, Sequence):
        entry = [entry]
    get_precisions(["fp64"] * len(entry))
    return tuple(map(_choices, entry))


def _choices(stage: object) -> tuple[_Choice, ...]:
    choices: list[_Choice] = []
    for choice in stage.split("|") if isinstance(stage, str) else entries(stage, "precisions"):
        text = choice.strip() if isinstance(choice, str) else None
        if text and (match := _WIDTHS.fullmatch(text)):
            span = _span(match[1], match[2], match[3], text)
            choices.append((span, (match[4] or "") + (match[5] or "")))
        elif text and ".." in text:
            raise InputError(
                f"write a range of t as t8..24, t8..56/8 or t4..11e5, not {text!r:.60}"
            )
        elif isinstance(choice, Integral):
            choices.append(f"t{choice}")
        else:
            choices.append(get_arithmetic(choice) if text is None else text)
    return tuple(choices)


def read_method(entry: Method) -> dict[str, object]:
    """Read ``"gn-k"``, ``"gn-k:k=0.5,linear=cg"`` or a mapping, as keywords of `minimize`."""
    if isinstance(entry, Mapping):
        return dict(entry)
    name, _, rest = str(entry).partition(":")
    keywords: dict[str, object] = {"method": name}
    for item in rest.split(",") if rest else ():
        option, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"write a method's options as in gn-k:k=0.5, not {entry!r:.60}")
        keywords[option.replace("-", "_")] = _value(text)
    return keywords


def _value(text: str) -> float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
