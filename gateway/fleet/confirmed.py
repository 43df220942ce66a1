"""On a gateway: how far the head-end has confirmed its messages."""

from sqlalchemy import ColumnElement, delete, true
from sqlmodel import Session, col, select

from gateway.fleet.protocol import MAX_EARLIER_STREAMS
from gateway.settings import Settings
from gateway.store.tables.fleet import ConfirmedStream
from gateway.store.tables.readings import StoredReading


def confirmed_sequence(session: Session) -> int:
    return next(iter(confirmed_streams(session).values()), 0)


def confirmed_streams(session: Session) -> dict[str, int]:
    """The latest first."""
    rows = session.exec(select(ConfirmedStream).order_by(col(ConfirmedStream.pk).desc()).limit(MAX_EARLIER_STREAMS))
    return {row.stream: row.confirmed for row in rows}


def save_confirmed(session: Session, stream: str, confirmed: int) -> None:
    row = session.exec(select(ConfirmedStream).where(ConfirmedStream.stream == stream)).first()
    if row:
        row.confirmed = confirmed
        return
    row = ConfirmedStream(stream=stream, confirmed=confirmed)
    session.add(row)
    session.flush()
    session.connection().execute(delete(ConfirmedStream).where(col(ConfirmedStream.pk) <= row.pk - MAX_EARLIER_STREAMS))


def safe_to_thin(settings: Settings, session: Session) -> ColumnElement[bool]:
    """A condition on `StoredReading`. A gateway's readings are the only source for filling its head-end's gaps."""
    return col(StoredReading.sequence) <= confirmed_sequence(session) if settings.fleet.role == "gateway" else true()
