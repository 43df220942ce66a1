from datetime import date, timedelta
from decimal import Decimal as D
from fractions import Fraction

from billing.consumption.comparisons import Stretch, against_year_before
from billing.days import Month
from billing.weather import Weather, degree_days, hot_water_per_day, years_before

JANUARY, JULY = Month(2026, 1), Month(2026, 7)


def days(month, mean):
    return {month.first_day + timedelta(offset): D(mean) for offset in range(month.days)}


def stretch(month, kwh, year_before):
    return Stretch(month.first_day, month.last_day, D(kwh), year_before and D(year_before))


def test_exactly_fifteen_degrees_is_no_heating_day():
    assert degree_days([D("15.0"), D("14.9"), D("-7.7"), D(22)]) == D("32.8")


def test_a_month_with_a_gap_has_only_its_published_figure():
    gappy = days(JANUARY, 0)
    del gappy[date(2026, 1, 17)]
    assert Weather(gappy).degree_days(JANUARY.first_day, JANUARY.last_day) is None
    weather = Weather(gappy, {JANUARY: D(600)})
    assert weather.degree_days(JANUARY.first_day, JANUARY.last_day) == 600
    assert weather.degree_days(date(2026, 1, 1), date(2026, 1, 10)) == 200
    assert weather.degree_days(date(2026, 1, 11), date(2026, 1, 20)) is None


def test_only_space_heating_is_adjusted_and_both_years_share_the_reference():
    weather = Weather(published={JANUARY: D(600), JANUARY - 12: D(400)}, ten_year_means={JANUARY: D(500)})
    compared = against_year_before([stretch(JANUARY, 3310, 2310)], weather, Fraction(10))
    assert (compared.adjusted_kwh, compared.year_before_adjusted_kwh, compared.year_before_kwh) == (2810, 2810, 2310)


def test_a_month_without_heating_days_is_left_as_measured_and_named():
    weather = Weather({**days(JULY, 20), **days(JULY - 12, 10), **days(JANUARY, 0), **days(JANUARY - 12, 0)})
    july = against_year_before([stretch(JULY, 300, 500)], weather, Fraction(0))
    assert (july.adjusted_kwh, july.year_before_kwh, july.unadjusted_because) == (None, 500, "no_heating_days")
    both = against_year_before([stretch(JANUARY, 3000, 2000), stretch(JULY, 300, 500)], weather, Fraction(0))
    assert (both.adjusted_kwh, both.year_before_adjusted_kwh, both.unadjusted_months) == (3300, 2500, (JULY,))


def test_hot_water_comes_from_the_summer_else_from_the_area():
    assert hot_water_per_day({JULY: D(310), JULY - 1: D(300), JANUARY: D(5000)}, D(100)) == 10
    assert hot_water_per_day({JANUARY: D(5000)}, D(115)) * 365 == 3200
    assert hot_water_per_day({}) == 0


def test_february_stays_whole_in_the_year_before():
    assert years_before(date(2025, 2, 1), date(2025, 2, 28)) == (date(2024, 2, 1), date(2024, 2, 29))
    assert years_before(date(2024, 2, 29), date(2024, 2, 29)) == (date(2023, 2, 28), date(2023, 2, 28))
