"""Single operations under `mpemu.torch.emulate`, against PyTorch's own types, MPFR and float64."""

import subprocess
import sys

import gmpy2
import numpy as np
import pytest

import mpemu

torch = pytest.importorskip("torch")
F, emulate = torch.nn.functional, mpemu.torch.emulate
pytestmark = pytest.mark.filterwarnings("error::mpemu.torch.NotEmulatedWarning")

WIDE_SUMS = mpemu.Arithmetic("bf16", accumulate="fp32")


@pytest.fixture(autouse=True)
def _seeded():
    torch.set_num_threads(1)
    torch.manual_seed(0)


def bf16(*shape):
    return torch.randn(shape).bfloat16().float()


def whole(*shape):
    """Integers whose sums of products are exact in fp32, and too long for bf16."""
    return torch.randint(-60, 60, shape).float().requires_grad_()


def assert_same_bits(ours, theirs):
    assert ours.dtype == torch.float32 or ours.dtype == theirs.dtype
    torch.testing.assert_close(ours.double(), theirs.double(), rtol=0, atol=0, equal_nan=True)
    assert torch.equal(ours.signbit() & (ours == 0), theirs.signbit() & (theirs == 0))


ELEMENTWISE = """
    x+y x-y x*y x/y -x abs(x) x.sqrt() 1/x x**2 x.exp() x.expm1() x.log() x.log1p() x.log2() x.sin()
    x.cos() x.tanh() x.atan() x.floor() x.round() x.relu() x.maximum(y) x<y x.where(x>y,y)
    x+0.1 0.9-x x*0.9 x*1.1 x/0.3 x/3 x>=0.7 x.clone().mul_(y) torch.sub(x,y,out=x.new_empty(0))
    x.clone().clamp_(-0.3,0.7) torch.neg(x,out=x.new_empty(0)) x*(y>0) x[:9,None]+y[:5]
"""


@pytest.mark.parametrize("formula", ELEMENTWISE.split())
def test_elementwise_operations_have_the_bits_of_bfloat16(formula):
    every = torch.arange(-(2**15), 2**15, 13, dtype=torch.int16).view(torch.bfloat16)
    x = torch.cat([every, bf16(3000).bfloat16()])
    y = torch.cat([every[torch.randperm(len(every))], bf16(3000).bfloat16()])
    wide = {"torch": torch, "x": x.float(), "y": y.float()}
    with emulate("bf16"):
        ours = eval(formula, wide)
    assert_same_bits(ours, eval(formula, {"torch": torch, "x": x, "y": y}))


@pytest.mark.parametrize("mode", ["nearest", "up", "zero"])
def test_results_are_not_rounded_through_float32(mode):
    arithmetic = mpemu.Arithmetic(mpemu.Format(22, 127), mode)
    x, y = (torch.tensor(mpemu.chop(torch.rand(300) + 0.5, arithmetic)).float() for _ in "xy")
    with emulate(arithmetic):
        ours = [x * y, x / y, x + y * 2.0**-70, x * 0.9, x.sub(y, alpha=0.1), x.exp(), x**y]
    rounding = {"nearest": gmpy2.RoundToNearest, "up": gmpy2.RoundUp, "zero": gmpy2.RoundToZero}
    tiny, factor, alpha = map(gmpy2.mpfr, (2.0**-70, 0.9, -0.1))
    pairs = [(gmpy2.mpfr(a), gmpy2.mpfr(b)) for a, b in zip(x.tolist(), y.tolist(), strict=True)]
    with gmpy2.context(precision=22, round=rounding[mode]):
        exact = [
            [a * b, a / b, a + b * tiny, a * factor, gmpy2.fma(alpha, b, a), gmpy2.exp(a), a**b]
            for a, b in pairs
        ]
    assert torch.stack(ours, 1).tolist() == exact


