import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--exhaustive", action="store_true", help="run every case instead of a seeded share"
    )


@pytest.fixture(scope="session")
def exhaustive(request):
    return request.config.getoption("--exhaustive")


@pytest.fixture(scope="session")
def data_dir():
    """The folder with australian.dat, mushroom.csv and nist/."""
    if not os.environ.get("MPEMU_DATA"):
        pytest.skip("set MPEMU_DATA to a folder with the NIST and UCI data sets")
    return Path(os.environ["MPEMU_DATA"]).resolve()
