"""The few readings around a midnight that can decide its value. A meter's history is never read whole."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from functools import cache
from typing import Any, get_args

from sqlalchemy import ColumnElement, Select, bindparam, func, literal_column, or_, select, union_all
from sqlmodel import Session

from billing.consumption import Point
from billing.consumption.points import Held, due_midnight
from billing.consumption.timeline import FROZEN_AFTER, LONGEST_REPORT
from billing.days import ONE_DAY, Month, german_day, midnight
from gateway.months.setups import Setup
from gateway.store.columns import Big, Instant
from gateway.store.database import table_of
from gateway.store.tables.meters import Meter
from gateway.store.tables.readings import DueDateValue, StoredReading

# A history entry that was told longer before its date than a clock may be off is the next due date, not a value.
_TOLD_EARLY = timedelta(hours=6)

_READING, _DUE, _METER = table_of(StoredReading), table_of(DueDateValue), table_of(Meter)


def load_points(
    session: Session, setups: Mapping[int, Setup], days: Mapping[int, Collection[date]], near: timedelta
) -> dict[int, list[Point]]:
    """For each meter, the points that bear on the midnights of its `days`."""
    groups: dict[tuple[str, date], list[int]] = defaultdict(list)
    for meter_pk, its_days in days.items():
        for day in its_days:
            groups[setups[meter_pk].register, day].append(meter_pk)
    points: dict[int, list[Point]] = {meter_pk: [] for meter_pk in days}
    for (register, day), meter_pks in groups.items():
        instant = midnight(day)
        bounds = {"at": instant, "early": instant - near, "late": instant + near, "probe": instant - FROZEN_AFTER}
        bounds["month_start"] = Month.of(day - ONE_DAY).start
        rows = session.connection().execute(
            _around(register), {"meters": meter_pks, "reported": instant + max(near, LONGEST_REPORT), **bounds}
        )
        for meter_pk, pk, time, value, origin, held, faults in rows:
            by_hand = origin != "telegram"
            reported = origin == "customer" or (by_hand and not setups[meter_pk].meter.remote)
            point = Point(
                time, value, "manual" if by_hand else "reading", pk, None, _doubt(held), tuple(faults), reported
            )
            points[meter_pk].append(point)
    if wanted := {meter_pk: min(its_days) for meter_pk, its_days in days.items() if its_days}:
        _add_due_dates(session, setups, wanted, points)
    return points


def first_days(session: Session, setups: Collection[Setup]) -> dict[int, date]:
    """The day of each meter's oldest register, be it a reading or a due date."""
    firsts = {}
    for register in {setup.register for setup in setups}:
        known = (_READING.c.meter_pk == _METER.c.pk, _READING.c[register].is_not(None), *_counts())
        reading = select(_READING.c.time).where(*known).order_by(_READING.c.time).limit(1)
        due = select(func.min(_DUE.c.day)).where(_DUE.c.meter_pk == _METER.c.pk, _DUE.c[register].is_not(None))
        pks = [setup.meter.pk for setup in setups if setup.register == register]
        query = select(_METER.c.pk, reading.scalar_subquery(), due.scalar_subquery()).where(_METER.c.pk.in_(pks))
        for meter_pk, time, day in session.connection().execute(query):
            if time or day:
                firsts[meter_pk] = min(filter(None, (time and german_day(time), day)))
    return firsts


def _add_due_dates(
    session: Session, setups: Mapping[int, Setup], since: Mapping[int, date], points: dict[int, list[Point]]
) -> None:
    by_start = defaultdict(list)
    for meter_pk, day in since.items():
        by_start[(day - ONE_DAY).replace(day=1) - ONE_DAY].append(meter_pk)
    for start, meter_pks in by_start.items():
        query = select(_DUE, _READING.c.time).join(_READING).where(_DUE.c.meter_pk.in_(meter_pks), _DUE.c.day >= start)
        for row in session.connection().execute(query):
            value, time = getattr(row, setups[row.meter_pk].register), midnight(due_midnight(row.day))
            if value is not None and (row.doubt == "clock_wrong" or row.time >= time - _TOLD_EARLY):
                points[row.meter_pk].append(Point(time, value, "due_date", row.reading_pk, row.day, _doubt(row.doubt)))


def _doubt(stored: str | None) -> Held | None:
    """A newer gateway may hold a reading for a reason that is not known here."""
    known: tuple[Held, ...] = get_args(Held)
    return None if stored is None else next((held for held in known if held == stored), "jump")


def _counts(table: Any = _READING) -> tuple[ColumnElement[bool], ...]:
    """Its time can be trusted, and no other reading replaces it."""
    later = _READING.alias()
    return table.c.untrusted_boot.is_(None), ~select(later.c.pk).where(later.c.corrects == table.c.uid).exists()


@cache
def _around(register: str) -> Select[*tuple[Any, ...]]:
    at, early, late, probe, reported, month_start = (
        bindparam(name, type_=Instant) for name in ("at", "early", "late", "probe", "reported", "month_start")
    )
    meters = bindparam("meters", type_=Big, expanding=True)
    inner = _READING.alias()
    time, telegram = inner.c.time, inner.c.origin == "telegram"
    counts = (inner.c[register].is_not(None), *_counts(inner))

    def nearest(*conditions: ColumnElement[bool], backwards: bool) -> Select[Any]:
        good = select(inner.c.pk).where(inner.c.meter_pk == _METER.c.pk, inner.c.held.is_(None), *counts, *conditions)
        order = (time.desc(), inner.c.uid.desc()) if backwards else (time, inner.c.uid)
        return select(good.order_by(*order).limit(1).scalar_subquery()).where(_METER.c.pk.in_(meters))

    unusual = or_(~telegram, inner.c.held.is_not(None))
    faulty = inner.c.faults != literal_column("'[]'")
    pks = union_all(
        nearest(telegram, time.between(early, at), backwards=True),
        nearest(telegram, time.between(at, late), backwards=False),
        nearest(time < at, backwards=True),
        nearest(time > at, backwards=False),
        nearest(time <= probe, backwards=True),
        select(inner.c.pk).where(inner.c.meter_pk.in_(meters), time.between(early, late), unusual, *counts),
        select(inner.c.pk).where(inner.c.meter_pk.in_(meters), time.between(late, reported), ~telegram, *counts),
        # As a literal, so that the database sees that its index of faulty readings serves.
        select(inner.c.pk).where(inner.c.meter_pk.in_(meters), time.between(month_start, at), faulty, *counts),
    )
    names = ("meter_pk", "pk", "time", register, "origin", "held", "faults")
    return select(*(_READING.c[name] for name in names)).where(_READING.c.pk.in_(pks))
