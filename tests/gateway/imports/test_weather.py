from datetime import date
from decimal import Decimal

import pytest

from billing.days import Month
from gateway.months.weather import load_weather
from gateway.store.tables.series import WeatherDay, WeatherMonth
from tests.support.imports import attempt, counts, refused, stored, take, zipped

DAILY = """STATIONS_ID;MESS_DATUM;QN_4; TMK; TXK;eor\r
         44;20240101;    9;   -1.5;   3.0;eor\r
         44;20240102;    9;   -999;   3.0;eor\r
         44;20240104;    9;    0.0;-999;eor\r
"""
MONTHLY = """#Monatsgradtage VDI 3807; erstellt: DWD, 20240303
#ID; geogr. Breite; geogr. Laenge;Station; Monat; Anzahl Tage; Monatsgradtage; Anzahl Heiztage; Mittelwert 2014-2023
00044;52.93; 8.24;   ORT;202402;29;400.5;29;-999.9
00073;48.62;13.05;  DORF;202402;27;390.0;27;500.0
00078;52.49; 7.91; STADT;202402;29;-999.9;-999;500.0
"""


@pytest.fixture
def sample(site, corpus):
    def sample(name):
        report = attempt(site, "weather", (corpus / "samples" / name).read_bytes(), name)
        report.raise_faults()
        return report

    return sample


def degree_days(site, first, last=None):
    with site.db.read() as session:
        weather = load_weather(session, site.settings.billing)
    return weather.degree_days(Month.parse(first).first_day, Month.parse(last or first).last_day)


def test_a_daily_file_is_read_from_its_archive_with_gaps_kept(any_site):
    descriptions = {"Metadaten_Geographie_00044.txt": "Stations_id;Höhe\n44;44.0".encode("cp1252"), "a.html": "<p>"}
    report = take(any_site, "weather", zipped({**descriptions, "produkt_klima_tag_00044.txt": DAILY}))
    days = [(row.station, row.day.day, row.mean_c) for row in stored(any_site, WeatherDay)]
    assert days == [("00044", 1, Decimal("-1.5")), ("00044", 4, 0)]
    assert "2024-01-02, 2024-01-03" in report.warnings[0].cause
    assert counts(take(any_site, "weather", DAILY.replace("-1.5", "-1.6"))) == (0, 1, 1)


def test_a_month_with_days_missing_is_a_gap(any_site):
    assert len(take(any_site, "weather", MONTHLY).warnings) == 2
    (row,) = stored(any_site, WeatherMonth)
    assert (row.month, row.degree_days, row.heating_days, row.ten_year_mean) == ("2024-02", Decimal("400.5"), 29, None)


def test_a_station_can_be_chosen_or_given(site):
    assert refused(site, "weather", MONTHLY, station="433")[0].option == "station"
    take(site, "weather", "Datum;Tagesmittel (°C)\n01.01.2026;−2,5\n", station="433")
    assert [(row.station, row.mean_c) for row in stored(site, WeatherDay)] == [("00433", Decimal("-2.5"))]
    assert "too large" in refused(site, "weather", "station,date,mean_c\n1,2026-01-01,271.5")[0].cause


def test_tempelhof_gives_its_known_degree_days(site, sample):
    assert counts(sample("produkt_klima_tag_20200101_20241231_00433.txt")) == (1827, 0, 0)
    means = {row.day: row.mean_c for row in stored(site, WeatherDay)}
    assert means[date(2024, 1, 9)] == Decimal("-7.7")
    known = {"2020-01": "475.6", "2020-05": "180.1", "2020-09": "72.7", "2024-07": "0"}
    assert {month: str(degree_days(site, month)) for month in known} == known
    assert degree_days(site, "2024-01", "2024-12") == Decimal("2794.2")
    assert sum(day.year == 2024 and mean < 15 for day, mean in means.items()) == 218


def test_luebeck_lacks_six_days_of_january(site, sample):
    sample("produkt_klima_tag_20240101_20241231_03086.txt")
    january = {row.day.day: row.mean_c for row in stored(site, WeatherDay) if row.day.month == 1}
    assert (january[15], set(range(1, 32)) - january.keys()) == (Decimal("0.5"), set(range(16, 22)))
    assert degree_days(site, "2024-01") is None


def test_published_degree_days_come_for_every_station(site, sample):
    assert counts(sample("gradtage_202001.csv")) == (484, 0, 0)
    sample("gradtage_202005.csv")
    rows = {(row.station, row.month): row for row in stored(site, WeatherMonth)}
    january, may = rows["00433", "2020-01"], rows["00433", "2020-05"]
    assert (january.degree_days, january.heating_days, january.ten_year_mean) == (
        Decimal("475.6"),
        31,
        Decimal("593.1"),
    )
    assert (may.degree_days, may.heating_days, rows["00096", "2020-01"].ten_year_mean) == (Decimal("180.1"), 21, None)
