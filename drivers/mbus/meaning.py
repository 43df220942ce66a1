"""What a VIF and its extensions say together."""

from enum import Enum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from drivers.mbus import quantities
from drivers.mbus.quantities import SHORT_SPANS, Kind, Quantity

PLAIN_TEXT = 0x7C
RESERVED = "reserved extension"


class Direction(Enum):
    ANY = ""
    FORWARD = "positive amounts only"
    BACKWARD = "negative amounts only"
    UNCORRECTED = "uncorrected"


class Profile(Enum):
    NONE = ""
    FORWARD = "compact profile"
    BACKWARD = "compact profile, backward in time"


class Meaning(NamedTuple):
    """Any of `qualifiers` makes the value something other than the plain quantity: a limit, a rate, an error."""

    quantity: Quantity
    direction: Direction = Direction.ANY
    profile: Profile = Profile.NONE
    qualifiers: tuple[str, ...] = ()


_DIRECTIONS = {0x3A: Direction.UNCORRECTED, 0x3B: Direction.FORWARD, 0x3C: Direction.BACKWARD}
_PROFILES = {0x13: Profile.BACKWARD, 0x1E: Profile.FORWARD, 0x1F: Profile.FORWARD}
_EXPONENTS = {0x00: 0, 0x7D: 3, **{0x70 + n: n - 6 for n in range(8)}}  # 00 says "no error"
_PER = ("second", "minute", "hour", "day", "week", "month", "year", "measurement")
_PER_UNIT = ("litre", "m³", "kg", "K", "kWh", "GJ", "kW", "K·l", "V", "A")
_QUALIFIERS = {
    **dict.fromkeys((*range(0x01, 0x08), *range(0x0B, 0x10), 0x1C), "record error"),
    0x12: "average",
    0x14: "relative deviation",
    0x15: "error: no data",
    0x16: "error: overflow",
    0x17: "error: underflow",
    0x18: "error: bad data",
    0x1D: "standard content",
    **{0x20 + n: f"per {span}" for n, span in enumerate(_PER)},
    **{0x28 + n: f"per {side} pulse on channel {n & 1}" for n, side in enumerate(["input"] * 2 + ["output"] * 2)},
    **{0x2C + n: f"per {unit}" for n, unit in enumerate(_PER_UNIT)},
    0x36: "times s",
    0x37: "times s/V",
    0x38: "times s/A",
    0x3D: "in a non-metric unit",
    0x3E: "at base conditions",
    0x3F: "OBIS declaration",
    0x40: "lower limit",
    0x48: "upper limit",
    0x68: "while below the lower limit",
    0x69: "leakage",
    0x6C: "while above the upper limit",
    0x6D: "overflow",
    **dict.fromkeys(range(0x78, 0x7C), "additive correction"),
    0x7E: "future value",
}
# After these, the remaining extensions belong to another table.
_ESCAPES = {0x7C: "further extension", 0x7F: "maker's extension"}


def _events() -> dict[int, Quantity]:
    """Extensions after which the value is no longer the quantity, but a date, count or duration about it."""
    events = {0x39: Quantity("start date", kind=Kind.TIME)}
    for upper, limit in enumerate(("lower", "upper")):
        events[0x41 | upper << 3] = Quantity(f"times past the {limit} limit", kind=Kind.CODE)
    for last, which in enumerate(("first", "last")):
        subjects = {
            (0x42, 0x50): f"the {which} time past the lower limit",
            (0x4A, 0x58): f"the {which} time past the upper limit",
            (0x6A, 0x60): f"the {which} occurrence",
        }
        for (date, duration), subject in subjects.items():
            for end, edge in enumerate(("start", "end")):
                events[date | last << 2 | end] = Quantity(f"{edge} of {subject}", kind=Kind.TIME)
            for n, unit in enumerate(SHORT_SPANS):
                events[duration | last << 2 | n] = Quantity(f"duration of {subject}", unit, kind=Kind.CODE)
    return events


_EVENTS = _events()


@lru_cache(maxsize=1024)
def meaning_of(codes: bytes, text: str = "") -> Meaning:
    """`codes` are the VIF and its VIFEs; `text` is the unit of a plain-text VIF."""
    quantity, extensions = _look_up(codes, text)
    meaning = Meaning(quantity)
    if quantity is quantities.MAKERS_OWN or quantity is quantities.UNKNOWN:
        return meaning
    for byte in extensions:
        code = byte & 0x7F
        if code in _ESCAPES:
            return _qualified(meaning, _ESCAPES[code])
        meaning = _extended(meaning, code)
    return meaning


def _look_up(codes: bytes, text: str) -> tuple[Quantity, bytes]:
    if codes[0] in (0xFB, 0xFD):
        table = quantities.AFTER_FB if codes[0] == 0xFB else quantities.AFTER_FD
        return table.get(codes[1] & 0x7F, quantities.UNKNOWN), codes[2:]
    if codes[0] & 0x7F == PLAIN_TEXT:
        return Quantity("named by the meter", text), codes[1:]
    return quantities.PRIMARY.get(codes[0] & 0x7F, quantities.UNKNOWN), codes[1:]


def _extended(meaning: Meaning, code: int) -> Meaning:
    quantity = meaning.quantity
    if code in _EXPONENTS:
        return meaning._replace(quantity=quantity._replace(factor=quantity.factor * Fraction(10) ** _EXPONENTS[code]))
    if code in _DIRECTIONS:
        direction = _DIRECTIONS[code]
        if meaning.direction is Direction.ANY:
            return meaning._replace(direction=direction)
        return _qualified(meaning, direction.value)
    if code in _PROFILES:
        return meaning._replace(profile=_PROFILES[code])
    if event := _EVENTS.get(code):
        return _qualified(meaning._replace(quantity=event._replace(name=quantity.name)), event.name)
    return _qualified(meaning, _QUALIFIERS.get(code, RESERVED))


def _qualified(meaning: Meaning, qualifier: str) -> Meaning:
    return meaning._replace(qualifiers=(*meaning.qualifiers, qualifier))
