"""Matrix products, attention and sums, by the arithmetic's accumulator or matrix unit."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mpemu._arithmetic import Arithmetic
from mpemu._array import wrap
from mpemu._engine.accumulator import Accumulator
from mpemu._engine.conversion import rounded
from mpemu._engine.unit_product import unit_product
from mpemu._engine.units import unit_for
from mpemu._errors import InputError
from mpemu.torch._tensors import FP32, as_tensor, operand


def totals(arithmetic: Arithmetic, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply stacks of matrices, and leave the sums as the unit or the accumulator has them."""
    if a.shape[-1] != b.shape[-2]:
        raise InputError(f"matrices of shapes {a.shape} and {b.shape} cannot be multiplied")
    if arithmetic.matrix_unit:
        return unit_product(unit_for(arithmetic.matrix_unit, arithmetic.format, FP32), a, b)
    return arithmetic._matmul(a, b)


def product(
    arithmetic: Arithmetic,
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray | None = None,
    alpha: float = 1,
    beta: float = 1,
) -> np.ndarray:
    """Return alpha·(a @ b) + beta·c. As in a GPU library, c is added to the unrounded sums."""
    sums, accumulator = totals(arithmetic, a, b), arithmetic._accumulator
    if arithmetic.matrix_unit:
        accumulator = Accumulator(arithmetic._engine, FP32, "recursive", 1, False)
    apply = accumulator.engine.apply
    if alpha != 1:
        sums = apply("multiply", sums, np.array(float(alpha)), members=False)
    if c is not None and beta != 0:
        c = np.broadcast_to(c, sums.shape)
        if beta == 1:
            sums = apply("add", sums, c, members=accumulator.members)
        else:
            sums = apply("fma", np.array(float(beta)), c, sums, members=False)
    return accumulator.finish(sums)


def _addmm(
    ranks: tuple[int, int],
    arithmetic: Arithmetic,
    c: Tensor | None,
    a: Tensor,
    b: Tensor,
    beta: float = 1,
    alpha: float = 1,
) -> Tensor:
    """Multiply vectors, matrices or stacks, which have the numbers of axes in `ranks`."""
    if (a.ndim, b.ndim) != ranks or a.shape[:-2] != b.shape[:-2]:
        raise InputError(f"shapes {tuple(a.shape)} and {tuple(b.shape)} cannot be multiplied")
    shape = a.shape[:-1] + b.shape[1:][-1:]
    if b.ndim == 1:
        a, b, c = torch.atleast_2d(a), b[:, None], None if c is None else c[..., None]
    added = None if c is None else operand(arithmetic, c)
    sums = product(arithmetic, operand(arithmetic, a), operand(arithmetic, b), added, alpha, beta)
    return as_tensor(sums).reshape(shape)


def _mm(ranks: tuple[int, int], arithmetic: Arithmetic, a: Tensor, b: Tensor) -> Tensor:
    return _addmm(ranks, arithmetic, None, a, b)


def _addbmm(arithmetic: Arithmetic, c: Tensor, a: Tensor, b: Tensor, **factors: float) -> Tensor:
    return _addmm((2, 2), arithmetic, c, a.transpose(0, 1).flatten(1), b.flatten(0, 1), **factors)


def _reduce(
    function: Callable[..., object],
    arithmetic: Arithmetic,
    x: Tensor,
    dim: int | Sequence[int] | None = None,
    keepdim: bool = False,
    dtype: torch.dtype | None = None,
) -> Tensor:
    axis = dim if isinstance(dim, int) else tuple(dim or range(x.ndim))
    terms = wrap(arithmetic, operand(arithmetic, x))
    sums = function(terms, axis=axis if x.ndim else None, keepdims=keepdim)
    return as_tensor(np.asarray(sums)).contiguous()


def _scan(
    function: Callable[..., object],
    arithmetic: Arithmetic,
    x: Tensor,
    dim: int,
    dtype: torch.dtype | None = None,
) -> Tensor:
    terms = wrap(arithmetic, operand(arithmetic, torch.atleast_1d(x)))
    return as_tensor(np.asarray(function(terms, axis=dim))).reshape(x.shape).contiguous()


