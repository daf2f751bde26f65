import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

from attempts import Attempt

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
