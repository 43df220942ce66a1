"""Storing readings: each with its telegram, its due-date values and its outbox row, in the caller's transaction."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from operator import attrgetter
from typing import Any

from msgspec import Struct
from sqlalchemy import ColumnElement, bindparam, exists, update
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, select

from billing.days import midnight
from drivers.reading import MEASUREMENTS, REGISTERS
from gateway import exact_json
from gateway.store.bulk import insert_new, select_among, update_rows
from gateway.store.database import table_of
from gateway.store.outbox import enqueue_all
from gateway.store.plain_rows import PlainMeter, PlainState
from gateway.store.reading_messages import reading_message, reading_topic
from gateway.store.tables.meters import Meter, MeterState
from gateway.store.tables.readings import DueDateValue, StoredReading

_CHUNK = 500
_State = MeterState | PlainState


class NewReading(Struct, kw_only=True):
    """A reading on its way in. The fields are those of `StoredReading`, and three for the meter's state."""

    meter: Meter | PlainMeter
    time: datetime
    origin: str = "telegram"
    corrects: str | None = None
    held: str | None = None
    untrusted_boot: str | None = None
    uptime_s: float | None = None
    gateway: str | None = None
    sequence: int | None = None
    telegram: bytes | None = None
    rssi_dbm: int | None = None
    energy_kwh: Decimal | None = None
    cooling_energy_kwh: Decimal | None = None
    volume_m3: Decimal | None = None
    power_kw: Decimal | None = None
    flow_m3h: Decimal | None = None
    flow_temperature_c: Decimal | None = None
    return_temperature_c: Decimal | None = None
    meter_time: datetime | None = None
    clock_wrong: bool = False
    faults: list[str] = []
    history: list[dict[str, Any]] = []  # as in the message: `date` is text
    security: int | None = None
    counter: int | None = None
    wraps_at_kwh: Decimal | None = None
    uid: str = ""  # worked out when it is stored, unless a gateway has already done so
    pk: int | None = None


_COLUMNS = [column.name for column in table_of(StoredReading).columns if column.name != "pk"]
_values_of = attrgetter(*("meter.pk" if name == "meter_pk" else name for name in _COLUMNS))
_DUE_DATE_COLUMNS = ("meter_pk", "reading_pk", "day", "digest", "doubt", *REGISTERS)
_KEPT = ("energy_kwh", "volume_m3", "wraps_at_kwh", "meter_time", "security", "counter")  # in the state
_kept_of = attrgetter(*_KEPT)
_lock_order = attrgetter("meter.pk", "time")


def store_readings(session: Session, readings: Sequence[NewReading], *, publish: bool = True) -> list[NewReading]:
    """Returns those that were new, with `pk` set. Storing one again changes nothing."""
    session.flush()
    stored = []
    in_lock_order = sorted(readings, key=_lock_order)
    for start in range(0, len(in_lock_order), _CHUNK):
        chunk = in_lock_order[start : start + _CHUNK]
        stored += _store(session, chunk, lock_states(session, (each.meter.pk for each in chunk)), publish=publish)
    return stored


def store_in_bulk(session: Session, readings: Sequence[NewReading]) -> list[NewReading]:
    """The same, unpublished and past the ORM: a `MeterState` that the session holds is stale afterwards."""
    session.flush()
    meter_pks = {reading.meter.pk for reading in readings}
    locked = select_among(session, MeterState, PlainState, "meter_pk", meter_pks, lock=True)
    states = {state.meter_pk: state for state in locked}
    new = _store(session, sorted(readings, key=_lock_order), states, publish=False)
    update_rows(session, MeterState, [states[meter_pk] for meter_pk in {reading.meter.pk for reading in new}])
    return new


def lock_states(session: Session, meter_pks: Iterable[int]) -> dict[int, MeterState]:
    """Whoever holds a meter's state is its only writer until the transaction ends."""
    session.flush()
    query = select(MeterState).where(col(MeterState.meter_pk).in_(set(meter_pks))).order_by(col(MeterState.meter_pk))
    states = session.exec(query.with_for_update().execution_options(populate_existing=True))
    return {state.meter_pk: state for state in states}


def unsettle(state: _State, since: datetime) -> None:
    """Have the meter's month values from `since` on looked at again."""
    state.unsettled_from = min(since, state.unsettled_from or since)
    state.changes += 1


def not_corrected() -> ColumnElement[bool]:
    """A condition on `StoredReading`: no other reading replaces it."""
    later = aliased(StoredReading)
    return ~exists().where(col(later.corrects) == StoredReading.uid)


