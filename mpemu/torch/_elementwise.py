"""Element-wise operations whose exact result is rounded once."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from mpemu._arithmetic import Arithmetic
from mpemu._engine.functions import apply_function
from mpemu._format_names import get_format
from mpemu.torch._tensors import as_tensor, memory_order, operand, result

Operand: TypeAlias = Tensor | float

_PYTORCH_FORMATS = (get_format("bf16"), get_format("fp16"))
_FUNCTIONS = {
    **{name: name for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: name for name in ("erf", "erfc", "lgamma", "hypot")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "pow": "power",
}


def _each(formula: Callable[..., np.ndarray], arithmetic: Arithmetic, *given: Operand) -> Tensor:
    """Apply `formula` to the rounded operands, laying out the result as PyTorch would."""
    tensors = torch.broadcast_tensors(*(x for x in given if isinstance(x, Tensor)))
    order = memory_order(next((x for x in tensors if 0 not in x.stride()), tensors[0]))
    arrays = (operand(arithmetic, x) for x in given)
    aligned = (x[(None,) * (len(order) - x.ndim) + (...,)].transpose(order) for x in arrays)
    return as_tensor(formula(*aligned).transpose(np.argsort(order)))


def _basic(name: str, arithmetic: Arithmetic, *operands: Operand) -> Tensor:
    return _each(partial(arithmetic._engine.apply, name), arithmetic, *operands)


def _function(name: str, arithmetic: Arithmetic, *operands: Operand) -> Tensor:
    if name == "power" and not isinstance(operands[1], Tensor) and operands[1] == 2:
        return _each(lambda x: arithmetic._engine.apply("multiply", x, x), arithmetic, operands[0])
    return _each(partial(apply_function, arithmetic._engine, name), arithmetic, *operands)


def _add(sign: int, arithmetic: Arithmetic, x: Operand, y: Operand, alpha: float = 1) -> Tensor:
    if alpha == 1:
        return _basic("add" if sign > 0 else "subtract", arithmetic, x, y)
    factor, apply = np.array(sign * float(alpha)), arithmetic._engine.apply
    return _each(lambda x, y: apply("fma", factor, y, x, members=False), arithmetic, x, y)


def _scale(
    name: str, arithmetic: Arithmetic, x: Operand, y: Operand, rounding_mode: str | None = None
) -> Tensor | None:
    """Multiply or divide. As in PyTorch, a Python number `y` is not rounded to the format."""
    if rounding_mode:
        return None
    if isinstance(y, Tensor):
        return _basic(name, arithmetic, x, y)
    if arithmetic.rounding == "nearest" and arithmetic.format in _PYTORCH_FORMATS:
        # PyTorch's own types scale in float32, and their bits are kept. If y is a number of the
        # format, float32 has the 2t + 2 bits that make the first rounding harmless.
        return result(arithmetic, getattr(torch, name)(as_tensor(operand(arithmetic, x)), y))
    number, apply = np.array(float(y)), arithmetic._engine.apply
    return _each(lambda x: apply(name, x, number, members=False), arithmetic, x)


def _reciprocal(arithmetic: Arithmetic, x: Tensor) -> Tensor:
    return _each(partial(arithmetic._engine.apply, "divide", np.array(1.0)), arithmetic, x)


# Each takes an arithmetic and the operation's arguments. None leaves the operation to float64.
ELEMENTWISE: dict[str, Callable[..., Tensor | None]] = {
    "add": partial(_add, 1),
    "sub": partial(_add, -1),
    "rsub": lambda arithmetic, x, y, alpha=1: _add(-1, arithmetic, y, x, alpha),
    "mul": partial(_scale, "multiply"),
    "div": partial(_scale, "divide"),
    "reciprocal": _reciprocal,
    "sqrt": partial(_basic, "sqrt"),
    **{name: partial(_function, ours) for name, ours in _FUNCTIONS.items()},
}
