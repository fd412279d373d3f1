"""Correctly rounded functions: a fast path with a rounding test, then mpmath."""

import math
from collections.abc import Sequence

import numpy as np

from mpemu._engine.engine import Engine, move
from mpemu._engine.storage import DOUBLE, QUAD, UNBOUNDED, broadcast, quietly
from mpemu._events import record
from mpemu._exact.functions import evaluate
from mpemu._exact.operations import GUARD_BITS, finish
from mpemu._kernels import loops, native, quad_functions
from mpemu._kernels.build import compiled
from mpemu._number import Exact
from mpemu._subnormals import flushes

# NumPy's float64 functions are held to 4 last places by its own tests. They are trusted to 256.
_SLACK = 256
# Above this t, float64 leaves too many results undecided to be worth trying.
_MAX_T_FROM_FLOAT64 = 40


def apply_function(engine: Engine, name: str, *operands: np.ndarray) -> np.ndarray:
    """Apply the function that NumPy calls `name`, with broadcasting."""
    if engine.fast_rounder is native and (name == "erf" or hasattr(np, name)):
        engine.require_subnormals()
        result = _in_float64(name, operands)
        if engine.instrumented:
            _count_platform_events(engine, name, result, operands)
        return result
    if len(operands) > 1:
        operands = tuple(broadcast(*operands))
    first = engine.reserve(operands[0].size)
    result, undecided = _fast_path(engine, name, operands, first)
    if engine.instrumented:
        undecided |= engine.policy.flip > 0 or _near_range_limits(engine, result)
    if undecided.any():
        places = np.flatnonzero(undecided)
        chosen = [operand.ravel()[places] for operand in operands]
        result[places] = _exactly(engine, name, chosen, places + first)
    return result.reshape(operands[0].shape)


def _in_float64(name: str, operands: Sequence[np.ndarray]) -> np.ndarray:
    if not hasattr(np, name):
        out = np.empty(operands[0].shape)
        kernel = compiled(loops.recast, DOUBLE.dtype, getattr(math, name), "f")
        kernel(operands[0].ravel(), out.reshape(-1))
        return out
    if name == "power":
        # Given a constant exponent of 0.5, NumPy takes a square root, which differs at -0 and -∞.
        shape = np.broadcast(*operands).shape
        whole = [np.broadcast_to(operand, shape).flatten() for operand in operands]
        if whole[0].size == 1:
            return quietly(np.power, whole[0].repeat(2), whole[1].repeat(2))[:1].reshape(shape)
        return quietly(np.power, *whole).reshape(shape)
    return quietly(getattr(np, name), *operands)


def float64_slack(engine: Engine) -> int:
    """Return the last places by which a float64 function may be off, or 0 if it is of no use."""
    is_narrow = engine.storage is DOUBLE and engine.policy.format.t <= _MAX_T_FROM_FLOAT64
    return _SLACK if is_narrow and not flushes() else 0


def _fast_path(
    engine: Engine, name: str, operands: Sequence[np.ndarray], first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return flat results, and where they cannot be trusted."""
    storage, size = engine.storage, operands[0].size
    undecided = np.empty(size, bool)
    if (hasattr(np, name) or hasattr(math, name)) and (slack := float64_slack(engine)):
        result = _in_float64(name, operands).ravel()
        kernel = engine.kernel(loops.rounding_test, engine.fast_rounder, slack)
        kernel(*engine.rule_arguments(False), first, result, undecided)
        if name == "lgamma":  # near its zeros, a platform may give it only to an absolute error
            undecided |= (operands[0].ravel() < 0) | (abs(result) < 0.125)
        return result, undecided
    if storage is not UNBOUNDED and name in quad_functions.FUNCTIONS:
        wide, result = engine.on(QUAD), QUAD.zeros(size)
        flat = [move(operand, storage, QUAD).ravel() for operand in operands]
        kernel = wide.kernel(quad_functions.enclosed, quad_functions.FUNCTIONS[name])
        kernel(*wide.rule_arguments(False), first, flat[0], flat[-1], result, undecided)
        return move(result, QUAD, storage), undecided
    return storage.zeros(size), np.ones(size, bool)


def _near_range_limits(engine: Engine, result: np.ndarray) -> np.ndarray:
    """Mark the results that may come with an exception, which only the exact path can tell."""
    storage, fmt = engine.storage, engine.policy.format
    size = storage.keys(storage.with_sign(result, False))
    bounds = storage.keys(storage.pack([Exact(False, 1, fmt.emin), fmt._largest]))
    return ~((size > bounds[:1]) & (size < bounds[1:]))


def _exactly(
    engine: Engine, name: str, operands: list[np.ndarray], draws: np.ndarray
) -> np.ndarray:
    """Evaluate each distinct argument once. Hard cases such as exp(0) tend to repeat."""
    storage, rule = engine.storage, engine.exact_rule()
    first, group = _distinct(operands)
    arguments = list(zip(*(storage.unpack(operand[first]) for operand in operands), strict=True))
    values = [evaluate(name, argument, rule.t + GUARD_BITS) for argument in arguments]
    if engine.stream is None and not engine.instrumented:
        pairs = zip(values, arguments, strict=True)
        return storage.pack([finish(rule, value, argument, 0) for value, argument in pairs])[group]
    each = zip(group.tolist(), draws.tolist(), strict=True)
    results = [finish(rule, values[g], arguments[g], n) for g, n in each]
    record(rule.tally)
    return storage.pack(results)


def _distinct(operands: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return one place of each distinct bit pattern, and for every place its pattern's number."""
    size = operands[0].size
    if size < 4 or operands[0].dtype == object:
        return np.arange(size), np.arange(size)
    rows = np.stack(operands, axis=1)
    patterns = rows.view(np.uint64 if rows[0].nbytes == 8 else f"V{rows[0].nbytes}").ravel()
    _, first, group = np.unique(patterns, return_index=True, return_inverse=True)
    return first, group


def _count_platform_events(
    engine: Engine, name: str, result: np.ndarray, operands: Sequence[np.ndarray]
) -> None:
    """Count exceptions for plain fp64, whose results come from the platform and are kept."""
    places = np.flatnonzero(_near_range_limits(engine, result.ravel()))
    if places.size:
        _exactly(engine, name, [x.ravel()[places] for x in broadcast(*operands)], places)
