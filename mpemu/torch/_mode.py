"""The dispatch mode that rounds every operation on float32 tensors."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Self

import torch
from torch import nn
from torch._ops import OpOverload
from torch.utils._python_dispatch import TorchDispatchMode

from mpemu._errors import InputError, MpemuError, switch
from mpemu._types import ArithmeticLike
from mpemu.torch._call import Arguments, Call
from mpemu.torch._modules import Scopes, Selector, WeightFormat, by_module
from mpemu.torch._operations import Kind, describe
from mpemu.torch._tensors import held_by_float32


class NotEmulatedWarning(UserWarning):
    """Part of the work in an `emulate` block was not done in the arithmetic asked for."""


class emulate(TorchDispatchMode):
    """Within this block, operations on float32 tensors round their operands and their results.

    That covers the backward pass and optimiser steps, if they run in the block too.

    Parameters
    ----------
    arithmetic
        Any arithmetic whose numbers float32 holds.
    modules
        An arithmetic for each of some modules: for their forward and backward passes, and for the
        updates of their parameters. A key is a module, or a name, a pattern such as ``"*.mlp"`` or
        a class to find in `model`. A module passes its choice down, and a later key wins.
    weights
        With the same keys, a format of `quantize`, or a function of a tensor. It is applied to the
        module's parameters of two or more axes each time that the module runs.
    strict
        Raise `MpemuError`, and do not just warn, for an operation that is not emulated.
    """

    def __init__(
        self,
        arithmetic: ArithmeticLike,
        *,
        model: nn.Module | None = None,
        modules: Mapping[Selector, ArithmeticLike] | None = None,
        weights: Mapping[Selector, WeightFormat] | None = None,
        strict: bool = False,
    ) -> None:
        super().__init__()
        if not all(isinstance(choice, Mapping | None) for choice in (modules, weights)):
            raise InputError("modules and weights must be dicts, as in {model.head: 'fp32'}")
        self.arithmetic, self._strict = held_by_float32(arithmetic), switch("strict", strict)
        precisions = {key: held_by_float32(spec) for key, spec in (modules or {}).items()}
        chosen = by_module(model, precisions), by_module(model, weights or {})
        self._scopes = Scopes(self.arithmetic, *chosen)
        self._reported: set[str] = set()
        self._entries: list[ExitStack] = []

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Spare the import of PyTorch's compiler, which takes seconds."""
        return False

    def __enter__(self) -> Self:
        stack = ExitStack()
        if not self._entries:
            self._scopes.install(stack)
            # These would run a whole transformer layer or LSTM as one operation.
            mha, mkldnn = torch.backends.mha, torch._C._get_mkldnn_enabled()
            stack.callback(mha.set_fastpath_enabled, mha.get_fastpath_enabled())
            stack.callback(torch._C._set_mkldnn_enabled, mkldnn)
            mha.set_fastpath_enabled(False)
            torch._C._set_mkldnn_enabled(False)
        self._entries.append(stack)
        return super().__enter__()

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        self._entries.pop().close()
        if not self._entries and error[0] is None:
            for module in self._scopes.bypassed():
                self._report(f"{module} was never called, so its own format had no effect")

    def __torch_dispatch__(
        self,
        func: OpOverload,
        types: object,
        args: tuple[object, ...] = (),
        kwargs: Arguments | None = None,
    ) -> object:
        operation, kwargs = describe(func), kwargs or {}
        if operation.composite is not None:
            with self:
                return func._op_dk(operation.composite, *args, **kwargs)
        if operation.kind is Kind.INERT:
            return func(*args, **kwargs)
        # The innermost block decides alone.
        with torch._C._DisableTorchDispatch():
            call = Call(func, args, kwargs, self._report)
            arithmetic = self._scopes.arithmetic(call.tensors)
            out = call.native() if arithmetic is None else call.emulated(arithmetic)
        self._scopes.record(arithmetic, out)
        return out

    def _report(self, text: str) -> None:
        if self._strict:
            # Not UnsupportedError: PyTorch's operators swallow the message of a TypeError.
            raise MpemuError(text)
        if text not in self._reported:
            self._reported.add(text)
            warnings.warn(text, NotEmulatedWarning, stacklevel=2)
