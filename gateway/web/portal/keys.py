"""The secrets that let a customer in: a link by mail, a code on a letter, and the session that either opens."""

import re
import secrets
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field
from sqlmodel import Session, col, delete, select

from gateway.site import Site
from gateway.store.audit import audit
from gateway.store.tables.contracts import Customer
from gateway.store.tables.portal import PortalKey
from gateway.web.access.tickets import digest
from gateway.web.office.common import row_of

Purpose = Literal["code", "link", "session"]
LASTS: dict[Purpose, timedelta] = {
    "code": timedelta(days=730),
    "link": timedelta(hours=1),
    "session": timedelta(hours=12),
}

# Crockford's 32 signs, which leave out the letters that look like digits. Sixteen of them hold 80 bits.
_SIGNS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_LOOKALIKES = str.maketrans("OIL", "011")


class Access(BaseModel):
    code_issued_at: datetime | None = Field(description="Null if the customer has no valid code.")
    code_expires_at: datetime | None
    sessions: int


def new_code() -> str:
    return "-".join("".join(secrets.choice(_SIGNS) for _ in range(4)) for _ in range(4))


def keep_key(
    session: Session, now: datetime, customer_pk: int, purpose: Purpose, secret: str, email: str | None = None
) -> None:
    session.exec(delete(PortalKey).where(col(PortalKey.expires_at) < now))
    session.add(
        PortalKey(
            customer_pk=customer_pk,
            purpose=purpose,
            digest=_digest(purpose, secret),
            email=email,
            issued_at=now,
            expires_at=now + LASTS[purpose],
        )
    )


def find_key(session: Session, now: datetime, purpose: Purpose, secret: str) -> PortalKey | None:
    query = select(PortalKey, col(Customer.email)).join(Customer)
    for key, email in session.exec(
        query.where(PortalKey.digest == _digest(purpose, secret), PortalKey.purpose == purpose)
    ):
        if now < key.expires_at and key.email in (None, email):
            return key
    return None


def open_session(site: Site, purpose: Literal["code", "link"], secret: str) -> str | None:
    """The session's secret, or None if this one opens nothing. A link works once."""
    now, cookie = site.clock.now(), secrets.token_urlsafe(24)
    with site.db.read() as session:  # a wrong guess does not get to take the write lock
        key = find_key(session, now, purpose, secret)
    if key is None:
        return None
    with site.db.write() as session:
        still_there = select(PortalKey).where(PortalKey.digest == key.digest).with_for_update()
        if (locked := session.exec(still_there).first()) is None:
            return None
        if purpose == "link":
            session.delete(locked)
        keep_key(session, now, key.customer_pk, "session", cookie, key.email)
    return cookie


def close_session(site: Site, secret: str) -> None:
    with site.db.write() as session:
        session.exec(delete(PortalKey).where(col(PortalKey.digest) == _digest("session", secret)))


def access_of(site: Site, customer_pk: int) -> Access:
    valid = select(PortalKey).where(PortalKey.customer_pk == customer_pk, PortalKey.expires_at > site.clock.now())
    with site.db.read() as session:
        row_of(session, Customer, customer_pk)
        keys = session.exec(valid).all()
    code = next((key for key in keys if key.purpose == "code"), None)
    return Access(
        code_issued_at=code.issued_at if code else None,
        code_expires_at=code.expires_at if code else None,
        sessions=sum(key.purpose == "session" for key in keys),
    )


def revoke(site: Site, actor: str, customer_pk: int | None) -> None:
    """Ends the code, the links and the sessions of one customer, or of all."""
    with site.db.write() as session:
        number = "all" if customer_pk is None else row_of(session, Customer, customer_pk).number
        keys = delete(PortalKey)
        session.exec(keys if customer_pk is None else keys.where(col(PortalKey.customer_pk) == customer_pk))
        audit(session, site.clock.now(), actor, "portal.revoke", number)


def _digest(purpose: Purpose, secret: str) -> str:
    """A code may be typed in any case, with or without its hyphens."""
    return digest(re.sub(r"[\W_]", "", secret).upper().translate(_LOOKALIKES) if purpose == "code" else secret)
