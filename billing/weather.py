"""Degree days, and consumption adjusted for the weather (FFVAV § 5 (1) no. 3)."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from billing.days import Month
from billing.tariff.numbers import round_half_up

_ROOM_C = 20
_HEATING_LIMIT_C = 15
# With a mean of less than one degree day a day, the factor would be large and would mostly scale hot water.
_LEAST_DEGREE_DAYS_A_DAY = 1
_SUMMER = (6, 7, 8)
_HOT_WATER_KWH_PER_M2_DAY = Fraction(32) / Fraction("1.15") / 365  # HeizkostenV § 9 (2)


def degree_days(daily_means_c: Iterable[Decimal]) -> Decimal:
    """G20/15 (VDI 3807). A day of exactly 15.0 °C is no heating day."""
    return sum((_ROOM_C - mean for mean in daily_means_c if mean < _HEATING_LIMIT_C), Decimal(0))


class Weather:
    """One station's daily means, and the degree days and their ten-year means that were published for months."""

    def __init__(
        self,
        daily_means_c: Mapping[date, Decimal] | None = None,
        published: Mapping[Month, Decimal] | None = None,
        ten_year_means: Mapping[Month, Decimal] | None = None,
    ) -> None:
        self._days = daily_means_c or {}
        self._published = published or {}
        self._ten_year_means = ten_year_means or {}
        self._known: dict[tuple[date, date], Decimal | None] = {}

    def degree_days(self, first: date, last: date) -> Decimal | None:
        """None if a day is missing and no figure was published for its whole month."""
        if (first, last) not in self._known:
            months = Month.of(first).through(Month.of(last))
            parts = [self._within_month(max(first, month.first_day), min(last, month.last_day)) for month in months]
            self._known[first, last] = None if None in parts else sum(filter(None, parts), Decimal(0))
        return self._known[first, last]

    def heats(self, first: date, last: date) -> bool:
        """Whether these days were cold enough for their heat to be scaled."""
        return (self.degree_days(first, last) or 0) >= _LEAST_DEGREE_DAYS_A_DAY * ((last - first).days + 1)

    def reference(self, first: date, last: date) -> Fraction | None:
        """The usual degree days of these days of one month: its ten-year mean, else that of up to ten known years."""
        month = Month.of(first)
        if (mean := self._ten_year_means.get(month)) is not None:
            return Fraction(mean) * Fraction((last - first).days + 1, month.days)
        years = (self.degree_days(*years_before(first, last, back)) for back in range(10))
        known = [Fraction(each) for each in years if each is not None]
        return sum(known, Fraction(0)) / len(known) if known else None

    def _within_month(self, first: date, last: date) -> Decimal | None:
        days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
        if all(day in self._days for day in days):
            return degree_days(self._days[day] for day in days)
        month = Month.of(first)
        return self._published.get(month) if len(days) == month.days else None


def years_before(first: date, last: date, years: int = 1) -> tuple[date, date]:
    """The same days some years earlier. A month's end stays a month's end."""

    def moved(day: date, *, is_end: bool) -> date:
        month = Month.of(day) - 12 * years
        at_end = is_end and day == Month.of(day).last_day
        return month.last_day if at_end else month.first_day.replace(day=min(day.day, month.days))

    return moved(first, is_end=False), moved(last, is_end=True)


def hot_water_per_day(measured: Mapping[Month, Decimal], area_m2: Decimal | None = None) -> Fraction:
    """The daily mean of the three newest summer months; without any, what is usual for the area; else nothing."""
    summer = sorted(month for month in measured if month.number in _SUMMER)[-len(_SUMMER) :]
    if summer:
        return Fraction(sum(measured[month] for month in summer)) / sum(month.days for month in summer)
    return Fraction(area_m2 or 0) * _HOT_WATER_KWH_PER_M2_DAY


def scale_heating(kwh: Decimal, hot_water_kwh: Fraction, factor: Fraction) -> Decimal:
    """Only the space heating follows the weather. Whole kWh."""
    hot_water = min(hot_water_kwh, Fraction(kwh))
    return round_half_up(hot_water + (Fraction(kwh) - hot_water) * factor, 0)
