import compileall
import contextlib
import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

from attempts import Attempt
from helpers import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Hundreds of processes import the package, and Python may be set to save no bytecode."""
    for folder in () if hasattr(config, "workerinput") else ("bluest", "applications"):
        compileall.compile_dir(ROOT / folder, quiet=1)


@pytest.fixture(scope="session")
def published():
    """The authors' pilot statistics, by problem."""
    if not os.environ.get("BLUEST_PUBLISHED_DATA"):
        pytest.skip("BLUEST_PUBLISHED_DATA is not set")
    from harness import published_statistics

    return published_statistics()


@pytest.fixture
def attempt(tmp_path):
    numbers = itertools.count()
    return lambda ranks, **options: Attempt(tmp_path / f"log{next(numbers)}", ranks, options)


@pytest.fixture(scope="session", autouse=True)
def scratch_folder(tmp_path_factory):
    """A call that fails leaves its solves under runs/, which must not be in the checkout."""
    with contextlib.chdir(tmp_path_factory.mktemp("cwd")):
        yield
