"""Setting up, as the frame sees it."""

from gateway.web.frame.dashboard import Area, MenuEntry
from gateway.web.frame.roles import Role
from gateway.web.frame.texts import N_
from gateway.web.setup import api, guide, pages, port_pages

AREA = Area(
    [port_pages.pages, pages.pages, api.api],
    [MenuEntry("system", N_("Settings"), "/setup", "sliders", Role.ADMIN)],
    guide.setup_todos,
)
