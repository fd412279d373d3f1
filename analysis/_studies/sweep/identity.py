"""Digests that tell whether a stored row belongs to the problem and the run at hand."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from decimal import Decimal
from fractions import Fraction
from types import CodeType
from typing import Any

import numpy as np

from mpemu import Arithmetic, Format
from mpemu.analysis._theory.reference.choice import is_formula
from mpemu.solvers import Logistic, Problem

_PROBES = (0.7, -0.3, 19.0)

# The fields that the keys of version 1 hash, in their order. Stored keys depend on these lists, so
# never change them: give a new field a default in its dataclass instead.
_FROZEN_FIELDS = {
    "Format": "t emax emin subnormals infinity nan signed_zero",
    "Arithmetic": (
        "format rounding seed accumulate summation block_size fma saturate random_bits flip"
    ),
    "Precisions": "gradient working linear hessian",
    "Settings": (
        "precision method linear gradient safeguard maxiter seed eta inner_maxiter k shrink_k "
        "tail_precision subsample difference_step learning_rate weight_decay raise_precision "
        "early_stop"
    ),
}


def digest(*values: Any) -> str:
    """Hash values by their exact contents, alike in every process and on every platform."""
    state = hashlib.sha256()
    for piece in _pieces(values):
        state.update(len(piece).to_bytes(8, "little") + piece)
    return state.hexdigest()[:24]


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield repr(value.shape).encode()
        yield value.astype("<f8").tobytes()
    elif isinstance(value, np.ndarray | list | tuple):
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        yield b"[%d" % len(items)
        for item in items:
            yield from _pieces(item)
    elif isinstance(value, dict):
        yield from _pieces(sorted(value.items()))
    elif isinstance(value, CodeType):
        yield from _pieces((value.co_code, value.co_names, value.co_consts))
    elif is_dataclass(value):
        yield from _pieces(_hashed_fields(value))
    elif isinstance(value, int | Decimal | Fraction) or (
        isinstance(value, float) and math.isfinite(value)
    ):
        yield b"%x/%x" % value.as_integer_ratio()
    else:
        yield repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value).encode()


def _hashed_fields(record: Any) -> list[object]:
    """The values of the frozen fields, then each other field that is not at its default, named."""
    classes = (base.__name__ for base in type(record).__mro__)
    frozen = next((_FROZEN_FIELDS[name].split() for name in classes if name in _FROZEN_FIELDS), [])
    later = {
        field.name: getattr(record, field.name)
        for field in fields(record)
        if field.compare and field.name not in frozen
        if getattr(record, field.name) != field.default
    }
    if isinstance(record, Format) and record._p3109 and not record.infinity:
        later["p3109"] = True  # it overflows unlike the fnuz format that has the same fields
    return [*(getattr(record, name) for name in frozen), *sorted(later.items())]


def fingerprint(problem: Problem) -> str:
    """Identify a problem by its formula and its exact data; the start is no part of it.

    Python functions may read any data, so they are identified by their code and by their values
    at a few fixed points.
    """
    parts: list[Any] = [problem.parameters]
    model, samples, given, _ = problem._definition()
    if model is not None:
        steps = [(step.op, step.operands, step.value) for step in model.program.steps]
        parts += [steps, {name: data.exact for name, data in model.data.items()}]
    if isinstance(problem, Logistic) and samples is not None:
        parts += [problem.loss, problem.l2, *samples]
    if not is_declared(problem):
        functions = {**vars(type(problem)), **given}
        parts.append({name: f.__code__ for name, f in functions.items() if _is_users_function(f)})
        slope = 1 + np.arange(len(problem.parameters)) / 7
        parts += [probe(problem, size * slope) for size in _PROBES]
        # Keys of version 1 had no such part, and stay those of the default.
        parts += ["differences"] * (vars(problem).get("_derivatives") == "differences")
    return digest(*parts)


def is_declared(problem: Problem) -> bool:
    """Whether a formula or a loss and its data are all there is to the problem."""
    return type(problem).__module__.startswith("mpemu.") and (
        is_formula(problem) or isinstance(problem, Logistic)
    )


def _is_users_function(function: Any) -> bool:
    return hasattr(function, "__code__") and not str(function.__module__).startswith("mpemu.")


def probe(problem: Problem, point: Any) -> str:
    """Return f at a point in fp128, or the kind of error that it raises there."""
    try:
        return str(problem.value(Arithmetic("fp128").array(point)))
    except Exception as error:
        return type(error).__name__
