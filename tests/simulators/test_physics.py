from datetime import UTC, date, datetime, timedelta

import pytest

from simulators.building import HOUSE
from simulators.town import Town
from simulators.weather import Weather


def first_of(month, year=2025):
    return datetime(year, month, 1, tzinfo=UTC)


def test_the_weather_has_german_seasons_and_follows_its_seed():
    days = dict(Weather(1).daily_means(date(2020, 1, 1), date(2029, 12, 31)))
    january, july = ([value for day, value in days.items() if day.month == month] for month in (1, 7))
    assert -2 < sum(january) / len(january) < 4
    assert 16 < sum(july) / len(july) < 22
    day = date(2025, 3, 3)
    assert Weather(1).mean_temperature_c(day) == days[day] != Weather(2).mean_temperature_c(day)


def test_each_building_takes_a_believable_year_with_hot_water_in_summer():
    town = Town()
    assert {building.kind.name for building in town.buildings} == {"house", "flats", "school", "trade"}
    for building in town.buildings:
        year = building.consumption_kwh(first_of(1), first_of(1, 2026))
        assert 55 < year / building.area_m2 < 220
        summer, winter = (building.consumption_kwh(first_of(month), first_of(month + 1)) for month in (7, 1))
        assert 0 < summer < winter / 3
        hours = (first_of(1) + timedelta(hours=7 * step) for step in range(200))
        assert max(building.moment(at).power_w for at in hours) < 1100 * building.capacity_kw


def test_the_load_follows_the_weather():
    town = Town(1)
    days = sorted(town.weather.daily_means(date(2025, 1, 1), date(2025, 2, 28)), key=lambda pair: pair[1])
    starts = [datetime(day.year, day.month, day.day, tzinfo=UTC) for day, _ in days]
    taken = [town.buildings[0].consumption_kwh(start, start + timedelta(1)) for start in starts]
    assert sum(taken[:10]) > sum(taken[-10:]) * 5 / 4


@pytest.mark.parametrize("hot", [False, True])
def test_energy_agrees_with_volume_and_spread(hot):
    building = Town(0).build(HOUSE, capacity_kw=25)
    if hot:
        building.run_hot(first_of(1), first_of(3))
    start = first_of(2) + timedelta(hours=6)
    before, after, now = building.totals(start), building.totals(start + timedelta(hours=1)), building.moment(start)
    litres, energy_wh = after.volume_l - before.volume_l, after.energy_wh - before.energy_wh
    assert energy_wh == pytest.approx(litres * (now.flow_c - now.return_c) * 1.16, rel=0.02)
    assert (energy_wh, litres) == pytest.approx((now.power_w, now.flow_lh), abs=1.5)
    assert (now.return_c > 60) == hot


def test_the_truth_does_not_depend_on_the_order_of_questions():
    one, other = Town(3).buildings[2], Town(40).buildings[2]
    other.totals(first_of(1, 2030))
    instants = [first_of(1) + timedelta(minutes=997 * step) for step in range(100)]
    totals = [one.totals(at) for at in instants]
    assert totals == [other.totals(at) for at in instants] == sorted(totals)
