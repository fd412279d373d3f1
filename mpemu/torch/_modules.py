"""Which arithmetic an operation belongs to: that of a module, of a parameter, or of the block."""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from fnmatch import fnmatchcase
from typing import TypeAlias, TypeVar

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook, register_module_forward_pre_hook
from torch.optim import Optimizer
from torch.optim.optimizer import (
    register_optimizer_step_post_hook,
    register_optimizer_step_pre_hook,
)
from torch.utils.weak import WeakIdKeyDictionary

from mpemu._arithmetic import Arithmetic
from mpemu._errors import InputError, unknown_name
from mpemu._types import ArithmeticLike
from mpemu.torch._quantize import quantize
from mpemu.torch._tensors import mapped, tensors_in

T = TypeVar("T")
Selector: TypeAlias = str | nn.Module | type[nn.Module]
WeightFormat: TypeAlias = ArithmeticLike | Callable[[Tensor], Tensor]


def _selected(model: nn.Module | None, key: Selector) -> list[nn.Module]:
    if isinstance(key, nn.Module):
        return [key]
    if not isinstance(key, str | type):
        raise InputError(f"a module is chosen by its name, its class or itself, not by {key!r}")
    if not isinstance(model, nn.Module):
        raise InputError(f"{key!r} can only be found in a model; pass the nn.Module as model=")
    named = dict(model.named_modules(remove_duplicate=False))
    if isinstance(key, type):
        if found := [module for module in named.values() if isinstance(module, key)]:
            return found
        raise InputError(f"the model has no {key.__name__}")
    if found := [module for name, module in named.items() if fnmatchcase(name, key)]:
        return found
    raise unknown_name("module", key, named)


def by_module(model: nn.Module | None, choices: Mapping[Selector, T]) -> dict[nn.Module, T]:
    """Give each chosen module its value, and pass it down to those that have none of their own."""
    chosen = {module: value for key, value in choices.items() for module in _selected(model, key)}
    outermost_first = sorted(chosen, key=lambda module: -len(list(module.modules())))
    return {part: chosen[module] for module in outermost_first for part in module.modules()}


def _quantized(module: nn.Module, weight: Tensor, spec: WeightFormat) -> Tensor:
    """Round a weight, with its blocks along the axes that the module sums over."""
    if callable(spec) and not hasattr(spec, "rmode"):  # a pychop Chop stands for its format
        return spec(weight)
    # The Conv1D of the transformers library is a linear layer that stores its matrix transposed.
    if getattr(module, "transposed", False) or type(module).__name__ == "Conv1D":
        return quantize(weight, spec, axis=0)
    return quantize(weight.flatten(1), spec).view_as(weight)


