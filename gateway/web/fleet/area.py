"""The fleet's page and API, and `/metrics`."""

from datetime import datetime

from fastapi import Response
from pydantic import BaseModel, Field
from sqlmodel import col, select

from gateway.fleet.overview import GatewayOverview, fleet_overview
from gateway.site import Site
from gateway.store.tables.fleet import SetAsideMessage
from gateway.web.frame.answers import download
from gateway.web.frame.dashboard import Area, MenuEntry, Todo
from gateway.web.frame.forms import Input
from gateway.web.frame.paging import Page, PageWanted, Paging, Search, page_of, paged
from gateway.web.frame.routing import Admin, Viewer, api_router, page_router
from gateway.web.frame.texts import N_, _, message

pages = page_router()
api = api_router("Fleet")


class NewGateway(Input):
    name: str
    replace: bool = Field(False, description="Give an enrolled gateway new credentials. The old ones stop working.")


class Enrolled(BaseModel):
    name: str
    settings: str = Field(description="The gateway's settings file, with its secrets. It cannot be shown again.")
    broker_note: str


class Revoked(BaseModel):
    broker_note: str


class RefusedMessage(BaseModel):
    gateway: str
    time: datetime
    topic: str
    reason: str
    size: int


def _gateways(site: Site, words: str = "") -> list[GatewayOverview]:
    """Those in trouble come first."""
    with site.db.read() as session:
        gateways = fleet_overview(session, site.clock.now())
    found = [each for each in gateways if all(word in each.name.lower() for word in words.lower().split())]
    return sorted(found, key=lambda each: (each.state == "revoked", each.state == "online", not each.troubles))


def _set_aside(site: Site, wanted: PageWanted) -> Page[RefusedMessage]:
    with site.db.read() as session:
        messages = paged(session, select(SetAsideMessage).order_by(col(SetAsideMessage.pk).desc()), wanted)
    return messages.map(lambda each: RefusedMessage.model_validate(each, from_attributes=True))


def _todos(site: Site) -> list[Todo]:
    offline = site.settings.fleet.role == "headend" and sum(each.state == "offline" for each in _gateways(site))
    return (
        [Todo(_("One gateway is offline|{count} gateways are offline", count=offline), "/fleet", "bad")]
        if offline
        else []
    )


@pages.get("/metrics")
def metrics(visit: Viewer) -> Response:
    from gateway.fleet.metrics import CONTENT_TYPE, render_metrics

    return Response(render_metrics(visit.site), media_type=CONTENT_TYPE)


@pages.get("/fleet")
def fleet_page(visit: Viewer, paging: Paging, q: Search = "") -> Response:
    gateways = _gateways(visit.site, q)
    return visit.page("fleet/gateways.html", every=gateways, gateways=page_of(gateways, paging), q=q)


@pages.get("/fleet/set-aside")
def set_aside_page(visit: Viewer, paging: Paging) -> Response:
    return visit.page("fleet/set_aside.html", messages=_set_aside(visit.site, paging))


@pages.post("/fleet")
def enrol_form(visit: Admin) -> Response:
    with visit.refusals():
        enrolled = enrol_gateway(visit, visit.read(NewGateway))
        ticket = visit.dashboard.uploads.keep(visit.actor, f"{enrolled.name}.toml", enrolled.settings.encode())
        return visit.page("fleet/enrolled.html", enrolled=enrolled, ticket=ticket)
    return fleet_page(visit, PageWanted())


@pages.post("/fleet/settings")
def download_settings(visit: Admin) -> Response:
    name, content = visit.dashboard.uploads.get(visit.actor, visit.form.get("ticket", ""))
    return download(content, name, "application/toml")


@pages.post("/fleet/{gateway}/revoke")
def revoke_form(visit: Admin, gateway: str) -> Response:
    note = revoke_gateway(visit, gateway).broker_note
    return visit.redirect("/fleet", f"{_('{name} is shut out.', name=gateway)} {note}")


@pages.post("/fleet/{gateway}/resend")
def resend_form(visit: Admin, gateway: str) -> Response:
    ask_gateway_for_everything(visit, gateway)
    return visit.redirect("/fleet", _("{name} will send all that it has.", name=gateway))


@api.get("/gateways")
def list_gateways(visit: Viewer, paging: Paging, q: Search = "") -> Page[GatewayOverview]:
    return page_of(_gateways(visit.site, q), paging)


@api.post("/gateways", status_code=201)
def enrol_gateway(visit: Admin, new: NewGateway) -> Enrolled:
    from gateway.fleet.enrolment import enrol

    made = enrol(visit.site, new.name, visit.actor, replace=new.replace)
    return Enrolled(name=new.name, settings=made.settings_text, broker_note=message(made.broker_note))


@api.delete("/gateways/{gateway}")
def revoke_gateway(visit: Admin, gateway: str) -> Revoked:
    """Its readings and its meters stay."""
    from gateway.fleet.enrolment import revoke

    return Revoked(broker_note=message(revoke(visit.site, gateway, visit.actor)))


@api.post("/gateways/{gateway}/resend", status_code=204)
def ask_gateway_for_everything(visit: Admin, gateway: str) -> None:
    """Nothing is stored twice."""
    from gateway.fleet.enrolment import ask_for_everything

    ask_for_everything(visit.site, gateway, visit.actor)


@api.get("/set-aside-messages")
def list_set_aside_messages(visit: Viewer, paging: Paging) -> Page[RefusedMessage]:
    return _set_aside(visit.site, paging)


_ENTRY = MenuEntry("operation", N_("Fleet"), "/fleet", "fleet", wanted=lambda s: s.fleet.role == "headend")
AREA = Area([pages, api], [_ENTRY], _todos)
