"""PyTorch models under `mpemu.torch.emulate`, against the same models in plain float32."""

from collections.abc import Iterator

import mpemu
from benchmarks.measure import Row, agree, seconds

TOKENS = 512


def _layer(width: int, heads: int) -> Row:
    # Imported here so that the other benchmarks run without PyTorch.
    import torch

    torch.set_num_threads(mpemu.get_num_threads())
    torch.manual_seed(0)
    arithmetic = mpemu.Arithmetic("bf16", accumulate="fp32")
    layer = torch.nn.TransformerEncoderLayer(width, heads, 4 * width, batch_first=True).eval()
    x = torch.randn(1, TOKENS, width)

    def emulated() -> torch.Tensor:
        with mpemu.torch.emulate(arithmetic):
            return layer(x)

    work = f"transformer layer of width {width} on {TOKENS} tokens, bf16 accumulated in fp32"
    with torch.no_grad():
        agree(work, emulated().numpy(), layer(x).numpy(), 4 * arithmetic.u)
        ours, theirs = seconds(emulated, lambda: layer(x))
    return Row(work, "float32", 1e3 * ours, 1e3 * theirs, "ms", at_most=8)


def transformer() -> Iterator[Row]:
    for width, heads in ((128, 4), (256, 4), (768, 12)):
        yield _layer(width, heads)


BENCHMARKS = (transformer,)
