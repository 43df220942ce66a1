from decimal import Decimal as D

from billing.days import Month
from gateway.imports.options import Options
from gateway.imports.run import import_file
from gateway.months.weather import load_weather


def degree_days(site, first, last=None):
    with site.db.read() as session:
        weather = load_weather(session, site.settings.billing)
    return weather.degree_days(Month.parse(first).first_day, Month.parse(last or first).last_day)


def load(site, file):
    import_file(site, "weather", file.name, file.read_bytes(), Options(), actor="test").raise_faults()


def test_dwd_days_give_the_published_degree_days_and_a_gap_gives_none(site, corpus):
    load(site, corpus / "samples" / "produkt_klima_tag_20200101_20241231_00433.txt")
    months = ("2020-01", "2020-05", "2020-09", "2024-07")
    assert [degree_days(site, month) for month in months] == [D("475.6"), D("180.1"), D("72.7"), 0]
    assert degree_days(site, "2024-01", "2024-12") == D("2794.2")

    load(site, corpus / "samples" / "produkt_klima_tag_20240101_20241231_03086.txt")
    assert degree_days(site, "2024-02") is None  # two stations, and none is chosen
    site.change_settings({"billing.weather_station": "3086"})
    assert degree_days(site, "2024-01") is None
    assert degree_days(site, "2024-02") > 0
