"""One interface to rounding and the basic operations, whichever storage and kernels serve them."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from math import prod
from typing import Any, cast

import numpy as np

from mpemu._engine.storage import DOUBLE, QUAD, UNBOUNDED, Storage, quietly
from mpemu._events import COUNTERS, record
from mpemu._exact import operations as exact
from mpemu._kernels import double, loops, native, nearest, quad, quad_lanes, scaled
from mpemu._kernels.build import compiled
from mpemu._kernels.interface import Factory, Rounder, ScalarOps
from mpemu._number import NAN, Exact
from mpemu._rounding import Policy, Rule, load_rule
from mpemu._stream import Stream
from mpemu._threads import parallel_for

# What a kernel's factory takes after the operations.
_Parts = tuple[object, ...]

_GENERAL: Sequence[ScalarOps] = (double, quad, exact)
_UFUNCS = {f.__name__: f for f in (np.add, np.subtract, np.multiply, np.divide, np.sqrt)}
_ON_FLOATS = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}

# Roughly the nanoseconds that one operation takes, to decide when threads pay.
COST: dict[Rounder, float] = {native: 0.05, nearest: 0.15, scaled: 0.6, double: 1.0, quad: 8.0}

# Below this size, NumPy's operation and then a rounding is as quick as a kernel for both.
_WORTH_A_KERNEL = 4096


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Allocate a large float64 array on a cache line, so that no vector store spans two."""
    size = prod(shape)
    if size < _WORTH_A_KERNEL or dtype != DOUBLE.dtype:
        return np.empty(shape, dtype)
    padded = np.empty(size + 7)
    start = -padded.__array_interface__["data"][0] % 64 // 8
    return padded[start : start + size].reshape(shape)


