"""Kernels on disk are named for the source that they were compiled from."""

import pytest

from mpemu._kernels import build


@pytest.mark.parametrize("name", ["_rounding.py", "_kernels/loops.py", "_kernels/folder/gemm.py"])
def test_any_change_of_source_changes_the_fingerprint(name, tmp_path, monkeypatch):
    (tmp_path / "_kernels" / "folder").mkdir(parents=True)
    (tmp_path / "_rounding.py").touch()
    monkeypatch.setattr(build, "__file__", str(tmp_path / "_kernels" / "build.py"))
    (tmp_path / name).write_text("a = 1")
    before = build._fingerprint.__wrapped__()
    (tmp_path / name).write_text("a = 2")
    assert build._fingerprint.__wrapped__() != before
