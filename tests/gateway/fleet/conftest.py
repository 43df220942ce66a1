from contextlib import ExitStack

import pytest

from tests.support.fleet import FleetBroker, join, new_site_settings
from tests.support.sites import open_site


@pytest.fixture
def headend(site):
    site.config.write_text(site.config.read_text().replace("keller-1", "zentrale"))
    return site


@pytest.fixture
def broker(headend):
    broker = FleetBroker(headend).start()
    yield broker
    broker.stop()


@pytest.fixture
def new_gateway(headend, broker, tmp_path_factory, _empty_sqlite):
    with ExitStack() as sites:

        def make(name, more="", **options):
            config = new_site_settings(tmp_path_factory.mktemp(name), _empty_sqlite, more)
            join(headend, config, name, **options)
            return sites.enter_context(open_site(config))

        yield make
