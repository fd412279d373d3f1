from fractions import Fraction

import numpy as np
import pytest

import mpemu
from mpemu import InputError, quantize_mx, quantize_nvfp4

SCALINGS = ("floor", "ceil", "even", "rceil")


def test_mx_blocks_run_along_an_axis_and_the_last_may_be_short():
    x = np.array([[7.9, 0.26, 100, 9, 2**-10], [1, np.inf, 0, 0, -3]]).T
    blocks = quantize_mx(x, "mxfp4", axis=0, block_size=2)
    np.testing.assert_array_equal(blocks.scales.T, [[1, 16, 2**-12], [np.nan, 2**-127, 0.5]])
    expected = [[6, 0.5, 96, 8, 2**-10], [np.nan, np.nan, 0, 0, -3]]
    np.testing.assert_array_equal(np.asarray(blocks).T, expected)
    assert blocks.elements.format.name == "e2m1"


def test_mx_takes_its_input_exactly():
    hair = Fraction(1, 2**80)
    blocks = quantize_mx([8 - hair, Fraction(5, 2) + hair], "mxfp4")
    assert np.asarray(blocks).tolist() == [6, 3]


@pytest.mark.parametrize(
    ("scaling", "last"), [("floor", 8 - 2**-50), ("ceil", 4), ("even", 7 - 2**-50), ("rceil", 6)]
)
@pytest.mark.parametrize("power", [2.0**-100, 1, 2.0**100])
def test_where_each_scaling_doubles_the_scale(scaling, last, power):
    x = np.array([[last], [-np.nextafter(last, 9)]]) * power
    assert quantize_mx(x, "mxfp4", scaling=scaling).scales.tolist() == [[power], [2 * power]]


def test_a_number_far_below_its_scale_still_rounds_up():
    assert quantize_mx([2.0**120, 5e-324], "mxfp4", "up").elements.tolist() == [4, 0.5]


@pytest.mark.parametrize("quantize", [quantize_mx, quantize_nvfp4])
def test_any_axis_gives_the_blocks_of_the_last(quantize):
    x = np.random.default_rng(0).standard_cauchy((3, 70, 5))
    x[1, 40, 2] = np.nan
    along, last = quantize(x, axis=1), quantize(x.swapaxes(1, 2))
    np.testing.assert_array_equal(np.asarray(along), np.asarray(last).swapaxes(1, 2))
    assert np.isnan(np.asarray(along)).sum() == along.block_size
    for shape in [(0,), (4, 0), (0, 4)]:
        assert np.asarray(quantize(np.zeros(shape), axis=0)).shape == shape


def test_nvfp4_has_two_scales():
    blocks = quantize_nvfp4([5376, -1000] + [0] * 14 + [12, 5, 0.4])
    assert (blocks.tensor_scale, blocks.scales.tolist()) == (2, [448, 1])
    assert np.asarray(blocks)[[0, 1, 16, 17, 18]].tolist() == [5376, -896, 12, 4, 0]
    assert np.asarray(quantize_nvfp4(np.zeros(16))).tolist() == [0] * 16


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quantize_mx([1], "mxfp5"), "unknown MX format"),
        (lambda: quantize_mx([1], scaling="round"), "unknown scaling"),
        (lambda: quantize_mx(1), "not a scalar"),
        (lambda: quantize_nvfp4(np.array(1, np.float32)), "not a scalar"),
        (lambda: quantize_nvfp4([1], tensor_scale=0), "tensor_scale must be"),
        (lambda: quantize_nvfp4([1], tensor_scale=np.nan), "tensor_scale must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.fixture(scope="module")
def tensors():
    """Rows of many sizes in float32, and with few bits, which crowds them at the ties."""
    torch = pytest.importorskip("torch")
    pytest.importorskip("torchao")
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 64)) * 2.0 ** rng.integers(-9, 9, (300, 1))
    x[:3, :40] = 0
    inputs = (x, x * 2.0**-70, x * 1e25, mpemu.chop(x, "bf16"), mpemu.chop(x, mpemu.Format(5, 127)))
    return [torch.tensor(values, dtype=torch.float32) for values in inputs]


def assert_bits(ours, theirs):
    np.testing.assert_array_equal(np.asarray(ours).view(int), theirs.double().numpy().view(int))


@pytest.mark.parametrize("scaling", SCALINGS)
def test_mx_agrees_with_torchao(tensors, scaling):
    import torch
    from torchao.prototype.mx_formats.mx_tensor import MXTensor, ScaleCalculationMode

    dtypes = {"mxfp8": torch.float8_e4m3fn, "mxfp8_e5m2": torch.float8_e5m2, "mxfp6": "fp6_e3m2"}
    dtypes |= {"mxfp6_e2m3": "fp6_e2m3", "mxfp4": torch.float4_e2m1fn_x2}
    for name, dtype in dtypes.items():
        for x in tensors:
            ours = quantize_mx(x, name, scaling=scaling)
            theirs = MXTensor.to_mx(x, dtype, 32, ScaleCalculationMode(scaling))
            assert_bits(ours.scales, theirs.scale.float())
            assert_bits(ours, theirs.dequantize(torch.float32))


def test_nvfp4_agrees_with_torchao(tensors):
    from torchao.prototype.mx_formats.nvfp4_tensor import NVFP4Tensor, per_tensor_amax_to_scale

    for x in tensors:
        whole = per_tensor_amax_to_scale(x.abs().max())
        for given, scale in ((None, whole), (1, None), (float(whole / 3), whole / 3)):
            ours = quantize_nvfp4(x, tensor_scale=given)
            theirs = NVFP4Tensor.to_nvfp4(x, per_tensor_scale=scale)
            assert_bits(ours.scales, theirs.scale.float())
            assert_bits(ours, theirs.dequantize(x.dtype))
