"""The runs of a sweep, checked and listed before any of them starts."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpemu import Arithmetic, InputError
from mpemu._errors import unknown_name
from mpemu._types import Real
from mpemu.analysis._studies.sweep import axes
from mpemu.analysis._studies.sweep.axes import OneOrMany, ProblemSource, Start
from mpemu.analysis._studies.sweep.identity import digest, fingerprint, is_declared, probe
from mpemu.solvers import Precisions, Problem, minimize
from mpemu.solvers._internal import exact_start, read_settings

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(minimize).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name != "callback"
}
_AXES = {"precision": "precisions", "seed": "seeds", "x0": "starts", "method": "methods"}


@dataclass(frozen=True)
class Run:
    """One point of the grid. `labels` are the fields of its row that say which one it is."""

    labels: dict[str, Any]
    problem: Problem
    start: tuple[Real, ...]
    keywords: dict[str, Any]


@dataclass(frozen=True)
class _Variant:
    """A precision with a method: the part of a run that does not depend on the problem."""

    labels: dict[str, Any]
    keywords: dict[str, Any]
    key: str
    is_random: bool


def plan(
    problems: axes.Problems,
    precisions: OneOrMany[axes.Precision],
    roundings: OneOrMany[str | None],
    methods: OneOrMany[axes.Method],
    starts: axes.Starts,
    seeds: Iterable[int | str],
    options: Mapping[str, object],
) -> list[Run]:
    """List the distinct runs of a grid. The arguments are those of `sweep`."""
    named = dict(problems) if isinstance(problems, Mapping) else _named(problems)
    patterns, modes = axes.read_precisions(precisions), axes.entries(roundings, "roundings")
    choices = [axes.read_method(entry) for entry in axes.entries(methods, "methods")]
    points, numbers = _starts(starts, named), axes.read_seeds(seeds)
    counts = {
        "problems and starts": sum(map(len, points.values())),
        "precisions": sum(map(axes.count_precisions, patterns)),
        "roundings": len(modes),
        "methods": len(choices),
        "seeds": len(numbers),
    }
    total = math.prod(counts.values())
    factors = " x ".join(f"{count:,} {axis}" for axis, count in counts.items() if count > 1)
    axes.check_size(total, f"the grid has {total:,} runs ({factors})")
    variants = [
        _variant(precision, choice, options)
        for pattern, mode in itertools.product(patterns, modes)
        for precision in axes.expand(pattern, mode)
        for choice in choices
    ]
    runs = (_runs(str(name), named[name], points[name], variants, numbers) for name in named)
    return list({run.labels["key"]: run for run in itertools.chain(*runs)}.values())


def _named(problems: axes.Problems) -> dict[str, ProblemSource]:
    listed = axes.entries(problems, "problems")
    if len(listed) == 1:
        return {"problem": listed[0]}
    return {f"problem {number}": problem for number, problem in enumerate(listed, 1)}


def _starts(starts: axes.Starts, named: dict[str, ProblemSource]) -> dict[str, list[Start]]:
    if not named:
        raise InputError("a sweep needs at least one problem, but none is given")
    if not isinstance(starts, Mapping) or set(starts).isdisjoint(named):
        return dict.fromkeys(named, axes.entries(starts, "starts"))
    for name in starts:
        if name not in named:
            raise unknown_name("problem", name, map(str, named))
    return {name: axes.entries(starts.get(name), "starts") for name in named}


def check_options(given: Iterable[str]) -> None:
    """Refuse any name that is not an argument of `minimize` for a sweep to pass on."""
    for name in given:
        if name in _AXES:
            raise InputError(f"{name} is an axis of the sweep; give {_AXES[name]}")
        if name not in _DEFAULTS:
            raise unknown_name("option", name, [*_DEFAULTS, *_AXES.values(), "roundings"])


def _variant(
    precision: Precisions, method: dict[str, object], options: Mapping[str, object]
) -> _Variant:
    given = {**options, **method}
    check_options([*options, *(name for name in method if name != "method")])
    settings = read_settings(**_DEFAULTS | given | {"precision": precision})
    stages = list(vars(precision).values())
    shown = stages[:3] if precision.hessian == precision.working else stages
    changed = [
        f"{name}={getattr(settings, name) if name == 'linear' else value}"
        for name, value in sorted(given.items())
        if name != "method" and value != _DEFAULTS[name]
    ]
    labels = {
        "precision": ",".join(map(_label, shown)),
        "bits": [arithmetic.format.t for arithmetic in shown],
        "rounding": "+".join(sorted({a.rounding for a in stages} - {"nearest"})) or "nearest",
        "method": settings.method,
        "options": ",".join(changed),
    }
    key = digest(replace(settings, seed=None))
    return _Variant(labels, given | {"precision": precision}, key, settings.seed is not None)


def _label(arithmetic: Arithmetic) -> str:
    """The name, and in brackets any other settings, which tell arithmetics of one name apart."""
    settings = repr(arithmetic).removesuffix(")").split(", ")[1:]
    return arithmetic.name + (f"[{' '.join(settings)}]".replace("'", "") if settings else "")


def _runs(
    name: str,
    source: ProblemSource,
    starts: list[Start],
    variants: list[_Variant],
    seeds: list[int],
) -> Iterator[Run]:
    for data_seed, problem in _instances(name, source, seeds):
        identity = fingerprint(problem)
        for start in (_exact(name, problem, given) for given in starts):
            value = None if is_declared(problem) else probe(problem, start)
            origin = digest(name, identity, start, value)
            common = {"problem": name, "fingerprint": identity, "data_seed": data_seed}
            common["start"] = ",".join(map(str, start))
            for variant in variants:
                drawn = seeds if data_seed is None and variant.is_random else [data_seed]
                for seed in drawn:
                    labels = common | variant.labels | {"seed": seed}
                    labels["key"] = digest(origin, variant.key, seed)
                    yield Run(labels, problem, start, variant.keywords | {"seed": seed})


def _instances(
    name: str, source: ProblemSource, seeds: list[int]
) -> Iterator[tuple[int | None, Problem]]:
    """The problem itself, or the one that a function makes for each seed."""
    if isinstance(source, Problem):
        yield None, source
        return
    for seed in seeds:
        problem = source(seed=seed) if _takes_seed(source) else None
        if not isinstance(problem, Problem):
            raise InputError(
                f"{name!r} must be a problem such as a Regression, or a function that makes one "
                f"when called with seed=, not {source!r:.60}"
            )
        yield seed, problem


def _takes_seed(source: Callable[..., object]) -> bool:
    try:
        inspect.signature(source).bind(seed=0)
    except (TypeError, ValueError):
        return False
    return True


def _exact(name: str, problem: Problem, given: Start) -> tuple[Real, ...]:
    try:
        start = exact_start(problem.start if given is None else given, problem.parameters)
    except InputError as error:
        raise InputError(f"{name}: {error}; starts is a list, with one start an entry") from None
    if start is None:
        raise InputError(f"{name} has no start of its own; give starts")
    return start
