"""The runtime in which a rewritten program computes with `Traced` arrays."""

from collections.abc import Callable
from types import FunctionType

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._programs.on_demand import Emulator
from mpemu._programs.runtime import Runtime
from mpemu._programs.values import Emulated, Policy, Value
from mpemu.analysis._diagnostics.trace.recorder import Recorder
from mpemu.analysis._diagnostics.trace.value import Traced


class TracedRuntime(Emulator):
    """A function may be traced several times over, so each run has its own copy of the globals."""

    def __init__(self, recorder: Recorder, policy: Policy) -> None:
        super().__init__(recorder.arithmetics[0], policy)
        self.recorder = recorder
        self._namespaces: dict[int, dict[str, Value]] = {}

    def make(self, build: Callable[[Arithmetic], Value]) -> Value:
        return self.recorder.make(build)

    def plain(self, value: Emulated) -> np.ndarray:
        return np.asarray(value.arrays[0] if isinstance(value, Traced) else value)

    def displayed(self, value: Emulated) -> Emulated:
        return value.arrays[0] if isinstance(value, Traced) else value

    def number(self, value: Value) -> Value:
        is_untraced = isinstance(value, Array) and not self.is_native()
        return self.array(value) if is_untraced else super().number(value)

    def namespace(self, function: FunctionType) -> dict[str, Value]:
        names = function.__globals__
        if id(names) not in self._namespaces:
            copy = dict(names)
            self._namespaces |= {id(names): copy, id(copy): copy}
        return self._namespaces[id(names)]

    def left_format(self, callee: str, reason: str = "") -> None:
        """The report names the line, so there is no warning."""


class ScriptRuntime(TracedRuntime):
    """A script runs once, in its own globals, and its results are the numbers that it prints."""

    def __init__(self, recorder: Recorder, policy: Policy) -> None:
        super().__init__(recorder, policy)
        self.printed: list[Traced] = []

    def displayed(self, value: Emulated) -> Emulated:
        if isinstance(value, Traced):
            self.printed.append(value.copy())
        return super().displayed(value)

    namespace, left_format = Runtime.namespace, Runtime.left_format
