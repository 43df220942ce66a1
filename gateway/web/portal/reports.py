"""A customer's own reading, and whether it can be believed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from pydantic import Field
from sqlmodel import col, select

from billing.days import ONE_DAY, german_day, midnight
from billing.tariff.numbers import round_half_up
from billing.tariff.seasons import share_of_year
from gateway.site import Site
from gateway.store.meters import find_meter
from gateway.store.readings import not_corrected
from gateway.store.tables.readings import StoredReading
from gateway.web.contracts.records import ContractInfo, installations_at
from gateway.web.frame import formats
from gateway.web.frame.forms import Input
from gateway.web.frame.refusals import Refusal
from gateway.web.frame.texts import _
from gateway.web.office.rows import write_rows

Unit = Literal["kWh", "MWh", "GJ"]
_KWH_IN: dict[Unit, Fraction] = {"kWh": Fraction(1), "MWh": Fraction(1000), "GJ": Fraction(2500, 9)}
_OVERLOAD = Fraction(3, 2)
_FULL_LOAD_HOURS = 1800  # of a usual year
_UNUSUAL = 3
_LONG_ENOUGH_TO_JUDGE = timedelta(days=14)


class Report(Input):
    meter: str
    value: Decimal = Field(ge=0, lt=10**10, decimal_places=6, description="What the display shows.")
    unit: Unit = "kWh"
    confirmed: bool = Field(False, description="The value is right, though it is unusual.")


@dataclass(frozen=True)
class Known:
    time: datetime
    energy_kwh: Decimal
    origin: str


@dataclass(frozen=True)
class OwnMeter:
    """`readings` are the newest from the contract's own time. `earlier` is one from before it, and is never shown."""

    name: str
    remote: bool
    readings: list[Known]
    earlier: Known | None


def own_meters(site: Site, contract: ContractInfo) -> list[OwnMeter]:
    """The heat meters that can be read today."""
    if contract.state != "running":
        return []
    today, meters = site.clock.today(), []
    for each in installations_at(site, contract.delivery_point.id, today, today):
        if each.purpose == "heat":
            newest, since = _newest(site, each.meter), midnight(max(contract.start, each.fitted))
            earlier = next((known for known in newest if known.time < since), None)
            meters.append(
                OwnMeter(each.meter, each.remote, [known for known in newest if known.time >= since], earlier)
            )
    return meters


def report_reading(site: Site, actor: str, contract: ContractInfo, report: Report) -> Decimal:
    """Returns the register in kWh. A second report on the same day replaces the first, which may have been a slip."""
    meter = next((each for each in own_meters(site, contract) if each.name == report.meter), None)
    if meter is None:
        raise Refusal(faults={"meter": _("This meter does not belong to the contract today.")})
    if not site.clock.trusted():
        raise Refusal(_("Readings cannot be taken just now. Please try again later."))
    now, kwh = site.clock.now(), round_half_up(Fraction(report.value) * _KWH_IN[report.unit], 3)
    newest = meter.readings[0] if meter.readings else None
    slip = newest if newest and newest.origin == "customer" and german_day(newest.time) == german_day(now) else None
    before = next((known for known in meter.readings if known is not slip), meter.earlier)
    doubt = _doubt(contract, before, before is not meter.earlier, now, kwh)
    if doubt and not report.confirmed:
        raise Refusal(doubt, {"confirmed": _("Tick this if the value is right.")})
    row = {"meter": meter.name, "time": slip.time if slip else now, "energy_kwh": kwh}
    write_rows(site, actor, "readings", [row], correct=bool(slip), origin="customer", field_of=lambda *_: "value")
    return kwh


def _doubt(contract: ContractInfo, before: Known | None, own: bool, now: datetime, kwh: Decimal) -> str:
    """Refuses what cannot be, and returns why a possible value is unusual."""
    if before is None:
        return _("There is no earlier reading to compare this with. Please check the number and the unit.")
    rise, elapsed = Fraction(kwh - before.energy_kwh), now - before.time
    capacity = Fraction(max(each.capacity_kw for each in contract.capacities))
    if rise < 0:
        last = (
            _("It was {value} on {day}.", value=formats.kwh(before.energy_kwh), day=german_day(before.time))
            if own
            else ""
        )
        raise Refusal(faults={"value": f"{_('This is less than the last reading.')} {last}".strip()})
    if rise > capacity * _OVERLOAD * (elapsed // timedelta(hours=1) + 1):
        raise Refusal(
            faults={
                "value": _(
                    "This is more than your connection can have delivered. Please check the decimal mark and the unit."
                )
            }
        )
    if elapsed < _LONG_ENOUGH_TO_JUDGE:
        return ""
    usual = capacity * _FULL_LOAD_HOURS * share_of_year(german_day(before.time), german_day(now) - ONE_DAY, None)
    if rise > usual * _UNUSUAL:
        return _("That would be unusually much for this time of year. Please look at the meter once more.")
    if rise * _UNUSUAL**2 < usual:
        return _("That would be unusually little for this time of year. Please look at the meter once more.")
    return ""


def _newest(site: Site, meter: str) -> list[Known]:
    good = (col(StoredReading.held).is_(None), col(StoredReading.untrusted_boot).is_(None), not_corrected())
    with site.db.read() as session:
        query = select(StoredReading).where(StoredReading.meter_pk == find_meter(session, meter).pk, *good)
        query = query.where(col(StoredReading.energy_kwh).is_not(None), StoredReading.time <= site.clock.now())
        rows = session.exec(query.order_by(col(StoredReading.time).desc()).limit(5))
        return [Known(row.time, row.energy_kwh, row.origin) for row in rows if row.energy_kwh is not None]
