"""Rounding a tensor, with a straight-through gradient."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import FunctionCtx

from mpemu._arithmetic import chop, get_arithmetic
from mpemu._errors import InputError, UnsupportedError
from mpemu._mx import quantize_mx, quantize_nvfp4
from mpemu._types import ArithmeticLike

Rounder = Callable[[np.ndarray], object]


def _rounder(
    spec: ArithmeticLike | None, axis: int, scaling: str, seed: int | None
) -> Rounder | None:
    if spec is None:
        return None
    name, _, mode = spec.strip().lower().partition(":") if isinstance(spec, str) else ("", "", "")
    mode = mode or "nearest"
    if name == "nvfp4":
        return partial(quantize_nvfp4, rounding=mode, axis=axis, seed=seed)
    if name.startswith("mx"):
        return partial(
            quantize_mx, format=name, rounding=mode, axis=axis, scaling=scaling, seed=seed
        )
    return partial(chop, format=get_arithmetic(spec), seed=seed)


class _StraightThrough(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: FunctionCtx, x: Tensor, rounder: Rounder | None, back: Rounder | None
    ) -> Tensor:
        ctx.back = back
        # An enclosing `emulate` must not round the result again.
        with torch._C._DisableTorchDispatch():
            if rounder is None:
                return x.clone()
            given = (x.float() if x.itemsize < 4 else x).numpy(force=True)
            values = torch.from_numpy(np.asarray(rounder(given)))
            out = torch.empty_like(x).copy_(values)
            if not (out.eq(values) | values.isnan()).all():
                raise InputError(f"{x.dtype} cannot hold the rounded values; use a wider tensor")
            return out

    @staticmethod
    def backward(ctx: FunctionCtx, gradient: Tensor) -> tuple[Tensor, None, None]:
        if ctx.back is not None:
            gradient = _StraightThrough.apply(gradient, ctx.back, None)
        return gradient, None, None


def quantize(
    x: Tensor,
    format: ArithmeticLike | None,
    *,
    backward: ArithmeticLike | None = None,
    axis: int = -1,
    scaling: str = "floor",
    seed: int | None = None,
) -> Tensor:
    """Round `x` into a tensor of its own type. The gradient passes straight through.

    Parameters
    ----------
    format
        An arithmetic, a format of `quantize_mx`, or ``"nvfp4"``. A name may bring a mode, as in
        ``"mxfp4:stochastic"``. None leaves the values as they are.
    backward
        Rounds the gradient in the same way.
    axis, scaling
        For block formats, as in `quantize_mx`.
    seed
        Makes this call's draws repeatable. For new draws in each call of a repeatable run, give a
        seeded `Arithmetic` as the format.
    """
    if not isinstance(x, Tensor) or not x.is_floating_point():
        kind = x.dtype if isinstance(x, Tensor) else type(x).__name__
        raise UnsupportedError(f"quantize takes a tensor of real floats, not {kind}")
    if x.device.type != "cpu":
        raise InputError(f"the tensor is on {x.device}; move it with .cpu() first")
    forth = _rounder(format, axis, scaling, seed)
    back = _rounder(backward, axis, scaling, None if seed is None else seed + 1)
    if back is not None:
        # A bad format should fail here, and not in the backward pass.
        back(np.empty((0,) * x.ndim))
    return _StraightThrough.apply(x, forth, back)
