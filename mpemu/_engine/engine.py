"""One interface to rounding and the basic operations, whichever storage and kernels serve them."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import prod
from typing import Any, cast

import numpy as np

from mpemu._engine.operators import (
    NO_SPLITTING,
    ON_FLOATS,
    Operator,
    for_float64,
    for_scalars,
    for_vectors,
    splitting,
)
from mpemu._engine.storage import DOUBLE, QUAD, UNBOUNDED, Storage, quietly
from mpemu._events import COUNTERS, record
from mpemu._exact import operations as exact
from mpemu._kernels import attempt, double, loops, native, nearest, quad, quad_lanes, scaled
from mpemu._kernels.build import compiled
from mpemu._kernels.interface import Factory, Rounder, ScalarOps
from mpemu._number import NAN, Exact
from mpemu._rounding import Policy, Rule, load_rule
from mpemu._stream import Stream
from mpemu._subnormals import flush_error, flushes, require_no_subnormals
from mpemu._threads import parallel_for

# What a kernel's factory takes after the operations.
_Parts = tuple[object, ...]

_GENERAL: Sequence[ScalarOps] = (double, quad, exact)
_UFUNCS = {f.__name__: f for f in (np.add, np.subtract, np.multiply, np.divide, np.sqrt)}

# Roughly the nanoseconds that one operation takes, to decide when threads pay.
COST: dict[Rounder, float] = {native: 0.05, nearest: 0.15, scaled: 0.4, double: 1.0, quad: 8.0}

# From this size on, an operation is worth compiling a faster kernel for.
_WORTH_A_KERNEL = 4096
# Above 2 to this power, no number and no error term is affected by float64's subnormals.
_SAFE_EXPONENT = -900
_SAFE = 2.0**_SAFE_EXPONENT

# Once glibc has freed a block this large, it keeps the memory of smaller temporaries. Otherwise it
# may return theirs to the system at every step, and the page faults triple an operation's time.
np.empty(2**24, np.uint8)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Allocate a large float64 array on a cache line, so that no vector store spans two."""
    size = prod(shape)
    if size < _WORTH_A_KERNEL or dtype != DOUBLE.dtype:
        return np.empty(shape, dtype)
    padded = np.empty(size + 7)
    start = -padded.__array_interface__["data"][0] % 64 // 8
    return padded[start : start + size].reshape(shape)


class _OnDemand(dict[str, Operator]):
    def __init__(self, make: Callable[[str], Operator]) -> None:
        self.make = make

    def __missing__(self, name: str) -> Operator:
        return self.setdefault(name, self.make(name))