class _Attention:
    """softmax(scale·Q Kᵀ + mask) V, rounded as a flash attention kernel rounds it.

    The scores are not rounded to the format. Only what goes into another product is.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        inputs: tuple[Tensor, Tensor, Tensor],
        is_causal: bool,
        mask: Tensor | None,
        scale: float | None,
    ) -> None:
        self.arithmetic = arithmetic
        self.q, self.k, self.v = (operand(arithmetic, x) for x in inputs)
        *self.heads, rows, width = self.q.shape
        shape = (rows, self.k.shape[-2])
        self.scale = width**-0.5 if scale is None else scale
        self.mask = None if mask is None else mask.expand(*self.heads, *shape)
        self.hidden = torch.ones(shape, dtype=torch.bool).triu(1) if is_causal else None
        # Several heads of Q may share one of K and V.
        self.group = self.q.shape[1] // self.k.shape[1]

    def _times(self, a: np.ndarray, b: np.ndarray) -> Tensor:
        return torch.from_numpy(totals(self.arithmetic, a, b))

    def _rounded(self, x: Tensor) -> np.ndarray:
        return rounded(self.arithmetic._engine, x.numpy())

    def _scores(self, batch: int, head: int) -> Tensor:
        keys = self.k[batch, head // self.group]
        scores = self._times(self.q[batch, head], keys.T).mul_(self.scale)
        if self.mask is not None:
            scores += torch.from_numpy(operand(self.arithmetic, self.mask[batch, head]))
        return scores if self.hidden is None else scores.masked_fill_(self.hidden, -torch.inf)

    def forward(self) -> tuple[Tensor, Tensor]:
        """Return the output, and the logarithm of each row's sum of exponentials."""
        batches, heads, rows, _ = self.q.shape
        out = torch.empty(batches, rows, heads, self.v.shape[-1], dtype=torch.float32)
        out, logs = out.transpose(1, 2), out.new_empty(batches, heads, rows)
        for batch, head in np.ndindex(batches, heads):
            scores = self._scores(batch, head)
            # A row that is masked throughout gives zeros. Any other sums to at least 1.
            largest = scores.amax(-1, keepdim=True).nan_to_num(torch.nan, torch.inf, 0)
            sums = scores.sub_(largest).exp_().sum(-1, keepdim=True).clamp(min=1)
            values = self._times(self._rounded(scores), self.v[batch, head // self.group])
            out[batch, head] = torch.from_numpy(self._rounded(values / sums))
            logs[batch, head] = (largest + sums.log())[:, 0]
        return out, logs

    def backward(self, gradient: Tensor, out: Tensor, logs: Tensor) -> tuple[Tensor, ...]:
        """Return the gradients of Q, K and V."""
        g, o = operand(self.arithmetic, gradient), operand(self.arithmetic, out)
        dq, dk, dv = (torch.zeros(x.shape, dtype=torch.float64) for x in (self.q, self.k, self.v))
        for own in np.ndindex(*self.heads):
            shared = own[0], own[1] // self.group
            weights = self._scores(*own).sub_(logs[own][:, None]).exp_()
            dv[shared] += self._times(self._rounded(weights).T, g[own])
            mean = (torch.from_numpy(g[own]) * torch.from_numpy(o[own])).sum(-1, keepdim=True)
            ds = self._rounded(self._times(g[own], self.v[shared].T).sub_(mean).mul_(weights))
            dq[own] = self._times(ds, self.k[shared]) * self.scale
            dk[shared] += self._times(ds.T, self.q[own]) * self.scale
        return tuple(as_tensor(self._rounded(x)) for x in (dq, dk, dv))


# With dropout, PyTorch composes attention of other operations, so dropout_p is 0 in these two.
def _attention(
    arithmetic: Arithmetic,
    q: Tensor,
    k: Tensor,
    v: Tensor,
    dropout_p: float = 0,
    is_causal: bool = False,
    attn_mask: Tensor | None = None,
    scale: float | None = None,
) -> tuple[Tensor, Tensor]:
    return _Attention(arithmetic, (q, k, v), is_causal, attn_mask, scale).forward()


def _attention_backward(
    arithmetic: Arithmetic,
    gradient: Tensor,
    q: Tensor,
    k: Tensor,
    v: Tensor,
    out: Tensor,
    logs: Tensor,
    dropout_p: float,
    is_causal: bool,
    attn_mask: Tensor | None = None,
    scale: float | None = None,
) -> tuple[Tensor, ...]:
    attention = _Attention(arithmetic, (q, k, v), is_causal, attn_mask, scale)
    return attention.backward(gradient, out, logs)


_RANKS = {"dot": (1, 1), "vdot": (1, 1), "mv": (2, 1), "mm": (2, 2), "bmm": (3, 3)}

PRODUCTS: dict[str, Callable[..., object]] = {
    **{name: partial(_mm, ranks) for name, ranks in _RANKS.items()},
    "addmv": partial(_addmm, (2, 1)),
    "addmm": partial(_addmm, (2, 2)),
    "baddbmm": partial(_addmm, (3, 3)),
    "addbmm": _addbmm,
    **{f.__name__: partial(_reduce, f) for f in (np.sum, np.nansum, np.mean, np.prod)},
    **{f.__name__: partial(_scan, f) for f in (np.cumsum, np.cumprod)},
    "trace": lambda arithmetic, x: _reduce(np.sum, arithmetic, x.diagonal()),
    "_scaled_dot_product_flash_attention_for_cpu": _attention,
    "_scaled_dot_product_flash_attention_for_cpu_backward": _attention_backward,
}