class Scopes:
    """Follows the running modules, autograd nodes and optimiser steps of one thread."""

    def __init__(
        self,
        default: Arithmetic,
        precisions: dict[nn.Module, Arithmetic],
        weights: dict[nn.Module, WeightFormat],
    ) -> None:
        self.default, self._precisions, self._weights = default, precisions, weights
        # Each running module, its arithmetic, and what restores its weights.
        self._running: list[tuple[nn.Module, Arithmetic, ExitStack]] = []
        self._called: set[nn.Module] = set()
        # Autograd numbers its nodes in order. From each of these numbers on, one arithmetic holds.
        self._first_nodes, self._node_arithmetics = [0], [default]
        self._parameters = {
            id(parameter): arithmetic
            for module, arithmetic in precisions.items()
            for parameter in module.parameters(recurse=False)
        }
        # In an optimiser's step: the arithmetic of each parameter and of what derives from it.
        self._owners: WeakIdKeyDictionary | None = None

    def install(self, stack: ExitStack) -> None:
        """Register the hooks, until `stack` closes. They are global, so they check the thread."""
        thread = threading.get_ident()

        def here(hook: Callable[..., object]) -> Callable[..., object]:
            return lambda *args: hook(*args) if threading.get_ident() == thread else None

        stack.enter_context(register_optimizer_step_pre_hook(here(self._begin_step)))
        stack.enter_context(register_optimizer_step_post_hook(here(self._end_step)))
        if self._precisions or self._weights:
            stack.enter_context(register_module_forward_pre_hook(here(self._enter)))
            stack.enter_context(register_module_forward_hook(here(self._leave), always_call=True))
        stack.callback(self._unwind)

    def arithmetic(self, tensors: Sequence[Tensor]) -> Arithmetic | None:
        """Return the arithmetic for an operation on `tensors`, or None if it only counts steps."""
        if self._running:
            return self._running[-1][1]
        if self._precisions and (node := torch._C._current_autograd_node()) is not None:
            if isinstance(node, torch._C._functions.AccumulateGrad):
                return self._parameters.get(id(node.variable), self.default)
            return self._node_arithmetics[bisect_right(self._first_nodes, node._sequence_nr()) - 1]
        if self._owners is None:
            return self.default
        owners = [self._owners[x] for x in tensors if x in self._owners]
        return next(filter(None, owners), None) if owners else self.default

    def record(self, arithmetic: Arithmetic | None, out: object) -> None:
        """In an optimiser's step, pass an operation's arithmetic on to its results."""
        if self._owners is not None and arithmetic is not self.default:
            self._owners.update(dict.fromkeys(tensors_in(out), arithmetic))

    def bypassed(self) -> Iterator[str]:
        """Describe the chosen modules whose parent ran without calling them."""
        for parent in self._called:
            for name, child in parent.named_children():
                own = self._precisions.get(child), self._weights.get(child)
                inherited = self._precisions.get(parent), self._weights.get(parent)
                if own != inherited and self._called.isdisjoint(child.modules()):
                    yield f"{name} of {type(parent).__name__}"

    def _enter(self, module: nn.Module, args: tuple[object, ...]) -> object:
        outer = self._running[-1][1] if self._running else self.default
        arithmetic, restore = self._precisions.get(module, outer), ExitStack()
        if arithmetic is not outer:
            # A gradient is added to others in the arithmetic of the node that gave it. With these
            # nodes between, a module does not round the gradients of the paths around it.
            views = {id(x): x.view_as(x) for x in tensors_in(args) if x.requires_grad}
            args = tuple(mapped(lambda x: views.get(id(x), x), arg) for arg in args)
        self._running.append((module, arithmetic, restore))
        self._called.add(module)
        self._mark(arithmetic)
        for part in module.modules() if module in self._weights else ():
            for name, weight in list(part._parameters.items()):
                if isinstance(weight, nn.Parameter) and weight.ndim > 1:
                    part._parameters[name] = _quantized(part, weight, self._weights[part])
                    restore.callback(part._parameters.__setitem__, name, weight)
        return args

    def _leave(self, module: nn.Module, *_: object) -> None:
        if self._running and self._running[-1][0] is module:
            self._running.pop()[2].close()
            self._mark(self._running[-1][1] if self._running else self.default)

    def _unwind(self) -> None:
        """Do what hooks are not called for after Ctrl-C, or after an error in a step."""
        while self._running:
            self._leave(self._running[-1][0])
        self._end_step()

    def _mark(self, arithmetic: Arithmetic) -> None:
        if arithmetic is not self._node_arithmetics[-1]:
            self._first_nodes.append(torch.autograd._get_sequence_nr())
            self._node_arithmetics.append(arithmetic)

    def _begin_step(self, optimizer: Optimizer, *_: object) -> None:
        self._owners = WeakIdKeyDictionary()
        for group in optimizer.param_groups:
            for parameter in group["params"]:
                state = optimizer.state.get(parameter, {})
                for x in tensors_in([parameter, parameter.grad, *state.values()]):
                    self._owners[x] = self._parameters.get(id(parameter), self.default)
                # PyTorch counts steps in a float32 tensor, which in bf16 would stop at 256.
                for x in tensors_in(state.get("step")):
                    self._owners[x] = None

    def _end_step(self, *_: object) -> None:
        self._owners = None
