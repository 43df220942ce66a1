"""Tells a meter's records from noise that happens to parse.

Two filler bytes are all that mode 5 offers to verify a key, and one wrong key in 65,536 produces them.
"""

from drivers.mbus import quantities
from drivers.mbus.meaning import Direction, Profile
from drivers.mbus.numbers import Coding
from drivers.mbus.quantities import Kind
from drivers.mbus.records import Layout, Record

_SHARE_OF_ORDINARY = 0.7
_MAX_STORAGE = 63
_RARE_UNITS = frozenset({"kg", "kg/h", "m³/min", "m³/s", "MJ/h"})


def looks_like_a_meter(layout: Layout) -> bool:
    """About one random record in twelve is ordinary, against nearly all of a meter's."""
    return sum(map(_is_ordinary, layout.records)) >= _SHARE_OF_ORDINARY * len(layout.records)


def _is_ordinary(record: Record) -> bool:
    meaning, quantity = record.meaning, record.meaning.quantity
    size = record.value.stop - record.value.start
    if record.storage > _MAX_STORAGE or len(record.head) - len(record.codes) > 3 or record.coding is Coding.NONE:
        return False
    if record.storage > 1 and record.tariff + record.subunit > 1:
        return False
    if record.codes[0] in (0x7F, 0xFD, 0xFF):
        return True
    if quantity is quantities.UNKNOWN or quantity.unit in _RARE_UNITS:
        return False
    if quantity.kind is Kind.TIME:
        return record.coding is Coding.INTEGER and size in (2, 4, 6)
    if meaning.profile is not Profile.NONE or record.coding is Coding.TEXT:
        return record.coding is Coding.TEXT and (quantity.kind is Kind.CODE or meaning.profile is not Profile.NONE)
    if meaning.qualifiers or (size > 4 and quantity.name not in (quantities.ENERGY, quantities.VOLUME)):
        return quantity.kind is Kind.CODE and not meaning.qualifiers
    return len(record.codes) == 1 or record.codes[0] == 0xFB or meaning.direction is not Direction.ANY
