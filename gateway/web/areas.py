"""The areas of the dashboard, in the order of the menu."""

from gateway.web.access import area as access
from gateway.web.alarms import area as alarms
from gateway.web.frame import routes as frame
from gateway.web.overview import area as overview

AREAS = [
    frame.AREA,
    overview.AREA,
    alarms.AREA,
    access.AREA,
]
