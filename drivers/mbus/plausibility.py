"""Tells a meter's records from noise that happens to parse.

Two filler bytes are all that mode 5 offers to verify a key, and one wrong key in 65,536 produces them.
"""

from drivers.mbus import quantities
from drivers.mbus.meaning import Direction, Profile
from drivers.mbus.numbers import Coding
from drivers.mbus.quantities import Kind
from drivers.mbus.records import Layout, Record

_SHARE_OF_ORDINARY = 0.6
_MAX_STORAGE, _MAX_DIFES = 63, 2
_RARE_UNITS = frozenset({"kg", "kg/h", "m³/min", "m³/s", "MJ/h"})
_USUAL_QUALIFIERS = frozenset({"at base conditions", "future value", "maker's extension"})
_OPEN_TABLES = (0x7F, 0xFD, 0xFF)


def looks_like_a_meter(layout: Layout) -> bool:
    """Few random records are ordinary, against nearly all of a meter's."""
    return bool(layout.records) and sum(map(_is_ordinary, layout.records)) >= _SHARE_OF_ORDINARY * len(layout.records)


def is_padded(data: bytes, *, has_records: bool) -> bool:
    """Fillers at the end vouch for any records. A payload that is all the maker's own has at least unused bytes."""
    return data.endswith(b"\x2f\x2f") or (not has_records and (b"\0\0" in data or b"\xff\xff" in data))


def _is_ordinary(record: Record) -> bool:
    meaning, quantity = record.meaning, record.meaning.quantity
    if not _has_usual_place(record) or record.coding is Coding.NONE:
        return False
    if record.codes[0] in _OPEN_TABLES:
        return True
    if quantity is quantities.UNKNOWN or quantity.unit in _RARE_UNITS or set(meaning.qualifiers) - _USUAL_QUALIFIERS:
        return False
    is_marked = bool(meaning.qualifiers) or meaning.direction is not Direction.ANY or record.coding is Coding.TEXT
    return _has_usual_coding(record) and (is_marked or record.codes[0] == 0xFB or record.codes[1:] in (b"", b"\0"))


def _has_usual_place(record: Record) -> bool:
    if record.storage > _MAX_STORAGE or len(record.head) - len(record.codes) - 1 > _MAX_DIFES:
        return False
    return record.storage <= 1 or record.tariff + record.subunit <= 1


def _has_usual_coding(record: Record) -> bool:
    quantity, size = record.meaning.quantity, record.value.stop - record.value.start
    if quantity.kind is Kind.TIME:
        return record.coding is Coding.INTEGER and size in (2, 4, 6)
    if record.meaning.profile is not Profile.NONE:
        return record.coding is Coding.TEXT
    if quantity.kind is Kind.CODE:
        return True
    if quantity.name in (quantities.ENERGY, quantities.VOLUME):
        return record.coding is not Coding.TEXT and size > 1
    return record.coding is not Coding.TEXT and size <= 4
