"""Tensors as the float64 arrays that the engines take, and back."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from mpemu._arithmetic import Arithmetic, get_arithmetic
from mpemu._engine.conversion import rounded
from mpemu._engine.storage import DOUBLE
from mpemu._errors import InputError
from mpemu._format_names import get_format
from mpemu._types import ArithmeticLike

FP32 = get_format("fp32")


def held_by_float32(spec: ArithmeticLike) -> Arithmetic:
    """Return the arithmetic of `spec`, or raise if float32 tensors cannot carry it."""
    arithmetic = get_arithmetic(spec)
    if not arithmetic.format._within(FP32):
        raise InputError(
            f"float32 tensors cannot hold {arithmetic.format.name}: it needs t <= 24 and a range "
            f"within fp32's"
        )
    if arithmetic.accumulate and not arithmetic.accumulate._within(DOUBLE.widest):
        raise InputError(f"tensors accumulate in at most fp64, not {arithmetic.accumulate.name}")
    return arithmetic


def tensors_in(value: object) -> Iterator[Tensor]:
    """Yield the tensors among an operation's arguments or results."""
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from tensors_in(item)


def mapped(function: Callable[[Tensor], Tensor], value: object) -> object:
    """Apply `function` to each of `tensors_in`."""
    if type(value) is list or type(value) is tuple:
        return type(value)(mapped(function, item) for item in value)
    return function(value) if isinstance(value, Tensor) else value


def memory_order(x: Tensor) -> list[int]:
    """Return the axes, from the longest stride to the shortest."""
    axes = list(range(x.ndim))
    return (
        axes if x.is_contiguous() or 0 in x.stride() else sorted(axes, key=lambda i: -x.stride(i))
    )


def operand(arithmetic: Arithmetic, x: Tensor | float) -> np.ndarray:
    """Round an operand into a float64 array. Its axes keep their order in memory."""
    engine = arithmetic._engine_without_flips
    if not isinstance(x, Tensor):
        return rounded(engine, x)
    if x.is_floating_point() and x.itemsize < 4:
        x = x.float()
    order = memory_order(x)
    return rounded(engine, x.numpy(force=True).transpose(order)).transpose(np.argsort(order))


def result(arithmetic: Arithmetic, x: Tensor) -> Tensor:
    """Round a result that PyTorch computed into a float32 tensor of the same layout."""
    order = memory_order(x)
    values = rounded(arithmetic._engine, x.numpy(force=True).transpose(order))
    return as_tensor(values.transpose(np.argsort(order)))


def as_tensor(values: np.ndarray) -> Tensor:
    """Copy values to float32, in storage that PyTorch owns and so can resize."""
    return torch.from_numpy(np.asarray(values)).float()
