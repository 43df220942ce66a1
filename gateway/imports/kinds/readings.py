"""Readings that people have taken."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from sqlalchemy import select
from sqlmodel import Session

from billing.days import BERLIN
from drivers.reading import MEASUREMENTS, REGISTERS
from gateway.imports.kinds.directory import Meters
from gateway.imports.plan import Plan
from gateway.imports.readings import instant_of
from gateway.imports.report import Unreadable
from gateway.imports.table import Record
from gateway.store.database import table_of
from gateway.store.readings import NewReading, not_corrected, store_readings
from gateway.store.tables.meters import Meter, MeterState
from gateway.store.tables.readings import StoredReading

# A reading dated ahead would stay the meter's newest, and keep the real ones from being published.
_MAY_LIE_AHEAD = timedelta(days=1)
_CHUNK = 200

_Values = dict[str, Decimal]


@dataclass(frozen=True, slots=True)
class Taken:
    """A reading in a table. `field` is the column that a fault is reported under."""

    record: Record
    meter: Meter
    time: datetime
    values: _Values
    field: str = "energy_kwh"


def plan_readings(plan: Plan, records: Sequence[Record]) -> None:
    meters = Meters(plan, records, "meter")
    taken = []
    for record in records:
        meter = meters.find(record, "meter")
        if meter is None or not record.sound:
            continue
        values = record.given(*MEASUREMENTS)
        if record.get("held") or record.get("time_untrusted") or not values:
            plan.report.warn("Left out: a reading that is held, has no sure time or has no value.", record.row)
            record.leave_out()
            continue
        if not record.given("energy_kwh", "cooling_energy_kwh", "uid") and meter.medium in (None, "heat"):
            plan.report.warn("The reading has no energy, so it bills no heat.", record.row, "energy_kwh")
        try:
            taken.append(Taken(record, meter, instant_of(record), values))
        except Unreadable as error:
            record.refuse(plan.report, error, "time")
    plan_taken(plan, taken)


def plan_taken(plan: Plan, taken: Sequence[Taken]) -> None:
    taken = sorted(taken, key=lambda each: (each.meter.pk, each.time))
    stored = _stored_at_those_times(plan.session, taken)
    latest = plan.now + _MAY_LIE_AHEAD if plan.site.clock.trusted() else None
    first: dict[tuple[int, datetime], Taken] = {}
    new = []
    for each in taken:
        key = (each.meter.pk, each.time)
        present = stored.get(key, [])
        earlier = first.setdefault(key, each)
        if _is_among(each, present) and (earlier is each or _is_among(earlier, present)):
            continue
        if earlier is not each:
            if earlier.values != each.values:
                each.record.refuse(
                    plan.report, f"Row {earlier.record.row} has another reading of {_when(each)}.", each.field
                )
        elif latest and each.time > latest:
            each.record.refuse(plan.report, f"The reading of {_when(each)} lies in the future.", "date")
        elif reading := _new_reading(plan, each, present):
            new.append(reading)
    _warn_of_falls(plan, taken)
    _warn_of_falls_from_the_newest(plan, taken)
    plan.after.append(lambda session: store_readings(session, new))


def _is_among(taken: Taken, present: list[tuple[str, _Values]]) -> bool:
    return any(taken.values.items() <= values.items() for _, values in present)


def _new_reading(plan: Plan, taken: Taken, present: list[tuple[str, _Values]]) -> NewReading | None:
    reading = NewReading(meter=taken.meter, time=taken.time, origin=plan.options.origin)
    values = taken.values
    if present:
        reading.corrects, before = present[-1]
        different = [name for name in values if before.get(name, values[name]) != values[name]]
        if not plan.options.correct:
            has = f"has {before[different[0]]:f} as its {different[0]}" if different else "has fewer values"
            cause = f"The stored reading of {_when(taken)} {has}. With --correct this one replaces it."
            taken.record.refuse(plan.report, Unreadable(cause, "correct"), taken.field)
            return None
        values = {**{name: before[name] for name in REGISTERS if name in before}, **values}
    for name, value in values.items():
        setattr(reading, name, value)
    if taken.record.outcome == "unchanged":
        taken.record.outcome = "changed" if present else "added"
    return reading


def _when(taken: Taken) -> str:
    return f"{taken.meter.name} at {taken.time.astimezone(BERLIN):%Y-%m-%d %H:%M}"


def _stored_at_those_times(
    session: Session, taken: Sequence[Taken]
) -> dict[tuple[int, datetime], list[tuple[str, _Values]]]:
    columns = table_of(StoredReading).c
    query = select(columns.meter_pk, columns.time, columns.uid, *(columns[name] for name in MEASUREMENTS))
    query = query.where(not_corrected()).order_by(columns.pk)
    stored = defaultdict(list)
    for start in range(0, len(taken), _CHUNK):
        keys = {(each.meter.pk, each.time) for each in taken[start : start + _CHUNK]}
        chunk = query.where(columns.meter_pk.in_({pk for pk, _ in keys}), columns.time.in_({time for _, time in keys}))
        for meter_pk, time, uid, *values in session.connection().execute(chunk):
            if (meter_pk, time) in keys:
                known = {name: value for name, value in zip(MEASUREMENTS, values, strict=True) if value is not None}
                stored[meter_pk, time].append((uid, known))
    return stored


def _warn_of_falls(plan: Plan, taken: Sequence[Taken]) -> None:
    for before, after in pairwise(each for each in taken if "energy_kwh" in each.values):
        falls = before.meter is after.meter and after.values["energy_kwh"] < before.values["energy_kwh"]
        if falls and before.time < after.time and after.record.outcome != "unchanged":
            cause = f"The register is lower than in row {before.record.row}. Unless it rolled over, its month is held."
            plan.report.warn(cause, after.record.row, after.field)


def _warn_of_falls_from_the_newest(plan: Plan, taken: Sequence[Taken]) -> None:
    """Most often the cause is MWh entered as kWh."""
    new = [each for each in taken if "energy_kwh" in each.values and each.record.outcome == "added"]
    columns = table_of(MeterState).c
    query = select(columns.meter_pk, columns.read_at, columns.energy_kwh).where(columns.energy_kwh.is_not(None))
    for start in range(0, len(new), _CHUNK):
        chunk = new[start : start + _CHUNK]
        found = plan.session.connection().execute(query.where(columns.meter_pk.in_({each.meter.pk for each in chunk})))
        newest = {meter_pk: (time, kwh) for meter_pk, time, kwh in found if time}
        for each in (each for each in chunk if each.meter.pk in newest):
            time, kwh = newest[each.meter.pk]
            if time < each.time and each.values["energy_kwh"] < kwh:
                cause = f"The register is lower than the stored {kwh:f} kWh. Unless it rolled over, its month is held."
                plan.report.warn(cause, each.record.row, each.field)
