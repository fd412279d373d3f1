"""Kernels on disk are named for the source that they were compiled from, and survive damage."""

import logging
import math

import numba
import numpy as np
import pytest

from mpemu._kernels import build, loops


@pytest.mark.parametrize("name", ["_rounding.py", "_kernels/loops.py", "_kernels/folder/gemm.py"])
def test_any_change_of_source_changes_the_fingerprint(name, tmp_path, monkeypatch):
    (tmp_path / "_kernels" / "folder").mkdir(parents=True)
    (tmp_path / "_rounding.py").touch()
    monkeypatch.setattr(build, "__file__", str(tmp_path / "_kernels" / "build.py"))
    (tmp_path / name).write_text("a = 1")
    before = build._fingerprint.__wrapped__()
    (tmp_path / name).write_text("a = 2")
    assert build._fingerprint.__wrapped__() != before


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes(64) + b[264:]],
    ids=["empty", "half", "hole"],
)
def test_a_damaged_kernel_is_compiled_again_once(suffix, damage, tmp_path, monkeypatch, caplog):
    def compiles():
        caplog.clear()
        out = np.empty(1)
        with caplog.at_level(logging.INFO, "mpemu"):
            kernel = build.compiled.__wrapped__(loops.recast, out.dtype, math.sqrt, "f")
        kernel(np.array([4.0]), out)
        assert out[0] == 2
        return "compiling" in caplog.text

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiles()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert compiles() and not compiles()
