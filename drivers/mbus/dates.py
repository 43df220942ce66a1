"""Dates and times of types G, F, I and J. Unset, recurring and impossible ones give None."""

from datetime import date, datetime, time
from functools import lru_cache

_INVALID = 0x80


@lru_cache(maxsize=1024)
def _type_g(low: int, high: int) -> date | None:
    year = low >> 5 | high >> 4 << 3
    if year > 99:
        return None
    try:
        return date(year + (2000 if year <= 80 else 1900), high & 0x0F, low & 0x1F)
    except ValueError:
        return None


@lru_cache(maxsize=2048)
def _clock(second: int, minute: int, hour: int) -> time | None:
    if minute & _INVALID:
        return None
    try:
        return time(hour & 0x1F, minute & 0x3F, second & 0x3F)
    except ValueError:
        return None


def read_time(field: bytes) -> time | None:
    """Type J."""
    return _clock(*field) if len(field) == 3 else None


def read_datetime(field: bytes) -> datetime | None:
    """Type F or I, without a zone: meters do not say reliably whether they keep summer time."""
    if len(field) == 4:
        clock, day = _clock(0, field[0], field[1]), _type_g(field[2], field[3])
    elif len(field) == 6:
        clock, day = _clock(field[0], field[1], field[2]), _type_g(field[3], field[4])
    else:
        return None
    return None if clock is None or day is None else datetime.combine(day, clock)


def read_date(field: bytes) -> date | None:
    """Type G, or the day of type F or I."""
    if len(field) == 2:
        return _type_g(field[0], field[1])
    moment = read_datetime(field)
    return moment.date() if moment else None
