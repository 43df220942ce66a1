"""The retained messages, made again from the store for a broker or a subscriber that has forgotten them."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlmodel import Session, col, select

from gateway import exact_json
from gateway.months.messages import monthly_message
from gateway.mqtt.broker import ROOT
from gateway.site import Site
from gateway.store.reading_messages import reading_message
from gateway.store.readings import not_corrected
from gateway.store.tables.messages import OutboxMessage
from gateway.store.tables.meters import Meter
from gateway.store.tables.months import MonthValue
from gateway.store.tables.readings import StoredReading

MONTHS = 13
_METERS_AT_ONCE = 50


def each_meter(site: Site) -> Iterator[Meter]:
    """Few are in memory at a time, and no transaction stays open between them."""
    query, after = select(Meter).order_by(col(Meter.pk)).limit(_METERS_AT_ONCE), 0
    while True:
        with site.db.read() as session:
            meters = session.exec(query.where(Meter.pk > after)).all()
        if not meters:
            return
        yield from meters
        after = meters[-1].pk


def retained_messages(site: Site, months: int = MONTHS) -> Iterator[tuple[str, str]]:
    """Each meter's latest reading and last months, as topic and payload, but none that is still in the outbox."""
    for meter in each_meter(site):
        with site.db.read() as session:
            messages = _of_meter(session, meter, months)
            numbers = [message.get("sequence", 0) for message in messages.values()]
            queued = set(session.exec(select(OutboxMessage.sequence).where(col(OutboxMessage.sequence).in_(numbers))))
        for topic, message in messages.items():
            if message.get("sequence") not in queued:
                yield f"{ROOT}/{site.settings.gateway.name}/meters/{meter.name}/{topic}", exact_json.dumps(message)


def recent_readings(session: Session, meter: Meter, count: int) -> Sequence[StoredReading]:
    """The newest first, of those that may stand as the meter's `reading`."""
    good = col(StoredReading.held).is_(None) & col(StoredReading.gateway).is_(None) & not_corrected()
    query = select(StoredReading).where(StoredReading.meter_pk == meter.pk, good)
    return session.exec(query.order_by(col(StoredReading.time).desc(), col(StoredReading.pk).desc()).limit(count)).all()


def _of_meter(session: Session, meter: Meter, months: int) -> dict[str, dict[str, Any]]:
    latest = recent_readings(session, meter, 1)
    messages = {"reading": reading_message(meter, latest[0])} if latest else {}
    published = col(MonthValue.current) & col(MonthValue.sequence).is_not(None)
    query = select(MonthValue).where(MonthValue.meter_pk == meter.pk, published)
    for value in reversed(session.exec(query.order_by(col(MonthValue.month).desc()).limit(months)).all()):
        messages["monthly"] = messages[f"monthly/{value.month}"] = monthly_message(meter, value)
    return messages
