"""Whole networks, their optimisers, the formats of single modules, and `quantize`."""

from contextlib import nullcontext
from copy import deepcopy

import numpy as np
import pytest

import mpemu

torch = pytest.importorskip("torch")
nn, F = torch.nn, torch.nn.functional
emulate, quantize = mpemu.torch.emulate, mpemu.torch.quantize
pytestmark = pytest.mark.filterwarnings("error::mpemu.torch.NotEmulatedWarning")


@pytest.fixture(autouse=True)
def _seeded():
    torch.set_num_threads(1)
    torch.manual_seed(0)


def is_bf16(x):
    return x.dtype == torch.float32 and torch.equal(x, x.bfloat16().float())


class Recurrent(nn.LSTM):
    def forward(self, x):
        return super().forward(x)[0]


def convolutional():
    layers = [nn.Conv2d(3, 4, 3, padding=1), nn.BatchNorm2d(4), nn.ReLU(inplace=True)]
    layers += [nn.MaxPool2d(2), nn.Conv2d(4, 6, 3, groups=2), nn.GroupNorm(2, 6), nn.SiLU()]
    layers += [nn.AvgPool2d(2, 1), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Dropout(0.2)]
    return nn.Sequential(*layers, nn.Linear(6, 5)), torch.randn(4, 3, 10, 10)


def transformer():
    layer = nn.TransformerEncoderLayer(16, 2, 32, activation="gelu", batch_first=True)
    model = nn.Sequential(nn.Embedding(20, 16), layer, nn.Flatten(), nn.Linear(96, 5))
    return model, torch.randint(20, (4, 6))


def recurrent():
    layers = Recurrent(3, 8, batch_first=True), nn.RMSNorm(8), nn.Flatten(), nn.Linear(48, 5)
    return nn.Sequential(*layers), torch.randn(4, 6, 3)


def both_ways(model, x, mode):
    """Return the output of each layer, the loss, the gradients and the buffers that changed."""
    model, outputs = deepcopy(model), []
    for module in model:
        module.register_forward_hook(lambda _, args, out: outputs.append(out))
    torch.manual_seed(1)
    with mode:
        loss = F.cross_entropy(model(x), torch.arange(4))
        loss.backward()
    buffers = [b for b in model.buffers() if b.is_floating_point() and model.training]
    return [*outputs, loss, *(p.grad for p in model.parameters()), *buffers]


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("network", [convolutional, transformer, recurrent])
def test_networks_run_both_ways_in_the_format(network, training):
    model, x = network()
    model.train(training)
    for arithmetic in ("bf16", mpemu.Arithmetic("bf16:stochastic", accumulate="fp32", seed=0)):
        assert all(map(is_bf16, both_ways(model, x, emulate(arithmetic))))
    ours, plain = both_ways(model, x, emulate("fp32")), both_ways(model, x, nullcontext())
    torch.testing.assert_close(ours, plain)


@pytest.mark.parametrize("network", [convolutional, transformer, recurrent])
def test_inference_gives_the_bits_of_a_pass_with_gradients(network):
    model, x = network()
    outputs = []
    for context in (nullcontext, torch.no_grad, torch.inference_mode):
        with emulate("bf16"), context():
            outputs.append(model.eval()(x).tolist())
    assert outputs[0] == outputs[1] == outputs[2]


def trained(optimiser, mode, **options):
    torch.manual_seed(0)
    model, x = nn.Sequential(nn.Linear(4, 6), nn.Tanh(), nn.Linear(6, 2)), torch.randn(8, 4)
    steps = getattr(torch.optim, optimiser)(model.parameters(), lr=0.01, **options)
    with mode(model):
        for _ in range(3):
            steps.zero_grad()
            model(x).square().mean().backward()
            nn.utils.clip_grad_norm_(model.parameters(), 0.1, foreach=options.get("foreach"))
            steps.step()
    states = [[v for k, v in steps.state[p].items() if k != "step"] for p in model.parameters()]
    return [[p, *state] for p, state in zip(model.parameters(), states, strict=True)]


@pytest.mark.parametrize("optimiser", ["SGD", "AdamW", "RMSprop"])
def test_optimiser_steps_are_rounded(optimiser):
    variants = [{"foreach": False}, {"foreach": True}] + [{"fused": True}] * (
        optimiser != "RMSprop"
    )
    for options in variants:
        options |= {"momentum": 0.9} if optimiser == "SGD" else {}
        ours = trained(optimiser, lambda _: emulate("bf16"), **options)
        assert all(is_bf16(x) for tensors in ours for x in tensors)
        ours = trained(optimiser, lambda _: emulate("fp32"), **options)
        torch.testing.assert_close(ours, trained(optimiser, nullcontext, **options))


@pytest.mark.parametrize("foreach", [False, True])
def test_steps_are_counted_exactly(foreach):
    p = nn.Parameter(torch.ones(2))
    p.grad, adam = torch.ones(2), torch.optim.Adam([p], foreach=foreach)
    with emulate("e5m2"):
        for _ in range(11):
            adam.step()
    assert adam.state[p]["step"] == 11