def test_constants_and_casts_are_rounded_once():
    above_a_tie = 1 + 2**-8 + 2**-40
    with emulate("bf16"):
        made = [
            torch.full((1,), above_a_tie),
            torch.empty(1).fill_(above_a_tie),
            torch.tensor([above_a_tie], dtype=torch.float64).float(),
            torch.tensor([2**40 + 2**32 + 1]) / 2**40,
        ]
    assert torch.cat(made).tolist() == [1 + 2**-7] * 4


def test_views_alias_and_results_keep_their_layout():
    x = torch.zeros(2, 3)
    with emulate("bf16"):
        x[:, 1] += 0.1
        layouts = {y.stride() for y in (x.T + x.T, x.T * 3, x.T.sigmoid(), x.T.clone())}
    assert x.tolist() == [[0, 0.10009765625, 0]] * 2
    assert layouts == {(1, 3)}


@pytest.mark.parametrize(
    "arithmetic",
    [mpemu.Arithmetic("bf16"), WIDE_SUMS, mpemu.Arithmetic("e4m3", matrix_unit="h100")],
)
def test_products_and_sums_are_those_of_arrays(arithmetic):
    def results(a, b):
        return (
            a @ b,
            a[0] @ b[0],
            a[0] @ b[0, :, 0],
            a[0, 0] @ a[0, 1],
            a.sum(2),
            a.mean(),
            a.cumsum(2),
        )

    a, b = torch.randn(2, 3, 70), torch.randn(2, 70, 5)
    with emulate(arithmetic):
        ours = results(a, b)
    for got, expected in zip(ours, results(arithmetic.array(a), arithmetic.array(b)), strict=True):
        assert np.array_equal(got.numpy(), np.asarray(expected))


def test_a_bias_is_added_before_the_sum_is_rounded():
    a, b, c = whole(4, 9), whole(9, 5), whole(5)
    calls = [
        lambda: F.linear(a, b.T, c),
        lambda: torch.addmm(c, a, b, alpha=3, beta=-2),
        lambda: F.bilinear(a, torch.ones(4, 1), b.T[..., None]),
        lambda: torch.addmv(c, b.T, a[0]),
        lambda: torch.baddbmm(c, a.expand(2, 4, 9), b.expand(2, 9, 5)),
        lambda: torch.addbmm(c, a.expand(2, 4, 9), b.expand(2, 9, 5)),
    ]
    for call in calls:
        with emulate(WIDE_SUMS):
            ours = call()
        assert torch.equal(ours, call().bfloat16().float())


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_convolutions_round_each_sum_once(axes, transposed):
    rng = np.random.default_rng(axes)
    for _ in range(8):
        kernel, stride, dilation, padding = rng.integers(1, 4, (4, axes)).tolist()
        groups = int(rng.integers(1, 4))
        extra = [int(rng.integers(s)) if transposed else 0 for s in stride]
        x = whole(2, 2 * groups, *rng.integers(7, 10, axes))
        w = whole(2 * groups, 3, *kernel) if transposed else whole(3 * groups, 2, *kernel)
        inputs = x, w, whole(3 * groups)
        options = stride, [p - 1 for p in padding], dilation, transposed, extra, groups
        exact = torch.convolution(*(t.double() for t in inputs), *options)
        g = whole(*exact.shape)
        with emulate(WIDE_SUMS):
            y = torch.convolution(*inputs, *options)
            ours = y, *torch.autograd.grad(y, inputs, g)
        for got, expected in zip(
            ours, (exact, *torch.autograd.grad(exact, inputs, g)), strict=True
        ):
            assert torch.equal(got, expected.bfloat16().float())


def test_convolutions_and_attention_use_the_matrix_unit():
    x = torch.tensor([16, 2**-5, -16.0])
    w = torch.tensor([16, 2**-4, 16.0])
    for unit, expected in (("b200", 2**-9), ("h100", 0)):
        with emulate(mpemu.Arithmetic("e4m3", matrix_unit=unit)):
            assert F.conv1d(x.view(1, 1, 3), w.view(1, 1, 3)) == expected
            assert F.conv_transpose1d(x.view(1, 3, 1), w.view(3, 1, 1)) == expected
            keys, values = torch.stack([w, 0 * w]), torch.eye(2, 3)
            inputs = (t.view(1, 1, -1, 3) for t in (x, keys, values))
            out = F.scaled_dot_product_attention(*inputs, scale=2.0**14)
        assert out[0, 0, 0, 0] == (1 if expected else 0.5)


