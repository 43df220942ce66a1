"""The town as the tables that a clerk would import."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from billing.days import ONE_DAY, Month, german_day, midnight
from billing.tariff import shipped_tariffs
from gateway.demo.cast import EXCHANGE_DAY, FIRST_MONTH, START, Cast, Contract
from simulators.building import FLATS, HOUSE, ORIGIN
from simulators.meter import Meter

Row = dict[str, str | int | bool | Decimal | date | None]

BUS = "demo-bus"
_STATION = "99999"  # the weather service has none of that number
_POSTCODE, _CITY = "99999", "Beispielstadt"
_CATEGORIES = {HOUSE: "Einfamilienhaus", FLATS: "Mehrfamilienhaus"}
_TERMS: dict[str, Row] = {"bautzen": {"LP0": Decimal("42.50"), "AP0": Decimal("61.20")}}
_FIRST_INSTALMENT_EUR_PER_KW = {"bautzen": 24, "eberswalde": 25, "erfurt": 27}


def meters(cast: Cast) -> list[Row]:
    return [meter_row(cast, meter) for meter in (*(place.meter for place in cast.places), cast.water_meter)]


def meter_row(cast: Cast, meter: Meter) -> Row:
    row: Row = {"id": meter.id, "manufacturer": meter.manufacturer, "marked": cast.marked[meter]}
    if meter not in cast.town.meters:
        return row | {"remote": False}
    if meter.model.is_wired:
        # Some are left without an address, and so are read by their number.
        return row | {"bus": BUS, "address": meter.primary_address if meter.primary_address % 4 else None}
    return row | {"key": meter.key.hex() if meter.key else None}


def contract_row(cast: Cast, contract: Contract) -> Row:
    place, building = contract.place, contract.place.building
    return {
        "contract": contract.number,
        "customer": contract.customer,
        "name": contract.name,
        "street": next(each.place.street for each in cast.contracts if each.customer == contract.customer),
        "postcode": _POSTCODE,
        "city": _CITY,
        "email": f"{contract.customer.lower()}@example.org",
        "business": building.kind is not HOUSE,
        "delivery_point": place.number,
        "delivery_street": place.street,
        "delivery_postcode": _POSTCODE,
        "delivery_city": _CITY,
        "category": _CATEGORIES.get(building.kind, "Nichtwohngebäude"),
        "area_m2": building.area_m2,
        "tariff": contract.tariff,
        "capacity_kw": building.capacity_kw,
        "start": contract.start,
        "end": contract.end,
        "meter": place.meter.id,
        "instalment_eur": first_instalment(contract),
        **_TERMS.get(contract.tariff, {}),
    }


def first_instalment(contract: Contract) -> Decimal | None:
    per_kw = _FIRST_INSTALMENT_EUR_PER_KW.get(contract.tariff)
    return Decimal(per_kw * contract.place.building.capacity_kw) if per_kw else None


def water_installation(cast: Cast) -> Row:
    point = cast.with_water.place.number
    return {"delivery_point": point, "meter": cast.water_meter.id, "fitted": FIRST_MONTH.first_day, "purpose": "water"}


def exchange(cast: Cast) -> Row:
    old, new, at = cast.exchange.place.meter, cast.new_meter, midnight(EXCHANGE_DAY)
    return {
        "delivery_point": cast.exchange.place.number,
        "meter": new.id,
        "fitted": EXCHANGE_DAY,
        "replaces": old.id,
        "old_energy_kwh": old.register(at),
        "energy_kwh": new.register(at),
    }


def customers_report(cast: Cast, month: Month) -> Row:
    """What the one customer without a remote meter reads off as that month ends."""
    meter = cast.not_remote.place.meter
    return {"meter": meter.id, "date": month.last_day + ONE_DAY, "energy_kwh": meter.register(month.end)}


def instalments(cast: Cast, month: Month, proposed: dict[str, Decimal]) -> Iterator[Row]:
    """Everyone pays on the 15th what their last invoice proposed."""
    for contract in cast.contracts:
        rule = shipped_tariffs()[contract.tariff].instalments
        if rule and month.number in rule.months:
            yield {
                "contract": contract.number,
                "date": month.first_day.replace(day=15),
                "gross_eur": proposed.get(contract.number) or first_instalment(contract),
                "reference": f"Abschlag {month.number:02}/{month.year}",
            }


def charges(cast: Cast, month: Month) -> list[Row]:
    entries: dict[date, Row] = {
        date(2025, 10, 7): {"contract": cast.refilled.number, "water_m3": Decimal("1.5")},
        date(2026, 10, 26): {"contract": cast.reminded.number, "fee": "reminder"},
    }
    return [row | {"date": day} for day, row in entries.items() if Month.of(day) == month]


def weather(cast: Cast) -> list[Row]:
    days = cast.town.weather.daily_means(ORIGIN.date(), german_day(START) - ONE_DAY)
    return [{"station": _STATION, "date": day, "mean_c": mean} for day, mean in days]
