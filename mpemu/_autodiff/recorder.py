"""Record a call of a user's function: as it is if that works, and else as `emulate` runs it."""

from collections.abc import Callable
from types import FunctionType

import numpy as np

from mpemu import linalg
from mpemu._arithmetic import Arithmetic
from mpemu._array import Array
from mpemu._autodiff.dual import Dual, constants, ids_of
from mpemu._autodiff.sweeps import Recording
from mpemu._autodiff.tape import NoRuleError, Tape
from mpemu._programs.mirrors import Emulated
from mpemu._programs.on_demand import Emulator, OnDemand
from mpemu._programs.values import Call, Policy, Value, leaves

_NAMES = "norm", "solve", "inv", "det", "cholesky"
_IN_NUMPY = {getattr(linalg, name): getattr(np.linalg, name) for name in _NAMES}


class _TapeRuntime(Emulator):
    """Every array that the program makes is on the tape."""

    def __init__(self, tape: Tape) -> None:
        super().__init__(tape.arithmetic, Policy(strict=True))
        self._tape = tape

    def make(self, build: Callable[[Arithmetic], Value]) -> Value:
        return constants(self._tape, build(self.arithmetic))

    def plain(self, value: Emulated) -> np.ndarray:
        return np.asarray(self.displayed(value))

    def displayed(self, value: Emulated) -> Emulated:
        return value.value if isinstance(value, Dual) else value

    def attribute(self, value: Value, name: str) -> Value:
        if isinstance(value, Dual) and value.varies and not hasattr(value, name):
            raise self._tape.refuse(f"the attribute {name!r} of an array has no rule")
        return super().attribute(value, name)

    def _other(self, function: Value) -> Call:
        if type(function) is FunctionType and hasattr(function, "_emulates"):
            start, original = function._emulates
            if start().arithmetic == self.arithmetic:
                return self.callee(original)
        return super()._other(next((g for f, g in _IN_NUMPY.items() if f is function), function))


class Recorder:
    """Records calls of one function, which has been called on plain emulated arrays before."""

    def __init__(self, function: OnDemand) -> None:
        self._function, self._needs_runtime = function, False

    def __call__(self, x: Array) -> Recording:
        """Raise `NoRuleError` if no way of running the function keeps its derivatives."""
        if not (self._function.is_emulated or self._needs_runtime):
            try:
                return self._record(x, emulated=False)
            except NoRuleError:
                self._needs_runtime = True
        return self._record(x, emulated=True)

    def _record(self, x: Array, emulated: bool) -> Recording:
        tape, stream = Tape(x), x.arithmetic._stream
        drawn, function = stream.used if stream else 0, self._function.function
        run = _TapeRuntime(tape) if emulated else None
        try:
            result = (run.callee(function) if run else function)(Dual(tape, tape.variables.copy()))
            if tape.refusal:
                raise tape.refusal
            arrays = [y for y in leaves(result) if isinstance(y, Array | Dual)]
            if arrays and not any(isinstance(y, Dual) and y.tape is tape for y in arrays):
                raise NoRuleError("its result was not computed from this x")
            return Recording(tape, ids_of(tape, result).copy())
        except Exception as error:  # Code may fail in any way on an array that it does not expect.
            if stream:
                # A seed gives the same bits, whether or not this is the first call.
                stream.used = drawn
            raise tape.refusal or NoRuleError(f"it raised {error!r:.150}") from None
        finally:
            tape.is_open = False
            if run:
                run.close()
