"""mpemu beside other libraries, and in an installation that it cannot write to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mpemu
from mpemu import Arithmetic, Array

bf16, fp128 = Arithmetic("bf16"), Arithmetic("fp128")


def python(code, cwd, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_pytorch_tensors_are_taken_exactly():
    torch = pytest.importorskip("torch")
    for dtype in (torch.float64, torch.float16, torch.bfloat16, torch.float8_e4m3fn):
        tensor = torch.tensor([[0.1, -0.0], [3, 400]]).to(dtype).T
        assert np.asarray(fp128.array(tensor)).tobytes() == tensor.double().numpy().tobytes()
    assert int(fp128.array(torch.tensor(2**62 + 1))) == 2**62 + 1
    tracked = torch.ones(2, requires_grad=True)
    assert bf16.array([tracked[0], tracked[1] * 2]).tolist() == [1, 2]
    for total in (bf16.array(256) + tracked, tracked + bf16.array(256)):
        assert isinstance(total, Array) and total.tolist() == [256, 256]
    lazy = torch.tensor([2j], dtype=torch.complex128).conj()
    assert bf16.array(lazy.imag).tolist() == [-2]
    assert bf16.array(lazy).tolist() == [-2j]
    with pytest.raises(mpemu.InputError, match="on meta"):
        bf16.array(torch.ones(2, device="meta"))


def test_jax_arrays_are_taken_exactly():
    jnp = pytest.importorskip("jax.numpy")
    for dtype in (jnp.float32, jnp.bfloat16, jnp.float8_e5m2, jnp.int32):
        array = jnp.array([[0.1, -0.0], [3, 400]]).astype(dtype)
        assert np.asarray(fp128.array(array)).tobytes() == np.asarray(array, float).tobytes()
    assert mpemu.get_format(jnp.bfloat16) == bf16.format
    for total in (bf16.array(256) + jnp.ones(2), jnp.ones(2) + bf16.array(256)):
        assert isinstance(total, Array) and total.tolist() == [256, 256]


def test_pandas_leaves_mixed_operations_to_mpemu():
    series = pytest.importorskip("pandas").Series([1.0, 1.0])
    for total in (bf16.array(256) + series, series + bf16.array(256)):
        assert isinstance(total, Array) and total.tolist() == [256, 256]


@pytest.mark.parametrize("precision", ["fp128", "t200"])
def test_masked_arrays_see_values_and_not_their_stored_form(precision):
    x = Arithmetic(precision).array([1, 2.5])
    assert np.ma.getdata(x).tolist() == (np.ma.ones(2) * x).tolist() == [1, 2.5]


def test_formats_need_no_heavy_import_and_arrays_no_framework(tmp_path):
    code = """if True:
        import sys, mpemu
        x = mpemu.Arithmetic("bf16")
        print(*{"numba", "sympy"} & set(sys.modules), "and")
        x.array([[1], [2]]) + 1
        print(*{"torch", "jax", "pychop", "ml_dtypes", "pandas", "sympy"} & set(sys.modules))
    """
    assert python(code, tmp_path) == ["and"]


def test_the_number_of_threads_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("MPEMU_NUM_THREADS", "3")
    assert mpemu.get_num_threads() == 3
    monkeypatch.setenv("MPEMU_NUM_THREADS", "many")
    with pytest.raises(mpemu.InputError, match="MPEMU_NUM_THREADS must be a positive integer"):
        mpemu.get_num_threads()


def test_flushing_subnormals_gives_the_right_bits_or_an_error():
    torch = pytest.importorskip("torch")
    fp64, t30, fp32 = Arithmetic("fp64"), Arithmetic("t30"), Arithmetic("fp32", "up")
    small, smaller = fp64.array(["1e-300"] * 2), fp64.array("1e-310")
    small30, wide = t30.array(small), fp128.array(smaller)
    single = np.array([1e-40, 0], np.float32)
    tensor, tiny, square = torch.tensor(single), fp32.array(single), bf16.full((32, 32), 2.0**-66)
    spoiled = [
        *(lambda x=x: x * 1e-10 for x in (small, small[0], small30, small30[0])),
        *(lambda x=x: fp32.array(x) for x in (single, single[0], tensor, tensor.bfloat16())),
        *(lambda x=x: fp128.array(x) for x in (1e-310, [1e-310, 1], [1e-310, "1"], smaller)),
        lambda: smaller + small[0],
        lambda: small @ small,
        lambda: np.exp(fp64.array(-720)),
        lambda: fp64.array("1e-310"),
        lambda: float(wide),
        lambda: np.asarray(tiny, np.float32),
        lambda: mpemu.quantize_mx(np.full(32, 1e-37), "mxfp8"),
    ]
    sound = [
        lambda: tiny * 3,
        lambda: square @ square,
        lambda: np.exp(fp32.array([-800.0, -100, -0.0])),
        lambda: fp128.array("1e-300") * "1e-10" * 1e300,
    ]
    expected = [run().tolist() for run in sound]
    if not torch.set_flush_denormal(True):
        pytest.skip("this processor cannot flush")
    try:
        results = [run() for run in sound]
        for run in spoiled:
            with pytest.raises(mpemu.MpemuError, match="flush subnormal numbers"):
                run()
    finally:
        torch.set_flush_denormal(False)
    assert [result.tolist() for result in results] == expected


def test_kernels_need_no_jit_setting_no_disk_and_no_threads(tmp_path):
    code = """if True:
        import atexit, resource, mpemu
        mpemu.set_num_threads(2)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))
        a = mpemu.Arithmetic("fp64").ones((300, 300))
        atexit.register(lambda: print((a @ a).min()))
        print(mpemu.chop([0.1], "bf16")[0])
    """
    pytest.importorskip("resource")
    # Python itself would leave its bytecode cut short at the limit.
    settings = {"NUMBA_DISABLE_JIT": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    output = python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path), **settings)
    assert output == ["0.10009765625", "300.0"]


def test_an_installation_with_nowhere_to_keep_kernels_works(tmp_path):
    left_out = shutil.ignore_patterns("__pycache__", "solvers", "analysis")
    package = shutil.copytree(Path(mpemu.__file__).parent, tmp_path / "mpemu", ignore=left_out)
    # Permissions do not stop the superuser, but a file in the place of each folder does.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    home = str(package / "__pycache__")
    code = "import mpemu; print(mpemu.chop([0.1, 3], 'bf16')[0], mpemu.__file__)"
    value, source = python(code, tmp_path, HOME=home, XDG_CACHE_HOME=home)
    assert value == "0.10009765625" and Path(source).parent == package
    assert not list(tmp_path.rglob("*.nb?"))
