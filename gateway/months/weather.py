"""The imported weather of the network's station."""

from sqlmodel import Session, col, select

from billing.days import Month
from billing.weather import Weather
from gateway.settings.sections import Billing
from gateway.store.tables.series import WeatherDay, WeatherMonth


def weather_station(session: Session, settings: Billing) -> str | None:
    """The one that is set; else the only one with daily means; else the only one at all."""
    if settings.weather_station:
        name = settings.weather_station
        return name.zfill(5) if name.isdecimal() else name
    for column in (WeatherDay.station, WeatherMonth.station):
        if stations := session.exec(select(col(column)).distinct().limit(2)).all():
            return stations[0] if len(stations) == 1 else None
    return None


def load_weather(session: Session, settings: Billing) -> Weather:
    station = weather_station(session, settings)
    if station is None:
        return Weather()
    days = session.exec(select(col(WeatherDay.day), col(WeatherDay.mean_c)).where(WeatherDay.station == station))
    months = session.exec(select(WeatherMonth).where(WeatherMonth.station == station)).all()
    return Weather(
        dict(days.all()),
        {Month.parse(row.month): row.degree_days for row in months},
        {Month.parse(row.month): row.ten_year_mean for row in months if row.ten_year_mean is not None},
    )
