"""Made-up index values, enough to price every shipped tariff from 2022 until the demo's day.

They lie on the periods that the real series have, so importing those replaces them one for one. A series of steps
has a single early row where its real dates are not known, which any later step ends.
"""

import math
import random
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

import holidays

from billing.days import Month, german_day
from gateway.demo.cast import LAST_MONTH, START
from gateway.demo.tables import Row

SOURCE = "frei erfunden (Demo)"
_FIRST = Month(2020, 1)
# Each course gives the level on 1 January of 2020 to 2027.
_GAS = (17, 19, 42, 55, 36, 39, 35, 33)
_ALLOWANCES = (25, 35, 78, 82, 70, 71, 77, 80)
_CAPITAL_GOODS = (98, 99, 103, 110, 114, 116, 118, 120)
_HOUSEHOLD_GAS = (97, 98, 125, 185, 176, 172, 168, 165)
_MONTHLY = {
    "capital_goods_2021": (_CAPITAL_GOODS, 1, 1),
    "capital_goods_2015": (_CAPITAL_GOODS, 1.08, 1),
    "household_gas_2021": (_HOUSEHOLD_GAS, 1, 1),
    "household_gas_2015": (_HOUSEHOLD_GAS, 0.99, 1),
    "heat_price_index": ((100, 99, 108, 140, 158, 160, 161, 162), 1, 1),
    "heating_oil": ((52, 48, 80, 98, 88, 80, 78, 77), 1, 2),
    "egix": (_GAS, 1.04, 3),
    "ecarbix": (_ALLOWANCES, 1, 2),
}
_STEPS = {
    "wage": {"2020-01-01": "3150"},
    "free_allowances": {"2021-01-01": "38000"},
    "unallocated_share": {"2026-01-01": "0.72"},
    "gas_grid_fixed_fee": {"2022-01-01": "160000"},
    "gas_grid_energy_fee": {"2022-01-01": "0.175"},
    "gas_energy_tax": {"2022-01-01": "0.55"},
    "gas_co2_cost": {"2022-01-01": "0.546", "2024-01-01": "0.82", "2025-01-01": "1.00", "2026-01-01": "1.09"},
    "maintenance_index": {str(year): str(110 + 5 * (year - 2020)) for year in range(2020, 2026)},
    # Where the statutory tables end, and the supplier has to say.
    "co2_price": {"2026": "60"},
    "rlm_balancing_levy": {"2024-10-01": "0"},
}


def index_values() -> list[Row]:
    return [
        {"series": series, "period": period, "value": value, "delivery": delivery, "source": SOURCE}
        for series, period, value, delivery in (*_steps(), *_monthly(), *_exchange_prices())
    ]


def _steps() -> Iterator[tuple[str, str, Decimal, str]]:
    for series, steps in _STEPS.items():
        for period, value in steps.items():
            yield series, period, Decimal(value), ""


def _monthly() -> Iterator[tuple[str, str, Decimal, str]]:
    for series, (course, factor, places) in _MONTHLY.items():
        for month in _FIRST.through(LAST_MONTH):
            yield series, str(month), _level(course, month.first_day, factor, places), ""


def _exchange_prices() -> Iterator[tuple[str, str, Decimal, str]]:
    """A future has one price a month, on its last trading day."""
    for month in _FIRST.through(LAST_MONTH):
        day = _trading_days(month)[-1]
        for ahead in (1, 2):
            yield "gas_year_future", str(day), _level(_GAS, day, 1.02 - 0.05 * ahead, 3), str(day.year + ahead)
        for quarter in (month + 3 * ahead for ahead in range(1, 5)):
            winter = 1 + 0.05 * math.cos(math.tau * ((quarter.number - 1) // 3 + 0.5) / 4)
            product = f"{quarter.year}-Q{(quarter.number + 2) // 3}"
            yield "gas_quarter_future", str(day), _level(_GAS, day, winter, 3), product
    today = german_day(START)
    for month in Month(today.year, 1).through(Month.of(today)):
        for day in (day for day in _trading_days(month) if day < today):
            yield "eua_spot", str(day), _level(_ALLOWANCES, day, 1, 2), ""


def _trading_days(month: Month) -> list[date]:
    closed = holidays.financial_holidays("XETR", years=month.year)
    days = (month.first_day + timedelta(offset) for offset in range(month.days))
    return [day for day in days if day.weekday() < 5 and day not in closed]


def _level(course: tuple[int, ...], day: date, factor: float, places: int) -> Decimal:
    start, end = list(pairwise(course))[day.year - _FIRST.year]
    level = start + (end - start) * day.timetuple().tm_yday / 366
    noise = random.Random(f"{course}/{day}").gauss(0, 0.002 * places**2)
    return Decimal(f"{level * factor * (1 + noise):.{places}f}")
