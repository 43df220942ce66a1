"""Sessions for while the database cannot be written, so that a full disk does not hide its own alarm.

They are kept in memory and only let their user look, since the audit log has no record of them.
"""

import secrets
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlmodel import Session

from gateway.store.tables.access import User
from gateway.web.access.tickets import digest

LASTS = timedelta(hours=1)


class _Makeshift(NamedTuple):
    user_pk: int | None
    identity: tuple[object, ...]
    expires_at: datetime


_open: dict[str, _Makeshift] = {}


def open_session(now: datetime, user: User) -> str:
    for key, kept in list(_open.items()):
        if kept.expires_at <= now:
            _open.pop(key, None)
    secret = secrets.token_urlsafe(24)
    _open[digest(secret)] = _Makeshift(user.pk, _identity(user), now + LASTS)
    return secret


def user_of(session: Session, now: datetime, secret: str) -> User | None:
    kept = _open.get(digest(secret))
    if kept is None or kept.expires_at <= now:
        return None
    user = session.get(User, kept.user_pk)
    return user if user and _identity(user) == kept.identity else None


def close_session(secret: str) -> bool:
    return _open.pop(digest(secret), None) is not None


def _identity(user: User) -> tuple[object, ...]:
    """A new password ends the session, and so does another user who is given the same number."""
    return user.name, user.created_at, user.password_hash
