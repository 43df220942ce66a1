"""Compact profiles: a series of values in one record, evenly spaced from a base value and its date."""

from calendar import monthrange
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from drivers.mbus.numbers import NUMBER_READERS, Coding
from drivers.mbus.records import CODINGS

_SECONDS = (1, 60, 3600, 86400)
_MINUTES, _HOURS, _DAYS = 1, 2, 3
_MAX_SPACING = 250
# Spacing and its unit: the step in half months.
_CALENDAR_STEPS = {(0xFD, _DAYS): 1, (0xFE, _DAYS): 2, (0xFE, _HOURS): 6, (0xFE, _MINUTES): 12}


class Mode(IntEnum):
    ABSOLUTE = 0
    INCREMENTS = 1
    DECREMENTS = 2
    DIFFERENCES = 3


class Series(NamedTuple):
    mode: Mode
    coding: Coding
    spacing: int
    spacing_unit: int
    numbers: tuple[int | Fraction | None, ...]


def read_series(field: bytes) -> Series | None:
    """None if the field is no well-formed profile."""
    coding, size = CODINGS.get(field[0] & 0x0F, (Coding.NONE, 0)) if len(field) >= 2 else (Coding.NONE, 0)
    if not size or (len(field) - 2) % size:
        return None
    mode = Mode(field[0] >> 6)
    numbers = tuple(_number(field[at : at + size], coding, mode) for at in range(2, len(field), size))
    return Series(mode, coding, field[1], field[0] >> 4 & 3, numbers)


def _number(field: bytes, coding: Coding, mode: Mode) -> int | Fraction | None:
    if field == b"\xff" * len(field):
        return None
    if coding is Coding.INTEGER and mode in (Mode.INCREMENTS, Mode.DECREMENTS):
        return int.from_bytes(field, "little")
    if coding is Coding.INTEGER and field == bytes(len(field) - 1) + b"\x80":
        return None
    return NUMBER_READERS[coding](field)


def dated_values(
    series: Series, factor: Fraction, base: Fraction | None, start: date, *, backward: bool
) -> Iterator[tuple[date, Fraction]]:
    """The register on each day that the series tells. `start` is a `datetime` if the meter gave the time too."""
    sign = -1 if backward else 1
    value = base
    for step, number in enumerate(series.numbers, 1):
        if series.mode is Mode.ABSOLUTE:
            value = None if number is None else number * factor
        elif number is None or value is None:
            return
        else:
            value += sign * (-number if series.mode is Mode.DECREMENTS else number) * factor
        day = _day_at(series, start, sign * step)
        if day is not None and value is not None:
            yield day, value


def _day_at(series: Series, start: date, steps: int) -> date | None:
    """None for a step that does not fall on a day's boundary, or on a day that is certain."""
    first_day = start.date() if isinstance(start, datetime) else start
    if half_months := _CALENDAR_STEPS.get((series.spacing, series.spacing_unit)):
        months, half = divmod(steps * half_months, 2)
        return None if half else _months_later(first_day, months)
    if not 1 <= series.spacing <= _MAX_SPACING:
        return None
    step = timedelta(seconds=series.spacing * _SECONDS[series.spacing_unit])
    if not step.seconds:
        return first_day + steps * step
    if isinstance(start, datetime) and (moment := start + steps * step).time() == time():
        return moment.date()
    return None


def _months_later(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    last = monthrange(year, month + 1)[1]
    is_month_end = day.day == monthrange(day.year, day.month)[1]
    return date(year, month + 1, last if is_month_end else min(day.day, last))
