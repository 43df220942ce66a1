import pytest
from hypothesis import HealthCheck, settings

from tests.support import needs

pytest_plugins = ["tests.support.sites", "tests.support.web"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    return needs.corpus()