@pytest.mark.parametrize("masking", ["none", "causal", "mask"])
def test_attention_is_right_to_the_precision_of_the_format(masking):
    inputs = [
        torch.randn(2, heads, n, 8, requires_grad=True) for heads, n in ((4, 5), (2, 7), (2, 7))
    ]
    mask = torch.rand(5, 7) < 0.6
    mask[1] = False
    options = {"is_causal": masking == "causal", "attn_mask": mask if masking == "mask" else None}
    g = torch.randn(2, 4, 5, 8)

    def run():
        out = F.scaled_dot_product_attention(*inputs, enable_gqa=True, **options)
        return out, *torch.autograd.grad(out, inputs, g)

    with emulate(mpemu.Arithmetic("fp16", accumulate="fp32")):
        ours = run()
    for got, expected in zip(ours, run(), strict=True):
        assert torch.equal(got, got.half().float())
        assert (got - expected).norm() < 4 * 2**-11 * expected.norm()


@pytest.mark.parametrize(
    "fused",
    [F.gelu, torch.sigmoid, torch.var, lambda x: x.softmax(1), lambda x: F.layer_norm(x, [50])],
)
def test_fused_operations_are_rounded_once(fused):
    x = torch.randn(40, 50)
    with emulate("bf16"):
        ours = fused(x)
    assert np.array_equal(ours.numpy(), mpemu.chop(fused(x.bfloat16().double()), "bf16"))


def test_a_loss_may_average_more_terms_than_the_format_can_count():
    logits = torch.zeros(512, 2, requires_grad=True)
    with emulate("e4m3"):
        loss = F.nll_loss(logits - 1, torch.zeros(512, dtype=torch.long))
        loss.backward()
    assert loss == 1
    assert logits.grad[0].tolist() == [-(2**-9), 0]


def test_what_is_not_emulated_is_named():
    x = torch.rand(3, 3)
    with (
        pytest.warns(mpemu.torch.NotEmulatedWarning, match="linalg_inv") as caught,
        emulate("bf16"),
    ):
        inverses = [torch.linalg.inv(x) for _ in range(2)]
    assert len(caught) == 1
    assert torch.equal(inverses[0], torch.linalg.inv(x.bfloat16().float()).bfloat16().float())
    for call, words in (
        (torch.fft.rfft, "_fft_r2c"),
        (lambda x: x.double() * 2, "mul.Tensor ran in torch.float64"),
        (x.to_sparse().mm, "only dense tensors"),
    ):
        with pytest.raises(mpemu.MpemuError, match=words), emulate("bf16", strict=True):
            call(x)


def test_bad_input_is_refused():
    with pytest.raises(mpemu.InputError, match="float32 tensors cannot hold fp64"):
        emulate("fp64")
    with pytest.raises(mpemu.InputError, match="cannot be multiplied"), emulate("bf16"):
        torch.ones(2, 3) @ torch.ones(2, 3)
    with pytest.raises(RuntimeError, match="channels"), emulate("bf16"):
        F.conv1d(torch.ones(1, 2, 5), torch.ones(1, 3, 2))
    assert torch.backends.mha.get_fastpath_enabled()
    assert torch.backends.mkldnn.enabled


def test_the_innermost_block_decides():
    x = torch.tensor(1.0)
    with emulate("bf16"):
        with emulate("fp16"):
            inner = (x / 3).clone()
        outer = x / 3
    assert (inner.item(), outer.item()) == (0.333251953125, 0.333984375)


def test_pytorch_is_imported_only_on_use():
    code = "import sys, mpemu; sys.modules.setdefault('torch'); mpemu.torch"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "mpemu.torch needs PyTorch: pip install 'mpemu[torch]'" in done.stderr
