"""Recognising a session cookie or an API token."""

from contextlib import suppress

from sqlalchemy.exc import OperationalError
from sqlmodel import col, select, update

from gateway.site import Site
from gateway.store.tables.access import ApiToken, User
from gateway.web.access import makeshift
from gateway.web.access.tickets import digest, valid_ticket
from gateway.web.frame.roles import Caller, Role
from gateway.web.frame.visit import SESSION_COOKIE, Visit


def recognise(visit: Visit) -> Caller | None:
    """The API takes tokens only, pages take sessions only, and `/metrics` takes either."""
    scheme, _, token = visit.request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and (visit.is_api or visit.path == "/metrics"):
        return _by_token(visit.site, token.strip())
    secret = visit.request.cookies.get(SESSION_COOKIE)
    return _by_session(visit.site, secret) if secret and not visit.is_api else None


def _by_session(site: Site, secret: str) -> Caller | None:
    with site.db.read() as session:
        ticket = valid_ticket(session, site.clock.now(), "session", secret)
        user = session.get(User, ticket.user_pk) if ticket else makeshift.user_of(session, site.clock.now(), secret)
    if user is None:
        return None
    return Caller(user.name, Role(user.role) if ticket else Role.VIEWER, user.pk, makeshift=ticket is None)


def _by_token(site: Site, secret: str) -> Caller | None:
    with site.db.read() as session:
        token = session.exec(select(ApiToken).where(ApiToken.digest == digest(secret))).first()
    if token is None:
        return None
    if token.last_used_on != (today := site.clock.today()):
        with suppress(OperationalError), site.db.write() as session:  # a full disk must not lock readers out
            session.exec(update(ApiToken).where(col(ApiToken.pk) == token.pk).values(last_used_on=today))
    return Caller(f"token:{token.name}", Role(token.role))