@pytest.mark.parametrize("foreach", [False, True])
def test_a_module_is_updated_in_its_own_precision(foreach):
    ours = trained("Adam", lambda m: emulate("bf16", modules={m[2]: "fp32"}), foreach=foreach)
    assert [{is_bf16(x) for x in tensors} for tensors in ours] == [{True}] * 2 + [{False}] * 2


@pytest.mark.parametrize("key", ["1", "1.*", nn.Linear])
def test_a_module_has_its_own_precision_both_ways(key):
    model = nn.Sequential(nn.Identity(), nn.Sequential(nn.Linear(8, 8)))
    layer, x, g = model[1][0], torch.randn(5, 8, requires_grad=True), torch.randn(5, 8)
    with emulate("e5m2"):
        y = layer(x)
        dx, dw = torch.autograd.grad(y, [x, layer.weight], g)
    with emulate("fp32", model=model, modules={key: "e5m2"}):
        out = model(x) + x
        out.backward(g)
    assert torch.equal(out, y + x)
    assert torch.equal(layer.weight.grad, dw)
    assert torch.equal(x.grad, dx + g)


def test_checkpoints_are_recomputed_in_the_same_precisions():
    from torch.utils.checkpoint import checkpoint

    model, x = nn.Sequential(nn.Linear(4, 4), nn.Tanh(), nn.Linear(4, 4)), torch.randn(3, 4)
    with emulate("fp16", modules={model[2]: "e5m2"}):
        outputs = model(x), checkpoint(model, x, use_reentrant=False)
        direct, again = (torch.autograd.grad(y.sum(), model[0].weight)[0] for y in outputs)
    assert torch.equal(direct, again)


def test_weights_in_a_block_format():
    model, x = (
        nn.Sequential(nn.Conv1d(16, 3, 4), nn.Flatten(), nn.Linear(3, 2)),
        torch.randn(5, 16, 4),
    )
    weight, rounded = model[0].weight, deepcopy(model)
    blocks = mpemu.quantize_mx(weight.flatten(1), "mxfp4")
    rounded[0].weight.data = torch.tensor(np.asarray(blocks)).float().view_as(weight)
    rounded[2].weight.data = model[2].weight.detach().sign()
    with emulate("bf16"):
        (expected := rounded(x)).sum().backward()
    with emulate("bf16", model=model, weights={"0": "mxfp4", "2": torch.sign}):
        (out := model(x)).sum().backward()
        with pytest.raises(RuntimeError):
            model(x[:, :3])
        assert model[0].weight is weight
    assert torch.equal(out, expected)
    assert torch.equal(weight.grad, rounded[0].weight.grad)


def test_a_choice_that_would_do_nothing_is_named():
    model, x = transformer()
    with pytest.raises(mpemu.InputError, match=r"did you mean '1\.linear1'"):
        emulate("bf16", model=model, modules={"1.linear_1": "fp16"})
    with pytest.raises(mpemu.InputError, match="model="):
        emulate("bf16", weights={"1": "mxfp4"})
    mode = emulate("bf16", model=model, weights={"*.out_proj": "mxfp4"})
    with pytest.warns(mpemu.torch.NotEmulatedWarning, match="out_proj of MultiheadAttention"), mode:
        model(x)


@pytest.mark.parametrize("context", [nullcontext, lambda: emulate("fp32")])
def test_quantize_passes_the_gradient_straight_through(context):
    x, g = torch.randn(4, 64, requires_grad=True), torch.randn(4, 64)
    with context():
        y = quantize(x, "e4m3", backward="e5m2")
        (rounded,) = torch.autograd.grad(y, x, g)
        (unrounded,) = torch.autograd.grad(quantize(x, "e4m3"), x, g)
    assert torch.equal(y, x.to(torch.float8_e4m3fn).float())
    assert torch.equal(rounded, g.to(torch.float8_e5m2).float())
    assert torch.equal(unrounded, g)


def test_quantize_takes_block_formats():
    x, g = torch.randn(64, 3, requires_grad=True), torch.randn(64, 3)
    y = quantize(x, "nvfp4", backward="mxfp8", axis=0, scaling="rceil")
    y.backward(g)
    assert np.array_equal(y.detach().numpy(), mpemu.quantize_nvfp4(x, axis=0))
    assert np.array_equal(x.grad.numpy(), mpemu.quantize_mx(g, axis=0, scaling="rceil"))


def test_quantize_keeps_the_type_or_refuses():
    assert quantize(torch.ones(2).bfloat16(), "e4m3").dtype == torch.bfloat16
    with pytest.raises(mpemu.InputError, match="float16 cannot hold"):
        quantize(torch.tensor([65504.0]).half(), "bf16")
    with pytest.raises(mpemu.InputError, match="unknown MX format"):
        quantize(torch.ones(2), "bf16", backward="mxfp5")
    with pytest.raises(mpemu.UnsupportedError, match="int64"):
        quantize(torch.arange(2), "bf16")
