"""Settling how each column writes its numbers and dates: by the user's word, its own cells, or the rest of the file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

from gateway.imports.cells.dates import date_orders, read_clock_or_moment, read_day, read_last_day, read_moment
from gateway.imports.cells.numbers import Number, decimal_marks
from gateway.imports.cells.types import Style
from gateway.imports.cells.units import unit_key
from gateway.imports.files.sheet import Cell
from gateway.imports.headers import Header, Place, header_key
from gateway.imports.options import DecimalMark, Options

T = TypeVar("T")

_DATES = (read_day, read_last_day, read_moment, read_clock_or_moment)
_GERMAN_DATE = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{2}")
_POINT_OR_THOUSANDS = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9.,])")


def find_styles(header: Header, cells: Mapping[int, list[Cell]], options: Options) -> Iterator[tuple[Place, Style]]:
    numbers = [place.index for place in header.places if isinstance(place.column.read, Number)]
    dates = [place.index for place in header.places if place.column.read in _DATES]
    marks = {index: decimal_marks(cells[index]) for index in numbers}
    orders = {index: date_orders(cells[index]) for index in dates}
    german = _is_german(header, (cell for index in dates for cell in cells[index][:20]))
    for place in header.places:
        decimal = options.decimal
        if decimal is None and place.index in marks:
            decimal = (
                _certain(marks, place.index) if any(marks.values()) else _usual(header, cells[place.index], german)
            )
        needs_unit = isinstance(place.column.read, Number) and place.column.read.needs_unit
        style = Style(
            decimal=decimal,
            decimal_stated=options.decimal is not None,
            date_order=options.date_order or _certain(orders, place.index),
            unit=place.unit or (unit_key(options.unit) if options.unit and needs_unit else None),
            utc="utc" in place.header.lower(),
            day_zero=header.sheet.day_zero,
        )
        yield place, style


def _certain(evidence: Mapping[int, set[T]], index: int) -> T | None:
    found = evidence.get(index) or set().union(*evidence.values())
    return next(iter(found)) if len(found) == 1 else None


def _usual(header: Header, cells: list[Cell], german: bool) -> DecimalMark | None:
    """Where every number has three digits behind its mark, as megawatt hours do.

    In a German file a comma is decimal. A point is so only where nothing is German: there, 4.120 may be 4120.
    """
    if not any(isinstance(cell, str) and _POINT_OR_THOUSANDS.search(cell) for cell in cells):
        return "comma" if german else None
    has_commas = any(isinstance(cell, str) and "," in cell for cell in cells)
    own_form = header.sheet.separator is not None or header.row == 0  # not text in a workbook
    return "point" if own_form and not german and not has_commas else None


def _is_german(header: Header, dates: Iterable[Cell]) -> bool:
    return (
        header.sheet.separator == ";"
        or any(isinstance(cell, str) and _GERMAN_DATE.match(cell) for cell in dates)
        or any(_has_german_name(place) for place in header.places)
    )


def _has_german_name(place: Place) -> bool:
    german = "zahl|stand|datum|wert|betrag|vertrag|kunde|leistung|reihe|zeit|monat|tag$"
    return re.search(german, header_key(place.header)) is not None
