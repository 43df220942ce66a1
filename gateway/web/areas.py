"""The areas of the dashboard, in the order of the menu."""

from gateway.web.access import area as access
from gateway.web.alarms import area as alarms
from gateway.web.fleet import area as fleet
from gateway.web.frame import routes as frame
from gateway.web.health import area as health
from gateway.web.meters import area as meters
from gateway.web.overview import area as overview
from gateway.web.setup import area as setup

AREAS = [
    frame.AREA,
    overview.AREA,
    meters.AREA,
    health.AREA,
    alarms.AREA,
    fleet.AREA,
    setup.AREA,
    access.AREA,
]
