"""Estimating a month that was not measured (FFVAV § 3 (1)), and a year that has not ended."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

from billing.days import Month
from billing.information.metering import Estimate
from billing.tariff.numbers import round_half_up
from billing.tariff.seasons import Weights, share_of_year
from billing.weather import Weather, hot_water_per_day, scale_heating

# Summer alone, when little but hot water is drawn, says too little about a year.
_LEAST_SHARE_OF_YEAR = Fraction(1, 20)


def from_year_before(
    month: Month, measured: Mapping[Month, Decimal], weather: Weather, area_m2: Decimal | None = None
) -> Estimate | None:
    """The same month of the year before, with its heating part moved to this month's weather if that is known."""
    basis = measured.get(month - 12)
    if basis is None:
        return None
    earlier = month - 12
    now, then = (weather.degree_days(each.first_day, each.last_day) for each in (month, earlier))
    if now is None or then is None or not weather.heats(earlier.first_day, earlier.last_day):
        return Estimate(month.first_day, month.last_day, round_half_up(basis, 0), "year_before", basis)
    factor = round_half_up(Fraction(now) / Fraction(then), 3)
    hot_water = hot_water_per_day(measured, area_m2) * earlier.days
    kwh = scale_heating(basis, hot_water, Fraction(factor))
    return Estimate(month.first_day, month.last_day, kwh, "year_before", basis, factor)


def from_comparable(month: Month, kwh: Fraction) -> Estimate:
    rounded = round_half_up(kwh, 0)
    return Estimate(month.first_day, month.last_day, rounded, "comparable", rounded)


def expected_year(stretches: Iterable[tuple[date, date, Decimal]], weights: Weights | None = None) -> Decimal | None:
    """A whole year's kWh, from known stretches (first day, last day, kWh) and their usual share of the year."""
    kwh, share = Fraction(0), Fraction(0)
    for first, last, used in stretches:
        kwh += Fraction(used)
        share += share_of_year(first, last, weights)
    return round_half_up(kwh / share, 0) if share >= _LEAST_SHARE_OF_YEAR else None
