import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from support.sweeps import GRID, GRID_SIZE, decay

from mpemu import InputError, UnsupportedError
from mpemu.analysis import load_sweep, sweep
from mpemu.analysis._studies.sweep import workers
from mpemu.analysis.cli import main
from mpemu.solvers import Function

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# No main guard. It stops at the fifth row, and waits there to be killed.
SCRIPT = """
import sys, time
from support.sweeps import GRID, decay
from mpemu.analysis import sweep

def pause(row, done, total):
    if done == 5:
        print("five", flush=True)
        time.sleep(300)

sweep(decay(), path=sys.argv[1], workers=2, callback=pause, **GRID)
"""


@pytest.fixture(scope="module")
def in_process():
    return sweep(decay(), workers=1, **GRID)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("waited five minutes")


@posix
def test_a_killed_script_resumes_with_nothing_lost_or_repeated(in_process, tmp_path):
    psutil = pytest.importorskip("psutil")
    (script := tmp_path / "study.py").write_text(SCRIPT)
    path, made = tmp_path / "rows.jsonl", []
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script, path], env=environment, **pipes) as process:
        try:
            assert process.stdout.readline() == b"five\n"
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    before = path.read_bytes()
    path.write_bytes(before + b'{"problem": "problem", "preci')
    resumed = sweep(decay(), path=path, workers=1, callback=lambda *row: made.append(row), **GRID)
    assert resumed == in_process
    assert [done for _, done, _ in made] == list(range(6, GRID_SIZE + 1))
    assert path.read_bytes().startswith(before)
    assert len(path.read_bytes().splitlines()) == 1 + GRID_SIZE

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(children) >= 2
    wait_until(lambda: all(map(ended, children)))


@posix
def test_ctrl_c_leaves_the_finished_rows(tmp_path):
    path = tmp_path / "sweep.jsonl"
    command = [sys.executable, "-m", "mpemu", "sweep", "--problem", "pseudo-huber"]
    command += ["--rounding", "stochastic", "--seed", "0..9999", "--workers", "2"]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    # A shell starts background jobs with SIGINT ignored, which the sweep would inherit.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, **options) as process:
        try:
            wait_until(lambda: path.exists() and path.read_bytes().count(b"\n") > 3)
            os.killpg(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "same command resumes" in " ".join(errors.split())
    assert "Traceback" not in errors
    assert 3 <= len(load_sweep(path)) < 10_000


def test_a_run_that_kills_its_worker_is_the_only_one_blamed():
    parent = os.getpid()

    def bowl(x):
        if float(x[0]) == 77 and os.getpid() != parent:
            os._exit(9)
        return ((x - 1) ** 2).sum()

    result = sweep(Function(bowl, 1), starts=[[2], [77], [3]], workers=2)
    assert [row["status"] for row in result] == ["converged", "error", "converged"]
    assert "worker process died" in result.rows[1]["message"]


def test_a_problem_that_cannot_travel_says_what_to_do():
    lock = threading.Lock()
    problem = Function(lambda x: (x * x).sum() + lock.locked(), 1)
    with pytest.raises(UnsupportedError, match="workers=1"):
        sweep(problem, starts=[[1], [2]], workers=2)


def test_a_cluster_gives_the_same_rows(in_process, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    options |= {"n_workers": 1, "threads_per_worker": 2, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(**options) as cluster:
        address, path = cluster.scheduler_address, tmp_path / "rows.jsonl"
        assert address.startswith("tcp://127.0.0.1:")
        assert sweep(decay(), scheduler=address, **GRID) == in_process
        with distributed.Client(cluster) as client:
            assert sweep(decay(), scheduler=client, **GRID) == in_process
            assert client.status == "running"
        command = ["sweep", "--problem", "pseudo-huber", "--precision", "t20..22"]
        assert main([*command, "--scheduler", address, "--out", str(path)]) == 0
    assert main([*command, "--workers", "1", "--out", str(tmp_path / "local.jsonl")]) == 0
    lines = [sorted(p.read_text().splitlines()) for p in (path, tmp_path / "local.jsonl")]
    assert lines[0] == lines[1]


def test_a_run_that_kills_a_dask_worker_is_the_only_one_blamed(tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    parent = os.getpid()

    def bowl(x):
        if float(x[0]) == 77 and os.getpid() != parent:
            os._exit(9)
        return ((x - 1) ** 2).sum()

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    options |= {"n_workers": 1, "threads_per_worker": 2, "local_directory": str(tmp_path)}
    no_retries = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with no_retries, distributed.LocalCluster(**options) as cluster:
        starts = [[2], [77], [3], [4]]
        result = sweep(Function(bowl, 1), starts=starts, scheduler=cluster.scheduler_address)
    assert [row["status"] for row in result] == ["converged", "error", "converged", "converged"]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            sweep(decay(), scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(InputError, match="must be an address"):
        sweep(decay(), scheduler="")
