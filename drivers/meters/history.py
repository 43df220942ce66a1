"""A meter's stored registers, each paired with the date of the same storage number."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import dropwhile
from typing import NamedTuple

from drivers.mbus.compact_profiles import Mode, dated_values, read_series
from drivers.mbus.dates import read_date, read_datetime
from drivers.mbus.meaning import Profile
from drivers.mbus.numbers import Coding, to_decimal
from drivers.mbus.records import Function, Record
from drivers.meters.model import Model
from drivers.meters.roles import assign, date_of, plain_values
from drivers.meters.values import Value, field_factor, is_register
from drivers.reading import REGISTERS, HistoryEntry

# Meters leave the factory with their clock and their empty storages on this day.
_FACTORY_DAY = date(2000, 1, 1)

_Days = dict[date, dict[str, Decimal | None]]


class _Series(NamedTuple):
    name: str
    record: Record
    base: Value | None


class Storage(NamedTuple):
    date: slice
    values: tuple[Value, ...]
    series: tuple[_Series, ...]


def find_storages(records: Sequence[Record], medium: str, model: Model) -> Iterator[tuple[Storage, dict[int, str]]]:
    """Each dated storage, with the use of its records by where their values start."""
    by_number: dict[int, list[Record]] = {}
    for record in records:
        by_number.setdefault(record.storage, []).append(record)
    for number, stored in by_number.items():
        plain = plain_values(stored)
        if (dated := date_of(plain)) is None:
            continue
        registers = _registers(plain, medium, model)
        values = {name: Value(name, record) for name, record in registers.items()}
        profiles = _registers([record for record in stored if _is_profile(record)], medium, model)
        if number == 0:
            # The present values are no history, and a bare date beside them may be the next due date.
            registers = {}
            profiles = profiles if dated.value.stop - dated.value.start > 2 else {}
        if registers or profiles:
            series = tuple(_Series(name, record, values.get(name)) for name, record in profiles.items())
            used = [*registers.items(), *profiles.items(), ("date", dated)]
            uses = {record.value.start: f"history: {name}" for name, record in used}
            yield Storage(dated.value, tuple(values[name] for name in registers), series), uses


def _registers(records: Sequence[Record], medium: str, model: Model) -> dict[str, Record]:
    return {name: record for name, record in assign(records, medium, model).items() if name in REGISTERS}


def _is_profile(record: Record) -> bool:
    meaning = record.meaning
    is_series = meaning.profile is not Profile.NONE and record.coding is Coding.TEXT
    return is_series and record.function is Function.INSTANTANEOUS and not meaning.qualifiers


def read_history(storages: Iterable[Storage], data: bytes, clock: datetime | None) -> tuple[HistoryEntry, ...]:
    """One entry a date, newest first.

    A date after the meter's own clock is a due date yet to come, and the value beside it belongs to another.
    """
    today = clock.date() if clock and clock.year != _FACTORY_DAY.year else date.max
    days: _Days = {}
    for dated, values, all_series in storages:
        day = read_date(data[dated])
        if day is None or not _FACTORY_DAY < day <= today:
            continue
        for value in values:
            if (number := value.read(data)) is not None:
                _enter(days, day, value.name, number)
        for series in all_series:
            for stored in _read_series(series, data, read_datetime(data[dated]) or day, today):
                _enter(days, *stored)
    entries = [HistoryEntry(day, **days[day]) for day in sorted(days, reverse=True)]
    return tuple([entry for entry in entries if entry != HistoryEntry(entry.date)])


def _enter(days: _Days, day: date, name: str, number: Decimal) -> None:
    """Two values for one date cancel each other, as neither can be trusted."""
    if day not in days:
        days[day] = {name: number}
    elif days[day].setdefault(name, number) != number:
        days[day][name] = None


def _read_series(series: _Series, data: bytes, start: date, today: date) -> Iterator[tuple[date, str, Decimal]]:
    profile, meaning = read_series(data[series.record.value]), series.record.meaning
    if profile is None:
        return
    backward = meaning.profile is Profile.BACKWARD
    if not backward and (today == date.max or profile.mode is Mode.ABSOLUTE):
        # A series that fills up as time passes has zeros for the steps yet to come.
        filled = dropwhile(lambda number: not number, reversed(profile.numbers))
        profile = profile._replace(numbers=tuple(filled)[::-1])
    base = series.base.unrounded(data) if series.base else None
    for day, value in dated_values(profile, field_factor(meaning.quantity), base, start, backward=backward):
        if _FACTORY_DAY < day <= today and is_register(value):
            yield day, series.name, to_decimal(value, profile.coding)
