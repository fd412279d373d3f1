"""How each of PyTorch's operations is emulated."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import torch
from torch._C import DispatchKey
from torch._ops import OpOverload

from mpemu.torch._convolution import CONVOLUTIONS
from mpemu.torch._elementwise import ELEMENTWISE
from mpemu.torch._products import PRODUCTS

_HANDLERS = ELEMENTWISE | PRODUCTS | CONVOLUTIONS


class Kind(Enum):
    INERT = auto()
    """Makes no new values, so it runs as it is."""
    COPY = auto()
    """Copies values or draws random ones. It runs in float32, and its results are rounded."""
    CONSTANT = auto()
    """Makes values of Python numbers, in float64. They are then rounded."""
    FUSED = auto()
    """Runs in float64 on rounded operands, and its results are rounded."""
    UNKNOWN = auto()


def _names(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


# Names are matched whole, without the underscore that ends an in-place variant.
_KINDS = {
    Kind.INERT: _names(r"""
        (new_)?empty(_like|_strided|_permuted)? _local_scalar_dense _unsafe_view unsafe_split\w*
        _assert_\w+ is_\w+ _has_same_storage_numel _fused_sdp_choice set resize(_as)? sym_\w+
        _efficientzerotensor _linalg_check_errors
    """),
    Kind.COPY: _names(r"""
        clone copy _to_copy \w+_copy cat _?stack block_diag repeat flip roll rot90 tril triu
        diag_embed embedding (_unsafe_)?index index_select gather take masked_select
        masked_scatter(_backward)? (select|slice|diagonal|as_strided)_(scatter|backward)
        (reflection|replication)_pad\dd pixel_(un)?shuffle (native_)?channel_shuffle im2col
        max_unpool\dd _pack_padded_sequence (new_)?zeros?(_like)? rand(n|int|perm|om)?(_like)?
        bernoulli uniform normal log_normal exponential cauchy geometric poisson multinomial
    """),
    Kind.CONSTANT: _names(r"""
        (new_)?(ones|full)(_like)? fill scalar_tensor eye arange linspace logspace \w+_window
    """),
    Kind.FUSED: _names(r"""
        _(safe_|log_|masked_)?softmax(_backward(_data)?)? logsumexp _?logcumsumexp
        native_(layer|group|batch)_norm(_backward)? _native_batch_norm_legit(_no_training)?
        _weight_norm_interface(_backward)? (linalg_vector_)?norm (embedding_)?renorm dist
        _[cp]dist_(for|back)ward (var|std)(_mean)? addr linalg_cross floor_divide
        (elu|glu|gelu|mish|silu|hard\w+|leaky_relu|soft(plus|shrink)|_prelu_kernel)(_backward)?
        log_sigmoid_(for|back)ward native_dropout(_backward)?
        (mse|smooth_l1|huber|soft_margin|multi_margin|multilabel_margin|nll|_ctc)_loss\w*
        binary_cross_entropy\w* _?(adaptive_|fractional_)?(avg|max)_pool\dd\w* _?upsample_\w+
        grid_sampler_\dd(_backward)? affine_grid_generator constant_pad_nd col2im unfold_backward
        (reflection|replication)_pad\dd_backward embedding_dense_backward _embedding_bag\w*
        (_unsafe_|_)?index_(put(_impl)?|add|fill|reduce) put scatter(_add|_reduce)? masked_fill
        a?(min|max) aminmax arg(min|max) _?cum(min|max)(_helper)? sort topk kthvalue mode
        (nan)?median all any equal allclose isin (count_)?nonzero searchsorted bucketize where
        _?unique\w* histc bincount _fused_(adamw?|sgd|adagrad)
    """),
}
# PyTorch builds these of other operations, which are emulated in turn.
_COMPOSED = _names(r"_foreach_\w+ _trilinear _euclidean_dist")
# What these return after their first result is kept for the backward pass, and stays in float32.
_WITH_STATISTICS = _names(r"""
    _?native_(layer|group|batch)_norm(_legit\w*)? nll_loss(2d)?_forward
""")
STATISTICS = {"mean", "rstd", "save_mean", "save_invstd", "total_weight"}
# As in PyTorch's own bfloat16, these round a Python number to the format.
_ROUNDING_NUMBERS = _names("eq ne lt le gt ge remainder fmod")


@dataclass(frozen=True)
class Operation:
    """What the mode needs to know of an operation.

    Attributes
    ----------
    names, written, outs
        The names of its arguments, of those that it writes to, and of those like ``out=``.
    handler
        mpemu's own version, if there is one.
    composite
        The key of the kernel that builds it of other operations, if that kernel is to be used.
    """

    name: str
    kind: Kind
    names: tuple[str, ...]
    written: tuple[str, ...]
    outs: tuple[str, ...]
    handler: Callable[..., object] | None
    composite: DispatchKey | None
    has_statistics: bool
    rounds_numbers: bool


def _kind(function: OpOverload, name: str) -> Kind:
    if function.is_view or torch.Tag.inplace_view in function.tags:
        return Kind.INERT
    if function.namespace != "aten":
        return Kind.INERT if function.namespace in ("profiler", "prim") else Kind.UNKNOWN
    for kind, names in _KINDS.items():
        if names.fullmatch(name):
            return kind
    variants = getattr(torch.ops.aten, name, function.overloadpacket)
    tags = {tag for each in variants.overloads() for tag in getattr(variants, each).tags}
    return Kind.FUSED if torch.Tag.pointwise in tags or name in _HANDLERS else Kind.UNKNOWN


def _composite(function: OpOverload, name: str) -> DispatchKey | None:
    if not torch._C._dispatch_has_kernel(function.name()):
        return None
    has_kernel = function.has_kernel_for_dispatch_key
    if _COMPOSED.fullmatch(name):
        keys = (
            DispatchKey.CompositeExplicitAutograd,
            DispatchKey.CompositeExplicitAutogradNonFunctional,
        )
        return next(filter(has_kernel, keys), None)
    # Autograd takes these apart before the mode sees them, except under inference_mode.
    if has_kernel(DispatchKey.CompositeImplicitAutograd) and not has_kernel(DispatchKey.CPU):
        return DispatchKey.CompositeImplicitAutograd
    return None


@cache
def describe(function: OpOverload) -> Operation:
    name, arguments = function.overloadpacket.__name__, function._schema.arguments
    name = name if name.endswith("__") else name.removesuffix("_")
    written = [a.name for a in arguments if a.alias_info and a.alias_info.is_write]
    return Operation(
        name,
        _kind(function, name),
        tuple(a.name for a in arguments),
        tuple(written),
        tuple(a.name for a in arguments if a.is_out),
        _HANDLERS.get(name) if function.namespace == "aten" else None,
        _composite(function, name),
        bool(_WITH_STATISTICS.fullmatch(name)),
        bool(_ROUNDING_NUMBERS.fullmatch(name)),
    )
