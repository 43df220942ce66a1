"""Tables for spreadsheets and other programs. They are made row by row, so their size does not matter."""

from gateway.exports.formats import MEDIA_TYPES, SUFFIXES, Export, Format, render
from gateway.exports.history import contracts_of, history_table
from gateway.exports.tables import meters_table, months_table, readings_table

__all__ = [
    "MEDIA_TYPES",
    "SUFFIXES",
    "Export",
    "Format",
    "contracts_of",
    "history_table",
    "meters_table",
    "months_table",
    "readings_table",
    "render",
]
