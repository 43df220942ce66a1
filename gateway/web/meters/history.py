"""A meter's readings, telegrams and month values."""

from datetime import datetime
from decimal import Decimal
from typing import Any

import msgspec
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from billing.days import Month
from drivers.errors import DriverError
from gateway.collect.stored import explain_stored
from gateway.errors import GatewayError
from gateway.site import Site
from gateway.store.readings import not_corrected
from gateway.store.tables.meters import Meter, MeterState
from gateway.store.tables.months import MonthValue
from gateway.store.tables.readings import RefusedTelegram, StoredReading
from gateway.web.frame.paging import Page, PageWanted, paged
from gateway.web.frame.refusals import NotFound
from gateway.web.frame.texts import _, message


class ReadingInfo(BaseModel):
    pk: int
    time: datetime
    origin: str = Field(description="telegram, manual or customer")
    held: str | None = Field(description="falling or jump: kept, but neither published nor billed.")
    time_untrusted: bool
    energy_kwh: Decimal | None
    cooling_energy_kwh: Decimal | None
    volume_m3: Decimal | None
    power_kw: Decimal | None
    flow_m3h: Decimal | None
    flow_temperature_c: Decimal | None
    return_temperature_c: Decimal | None
    history: list[dict[str, Any]] = Field(description="The meter's own due-date values, under its own dates.")
    faults: list[str]
    meter_time: datetime | None
    rssi_dbm: int | None
    telegram: str | None = Field(description="In hex, as it was received.")


class RecordInfo(BaseModel):
    """One record of a telegram, in the meter's own unit."""

    head: str
    data: str
    storage: int
    tariff: int
    subunit: int
    function: str
    quantity: str
    value: Any = Field(description="A number, text, or null where the meter marks it as unset or wrong.")
    unit: str
    remarks: list[str]
    used_for: str | None


class ExplainedReading(BaseModel):
    reading: ReadingInfo
    records: list[RecordInfo]
    error: str | None = Field(description="Why the telegram cannot be explained.")


class RefusedInfo(BaseModel):
    time: datetime
    heard_by: str
    problem: str
    detail: str
    telegram: str


class MonthInfo(BaseModel):
    month: str
    source: str
    revision: int
    estimated: bool
    held: str | None = Field(description="falling, jump, frozen or clock_wrong: not billed until it is decided.")
    held_value: Decimal | None
    energy_kwh: Decimal | None
    consumption_kwh: Decimal | None
    cooling_energy_kwh: Decimal | None
    cooling_consumption_kwh: Decimal | None
    volume_m3: Decimal | None
    consumption_m3: Decimal | None


def list_readings(
    site: Site, meter: Meter, wanted: PageWanted, since: datetime | None = None, until: datetime | None = None
) -> Page[ReadingInfo]:
    """Newest first, without those that a correction has replaced."""
    query = select(StoredReading).where(StoredReading.meter_pk == meter.pk, not_corrected())
    if since:
        query = query.where(StoredReading.time >= since)
    if until:
        query = query.where(StoredReading.time < until)
    with site.db.read() as session:
        newest_first = query.order_by(col(StoredReading.time).desc(), col(StoredReading.uid).desc())
        return paged(session, newest_first, wanted).map(_describe)


def newest_good_reading(site: Site, meter: Meter) -> ReadingInfo | None:
    good = select(StoredReading).where(StoredReading.meter_pk == meter.pk, col(StoredReading.held).is_(None))
    with site.db.read() as session:
        reading = session.exec(good.where(not_corrected()).order_by(col(StoredReading.time).desc()).limit(1)).first()
    return _describe(reading) if reading else None


def newest_held_reading(site: Site, meter: Meter) -> ReadingInfo | None:
    """Only while the meter has given no good reading since."""
    held = select(StoredReading).join(MeterState, col(MeterState.meter_pk) == StoredReading.meter_pk)
    held = held.where(StoredReading.meter_pk == meter.pk, col(StoredReading.held).is_not(None), not_corrected())
    query = held.where(col(StoredReading.time) > MeterState.read_at).order_by(col(StoredReading.time).desc())
    with site.db.read() as session:
        reading = session.exec(query.limit(1)).first()
    return _describe(reading) if reading else None


def reading_of(session: Session, meter: Meter, pk: int) -> StoredReading:
    reading = session.get(StoredReading, pk)
    if reading is None or reading.meter_pk != meter.pk:
        raise NotFound(_("This meter has no such reading."))
    return reading


def explain_reading(site: Site, meter: Meter, pk: int) -> ExplainedReading:
    with site.db.read() as session:
        reading = reading_of(session, meter, pk)
        try:
            records, error = explain_stored(site, session, meter, reading.telegram or b""), None
        except (DriverError, GatewayError) as failure:
            records, error = [], message(str(failure))
    explained = [RecordInfo(**msgspec.structs.asdict(record)) for record in records]
    return ExplainedReading(reading=_describe(reading), records=explained, error=error)


def list_refused(site: Site, meter: Meter, wanted: PageWanted) -> Page[RefusedInfo]:
    query = select(RefusedTelegram).where(RefusedTelegram.meter_pk == meter.pk)
    with site.db.read() as session:
        refused = paged(session, query.order_by(col(RefusedTelegram.pk).desc()), wanted)
    return refused.map(lambda row: RefusedInfo.model_validate({**vars(row), "telegram": row.telegram.hex().upper()}))


def list_months(site: Site, meter: Meter, wanted: PageWanted, *, only_held: bool = False) -> Page[MonthInfo]:
    query = select(MonthValue).where(MonthValue.meter_pk == meter.pk, MonthValue.current)
    if only_held:
        query = query.where(col(MonthValue.held).is_not(None))
    with site.db.read() as session:
        values = paged(session, query.order_by(col(MonthValue.month).desc()), wanted)
    return values.map(lambda value: MonthInfo.model_validate(value, from_attributes=True))


def months_by_name(site: Site, meter: Meter, count: int) -> dict[Month, MonthInfo]:
    return {Month.parse(value.month): value for value in list_months(site, meter, PageWanted(1, count)).items}


def _describe(reading: StoredReading) -> ReadingInfo:
    telegram = reading.telegram.hex().upper() if reading.telegram else None
    return ReadingInfo.model_validate(
        {**vars(reading), "telegram": telegram, "time_untrusted": reading.untrusted_boot is not None}
    )