def _store(
    session: Session, readings: Sequence[NewReading], states: Mapping[int, _State], *, publish: bool
) -> list[NewReading]:
    new = _insert(session, readings)
    _copy_due_date_values(session, new, states)
    if publish:
        _publish(session, new, states)
    for reading in new:
        _advance(states[reading.meter.pk], reading)
    return new


def _digest(*parts: object) -> str:
    return hashlib.blake2b(exact_json.encode(parts), digest_size=10).hexdigest()


def _uid(reading: NewReading) -> str:
    values = (getattr(reading, name) for name in MEASUREMENTS)
    content = reading.telegram or [None if value is None else exact_json.plain(Decimal(value)) for value in values]
    return _digest(reading.meter.number, reading.time.timestamp(), reading.origin, reading.corrects, content)


def _insert(session: Session, readings: Sequence[NewReading]) -> list[NewReading]:
    for reading in readings:
        reading.uid = reading.uid or _uid(reading)
    distinct = {(reading.meter.pk, reading.uid): reading for reading in readings}
    rows = map(_values_of, distinct.values())
    inserted = insert_new(session, StoredReading, _COLUMNS, rows, returning=("meter_pk", "uid", "pk"))
    pks = {(meter_pk, uid): pk for meter_pk, uid, pk in inserted}
    for key, reading in distinct.items():
        reading.pk = pks.get(key)
    return [reading for reading in distinct.values() if reading.pk is not None]


def _copy_due_date_values(session: Session, readings: Sequence[NewReading], states: Mapping[int, _State]) -> None:
    rows: dict[tuple[int, str], tuple[object, ...]] = {}
    for reading in readings:
        if not reading.history or reading.untrusted_boot:
            continue
        state = states[reading.meter.pk]
        doubt = reading.held or ("clock_wrong" if reading.clock_wrong else None)
        digest = _digest(reading.history, doubt)
        if digest == state.history_digest:
            continue
        state.history_digest = digest
        for entry in reading.history:
            registers = {name: entry.get(name) for name in REGISTERS}
            digest = _digest(entry["date"], registers, doubt)
            row = state.meter_pk, reading.pk, date.fromisoformat(entry["date"]), digest, doubt, *registers.values()
            rows.setdefault((state.meter_pk, digest), row)
    if not rows:
        return
    days = defaultdict(list)
    for meter_pk, day in insert_new(session, DueDateValue, _DUE_DATE_COLUMNS, rows.values(), ("meter_pk", "day")):
        days[meter_pk].append(day)
    for meter_pk, new_days in days.items():
        unsettle(states[meter_pk], midnight(min(new_days)) - timedelta(days=1))


def _publish(session: Session, readings: Sequence[NewReading], states: Mapping[int, _State]) -> None:
    if not readings:
        return
    messages = [
        (
            reading_topic(each.meter, each, latest=_is_latest(states[each.meter.pk], each)),
            reading_message(each.meter, each),
        )
        for each in readings
    ]
    for reading, sequence in zip(readings, enqueue_all(session, messages), strict=True):
        reading.sequence = sequence
    table = table_of(StoredReading)
    numbered = [{"reading": reading.pk, "sequence": reading.sequence} for reading in readings]
    session.connection().execute(update(table).where(table.c.pk == bindparam("reading")), numbered)


def _is_latest(state: _State, reading: NewReading) -> bool:
    if reading.corrects and reading.origin == "telegram" and (reading.energy_kwh or 0) < (state.energy_kwh or 0):
        return False  # its time has been put right, but newer values have gone out since
    if reading.origin == "customer" and state.last_heard:
        return False  # one that is a little too high would make the meter's own next readings fall
    # An untrusted clock may run behind, yet its reading has only just come in.
    just_heard = reading.untrusted_boot is not None and reading.gateway is None
    return state.read_at is None or reading.time >= state.read_at or just_heard


def _advance(state: _State, reading: NewReading) -> None:
    if not reading.untrusted_boot:
        unsettle(state, reading.time)
    from_meter = reading.origin == "telegram"
    if from_meter and (state.last_heard is None or reading.time >= state.last_heard):
        state.last_heard, state.rssi_dbm = reading.time, reading.rssi_dbm
        state.heard_by = reading.gateway or state.heard_by
    if reading.held or not _is_latest(state, reading):
        return
    if not reading.untrusted_boot:
        state.read_at = reading.time
    for name, value in zip(_KEPT, _kept_of(reading), strict=True):
        if value is not None:
            setattr(state, name, value)
    if from_meter:
        state.faults, state.clock_wrong = reading.faults, reading.clock_wrong
