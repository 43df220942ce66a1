import pytest

from tests.support.months import Network


@pytest.fixture
def net(site):
    return Network(site)


@pytest.fixture
def any_net(any_site):
    return Network(any_site)
