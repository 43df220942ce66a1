"""A period against the same one a year before, both at the same weather."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from billing.days import Month
from billing.information.metering import Comparison
from billing.weather import Weather, scale_heating, years_before


@dataclass(frozen=True, slots=True)
class Stretch:
    """Days of one month, with their consumption and that of the year before."""

    first: date
    last: date
    kwh: Decimal
    year_before_kwh: Decimal | None


def against_year_before(stretches: Sequence[Stretch], weather: Weather, hot_water_per_day: Fraction) -> Comparison:
    """A month that cannot be adjusted in one of the years goes in as measured in both."""
    both_years = all(stretch.year_before_kwh is not None for stretch in stretches)
    measured, adjusted = [Decimal(0), Decimal(0)], [Decimal(0), Decimal(0)]
    unadjusted, lacks_weather = [], False
    for stretch in stretches:
        years = [((stretch.first, stretch.last), stretch.kwh)]
        if both_years and stretch.year_before_kwh is not None:
            years.append((years_before(stretch.first, stretch.last), stretch.year_before_kwh))
        reference = weather.reference(stretch.first, stretch.last)
        can_adjust = all(weather.heats(*days) for days, _ in years)
        if not can_adjust:
            unadjusted.append(Month.of(stretch.first))
            lacks_weather |= any(weather.degree_days(*days) is None for days, _ in years)
        for year, ((first, last), kwh) in enumerate(years):
            measured[year] += kwh
            actual = weather.degree_days(first, last)
            if can_adjust and reference is not None and actual:
                kwh = scale_heating(kwh, hot_water_per_day * ((last - first).days + 1), reference / Fraction(actual))
            adjusted[year] += kwh
    year_before = measured[1] if both_years else None
    if len(unadjusted) == len(stretches):
        return Comparison(
            year_before_kwh=year_before, unadjusted_because="no_weather" if lacks_weather else "no_heating_days"
        )
    return Comparison(
        year_before_kwh=year_before,
        adjusted_kwh=adjusted[0],
        year_before_adjusted_kwh=adjusted[1] if both_years else None,
        unadjusted_months=tuple(unadjusted),
    )