class Engine:
    """Rounds by `policy`, on arrays in `storage`, which may be wider than the format needs."""

    def __init__(self, policy: Policy, stream: Stream | None, storage: Storage) -> None:
        self.policy, self.stream, self.storage = policy, stream, storage
        self._words = policy.words(stream.key if stream else 0)
        self._limits = policy.limits()
        fmt = policy.format
        self.general: ScalarOps = _GENERAL[storage.rank]
        self._operator = self.general
        self.fast_rounder: Rounder = self.general
        if storage is DOUBLE and policy.rounding == "nearest" and not policy.flip:
            if fmt == DOUBLE.widest and not policy.saturate:
                self.fast_rounder = self._operator = native
            elif nearest.converts(fmt):
                self.fast_rounder = nearest
                # It lacks fma, for which `operations` never returns it.
                self._operator = cast(ScalarOps, nearest) if nearest.operates(fmt) else double
        elif storage is DOUBLE and not policy.flip and scaled.converts(fmt):
            self.fast_rounder = scaled
        self._on_floats = _ON_FLOATS if self._operator in (native, nearest) else {}
        self._in_lanes = quad_lanes.OPERATIONS if fmt.t >= quad_lanes.LEAST_T else {}
        if storage is not UNBOUNDED:
            self._arrays = np.array(self._words, np.int64), storage.pack(self._limits)

    def on(self, storage: Storage) -> "Engine":
        """Return the engine that rounds as this one does, with the same stream, in `storage`."""
        return self if storage is self.storage else engine_for(self.policy, self.stream, storage)

    @property
    def instrumented(self) -> bool:
        """Whether kernels must count events or flip bits."""
        return self.policy.flip > 0 or bool(COUNTERS.get())

    @property
    def is_native(self) -> bool:
        """Whether plain float64 does all that is asked at this moment."""
        return self.rounder() is native

    def operations(self, members: bool = True, fused: bool = False) -> ScalarOps:
        """Choose the fastest scalar operations that are right.

        `members` says that the operands are numbers of the format, and `fused` that fma is needed.
        """
        if COUNTERS.get() or (self._operator is nearest and (fused or not members)):
            return self.general
        return self._operator

    def rounder(self) -> Rounder:
        """Choose the fastest module whose ``convert`` is right."""
        return self.general if COUNTERS.get() else self.fast_rounder

    def reserve(self, draws: int) -> int:
        return self.stream.reserve(draws) if self.stream else 0

    def kernel(self, factory: Factory, *parts: object) -> Callable[..., Any]:
        if self.storage is UNBOUNDED:
            return factory(*parts)[0]
        return compiled(factory, self.storage.dtype, *parts)

    def rule_arguments(
        self, instrumented: bool
    ) -> tuple[np.ndarray | list[int], np.ndarray | list[Exact]]:
        """Return a kernel's ``words`` and ``limits``. If `instrumented`, the words get a tally."""
        if self.storage is UNBOUNDED:
            return self._words.copy(), self._limits
        return (self._arrays[0].copy(), self._arrays[1]) if instrumented else self._arrays

    def run(
        self, factory: Factory, ops: Rounder, parts: _Parts, draws: int, *arguments: object
    ) -> Any:
        """Run a loop from `loops` or `elimination` that takes up to `draws` random draws."""
        instrumented = self.instrumented
        words, limits = self.rule_arguments(instrumented)
        kernel = self.kernel(factory, ops, instrumented, *parts)
        result = kernel(words, limits, self.reserve(draws), *arguments)
        if instrumented:
            record(words)
        return result

    def run_parallel(
        self,
        factory: Factory,
        ops: Rounder,
        parts: _Parts,
        draws: int,
        arguments: tuple[object, ...],
        count: int,
        operations: int,
    ) -> None:
        """Run a loop over ``range(count)``, in several threads if its `operations` are many."""
        if self.instrumented or ops is exact:
            self.run(factory, ops, parts, draws, *arguments, 0, count)
            return
        kernel = compiled(factory, self.storage.dtype, ops, False, *parts)
        given = (*self._arrays, self.reserve(draws), *arguments)
        if operations < _WORTH_A_KERNEL:
            kernel(*given, 0, count)
        else:
            parallel_for(partial(kernel, *given), count, operations * COST[ops])

    def apply(self, name: str, *operands: np.ndarray, members: bool = True) -> np.ndarray:
        """Apply add, subtract, multiply, divide, sqrt or fma, with broadcasting."""
        a, b = operands[0], operands[-1]
        if name == "divide" and self.policy.format._p3109:
            # With one zero, x/0 has no sign to give an infinity, and P3109 makes it NaN.
            quotient = self._elementwise(self.operations(members), name, operands)
            np.copyto(quotient, self.storage.pack([NAN]).reshape(()), where=self.storage.iszero(b))
            return quotient
        if not (a.ndim or b.ndim) and members and name in self._on_floats and not COUNTERS.get():
            return np.array(self.round_float(self._on_floats[name](float(a), float(b))))
        ops = self.operations(members, name == "fma")
        if ops is native and name != "fma":
            return quietly(_UFUNCS[name], *operands)
        if ops is nearest and max(a.size, b.size) < _WORTH_A_KERNEL:
            return self._elementwise(nearest, "convert", (quietly(_UFUNCS[name], *operands),))
        return self._elementwise(ops, name, operands)

    def _elementwise(self, ops: Rounder, name: str, operands: Sequence[np.ndarray]) -> np.ndarray:
        shape = operands[0].shape
        if shape == operands[-1].shape and len(operands) < 3:
            out, flat = aligned(shape, self.storage.dtype), [x.ravel() for x in operands]
        else:
            out = aligned(np.broadcast(*operands).shape, self.storage.dtype)
            flat = [_flattened(x, out) for x in operands]
        arguments = flat[0], flat[len(flat) // 2], flat[-1], out.ravel()
        size, parts = out.size, (name, len(operands))
        in_lanes = ops is quad and size >= _WORTH_A_KERNEL and name in self._in_lanes
        loop = quad_lanes.in_two_passes if in_lanes and not self.instrumented else loops.elementwise
        self.run_parallel(loop, ops, parts, size, arguments, size, size)
        return out

    @cached_property
    def round_float(self) -> Callable[[float], float]:
        """Rounds one float at little cost. It may be used if `rounder` is `nearest` or `native`."""
        if self.fast_rounder is native:
            return float
        kernel = self.kernel(loops.scalar, nearest)
        # The entry point skips Numba's check of the argument types, which are fixed here.
        entry, (words, limits) = kernel.get_overload(kernel.signatures[0]), self._arrays  # type: ignore[attr-defined]
        return partial(entry, words, limits)

    def from_float(self, x: float) -> np.ndarray:
        if self.rounder() in (nearest, native):
            return np.array(self.round_float(x))
        return self.from_exact([Exact.from_float(x)]).reshape(())

    def exact_rule(self) -> Rule:
        """Return the rule for `Exact` numbers, with an empty tally."""
        return load_rule(self._words.copy(), self._limits, True)

    def from_exact(self, values: Sequence[Exact]) -> np.ndarray:
        """Round `values` into a flat array."""
        rule, first = self.exact_rule(), self.reserve(len(values))
        rounded = [exact.convert(rule, x, n) for n, x in enumerate(values, first)]
        record(rule.tally)
        return self.storage.pack(rounded)

    def receive(self, data: np.ndarray, source: Storage) -> np.ndarray:
        """Round numbers held in `source` into a new array."""
        if source.rank > self.storage.rank:
            return move(self.on(source).receive(data, source), source, self.storage)
        moved, ops = move(data, source, self.storage), self.rounder()
        if ops is native:
            return moved.copy()
        if source is not self.storage and self._holds(source) and not self.policy.is_random:
            return moved
        return self._elementwise(ops, "convert", (moved,))

    def _holds(self, source: Storage) -> bool:
        fmt = self.policy.format
        complete = fmt.infinity and fmt.signed_zero and not self.policy.saturate
        return complete and source.widest is not None and source.widest._within(fmt)


def _flattened(operand: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Return an operand as `loops.elementwise` takes it: whole, or one block of a constant."""
    if operand.size == out.size:
        return operand.ravel()
    if operand.size == 1:
        return operand.ravel().repeat(min(out.size, loops.BLOCK))
    whole = np.empty(out.shape, operand.dtype)
    whole[...] = operand
    return whole.ravel()


def move(data: np.ndarray, source: Storage, target: Storage) -> np.ndarray:
    """Change the storage of numbers that `target` holds exactly."""
    if source is target:
        return data
    if UNBOUNDED in (source, target) or data.size <= 4:
        return target.pack(source.unpack(data)).reshape(data.shape)
    out = np.empty(data.shape, target.dtype)
    parts = (quad.from_double, "q") if target is QUAD else (quad.to_double, "f")
    compiled(loops.recast, source.dtype, *parts)(data.ravel(), out.reshape(-1))
    return out


@lru_cache(maxsize=512)
def engine_for(policy: Policy, stream: Stream | None, storage: Storage) -> Engine:
    return Engine(policy, stream, storage)