class Engine:
    """Rounds by `policy`, on arrays in `storage`, which may be wider than the format needs."""

    def __init__(self, policy: Policy, stream: Stream | None, storage: Storage) -> None:
        self.policy, self.stream, self.storage = policy, stream, storage
        self._words = policy.words(stream.key if stream else 0)
        self._limits = policy.limits()
        fmt = policy.format
        self.general: ScalarOps = _GENERAL[storage.rank]
        self._operator = self._fuser = self.general
        self.fast_rounder: Rounder = self.general
        may_be_fast = storage is DOUBLE and not policy.flip
        if may_be_fast and scaled.operates(fmt):
            self.fast_rounder = self._operator = scaled
            self._fuser = scaled if scaled.fuses(fmt) else double
        if may_be_fast and policy.rounding == "nearest":
            if fmt == DOUBLE.widest and not policy.saturate:
                self.fast_rounder = self._operator = self._fuser = native
            elif nearest.converts(fmt):
                self.fast_rounder = nearest
                if nearest.operates(fmt):
                    self._operator = cast(ScalarOps, nearest)  # it lacks only fma
        self._attempts = may_be_fast and scaled.rounds(fmt)
        self._splitting = splitting(fmt) if self.fast_rounder is nearest else NO_SPLITTING
        # Each is made at its first use, which may compile a kernel.
        self.operators: dict[str, Operator] = _OnDemand(self._operator_for)
        self._launchers: dict[tuple[Rounder, str], Callable[..., None]] = {}
        self._in_lanes = quad_lanes.OPERATIONS if fmt.t >= quad_lanes.LEAST_T else {}
        self._needs_subnormals = storage is DOUBLE and fmt.emin < _SAFE_EXPONENT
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
        if COUNTERS.get() or not (members or self._operator is native):
            return self.general
        return self._fuser if fused else self._operator

    def rounder(self) -> Rounder:
        """Choose the fastest module whose ``convert`` is right."""
        return self.general if COUNTERS.get() else self.fast_rounder

    def require_subnormals(self) -> None:
        """Raise if the format needs float64's subnormals, and the processor flushes them."""
        if self._needs_subnormals and flushes():
            raise flush_error(f"arithmetic in {self.policy.format.name}")

    def reserve(self, draws: int) -> int:
        """Return the number of the first of some draws. Every loop that rounds asks for it."""
        if self._needs_subnormals:
            self.require_subnormals()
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
        if members and name in ON_FLOATS:
            return self.operators[name](*operands)
        return self._apply(name, *operands, members=members)

    def _operator_for(self, name: str) -> Operator:
        """Return `apply` for two arrays of the format's numbers, by the shortest way."""
        ops, operate = self._operator, cast(Operator, partial(self._apply, name))
        if ops is exact or self.policy.flip or (name == "divide" and self.policy.format._p3109):
            return operate
        if ops is native:
            return for_float64(name, operate)
        operate = for_vectors(self._launcher(ops, name, 2), self.reserve, _WORTH_A_KERNEL, operate)
        if ops is nearest:
            operate = for_scalars(name, self._splitting, self.from_float, operate)
        return operate

    def from_float(self, x: float) -> np.ndarray:
        if -_SAFE < x < _SAFE and flushes():
            self.require_subnormals()
            require_no_subnormals(np.array(x))
        ops = self.rounder()
        if ops is native or (ops is nearest and x == 0 and self.policy.format.signed_zero):
            return np.array(x)
        least, largest, factor = self._splitting
        if ops is nearest and least <= abs(x) <= largest:
            return np.array((high := x * factor) - (high - x))
        if ops is nearest or (ops is scaled and x == x):
            return self._elementwise(ops, "convert", (np.array(x),))
        return self.from_exact([Exact.from_float(x)]).reshape(())

    def _apply(self, name: str, *operands: np.ndarray, members: bool = True) -> np.ndarray:
        ops = self.operations(members, name == "fma")
        if ops is native and name != "fma":
            self.require_subnormals()
            return quietly(_UFUNCS[name], *operands)
        exact_product = members and scaled.fuses(self.policy.format)
        result = self._elementwise(ops, name, operands, name != "fma" or exact_product)
        if name == "divide" and self.policy.format._p3109:
            # With one zero, x/0 has no sign to give an infinity, and P3109 makes it NaN.
            by_zero = self.storage.iszero(operands[1])
            np.copyto(result, self.storage.pack([NAN]).reshape(()), where=by_zero)
        return result

    def _elementwise(
        self, ops: Rounder, name: str, operands: Sequence[np.ndarray], may_attempt: bool = True
    ) -> np.ndarray:
        shape = operands[0].shape
        if shape == operands[-1].shape and len(operands) < 3:
            out, flat = aligned(shape, self.storage.dtype), [x.ravel() for x in operands]
        else:
            out = aligned(np.broadcast(*operands).shape, self.storage.dtype)
            flat = [_flattened(x, out) for x in operands]
        arguments = flat[0], flat[len(flat) // 2], flat[-1], out.ravel()
        size, loop = out.size, cast(Factory, loops.elementwise)
        parts: _Parts = (name, len(operands))
        if ops is exact or self.instrumented:
            pass
        elif size < _WORTH_A_KERNEL:
            self._launcher(ops, name, len(operands))(self.reserve(size), *arguments, 0, size)
            return out
        elif ops is quad and name in self._in_lanes:
            loop = quad_lanes.in_two_passes
        elif ops is nearest or (self._attempts and may_attempt):
            loop, source = attempt.attempted, "h" if flat[0].itemsize == 4 else "c1"
            parts = (*parts, source, *attempt.parts_for(self.policy, name, ops))
        self.run_parallel(loop, ops, parts, size, arguments, size, size)
        return out

    def _launcher(self, ops: Rounder, name: str, arity: int) -> Callable[..., None]:
        """Return the kernel for small arrays, with its rule given and no check of the types."""
        if launcher := self._launchers.get((ops, name)):
            return launcher
        (words, limits), parts = self._arrays, (name, arity)
        if ops is nearest:
            words = np.array(self.policy.words(nearest.SELECTABLE.index(name)), np.int64)
            parts = ("selected", 2)
        kernel = compiled(loops.elementwise, self.storage.dtype, ops, False, *parts)
        entry = kernel.get_overload(kernel.signatures[0])
        return self._launchers.setdefault((ops, name), partial(entry, words, limits))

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
        if source is DOUBLE and flushes():
            require_no_subnormals(data)
        if source.rank > self.storage.rank:
            self.require_subnormals()
            return move(self.on(source).receive(data, source), source, self.storage)
        moved, ops = move(data, source, self.storage), self.rounder()
        if ops is native:
            return moved.copy()
        if source is not self.storage and self._holds(source) and not self.policy.is_random:
            return moved
        return self._elementwise(ops, "convert", (moved,))

    def receive_float32(self, data: np.ndarray) -> np.ndarray | None:
        """Round a large float32 array with no float64 copy of it, if a kernel can."""
        ops = self.rounder()
        is_able = ops is nearest or (self._attempts and not self.instrumented)
        if is_able and data.size >= _WORTH_A_KERNEL:
            return self._elementwise(ops, "convert", (data,))
        return None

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
