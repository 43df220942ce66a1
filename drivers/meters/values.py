"""Reads one record as one field of a reading: in the field's unit, and only if it is a measurement."""

from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from drivers.mbus.numbers import NUMBER_READERS, Coding, exact, to_decimal
from drivers.mbus.quantities import Quantity
from drivers.mbus.records import Record
from drivers.reading import REGISTERS

_US_GALLON = Fraction("0.003785411784")
_TO_FIELD_UNIT = {
    "MJ": Fraction(10, 36),
    "MJ/h": Fraction(10, 36),
    "Mcal": Fraction("1.163"),  # the International Table calorie
    "m³/min": Fraction(60),
    "m³/s": Fraction(3600),
    "ft³": Fraction("0.028316846592"),
    "US gal": _US_GALLON,
    "US gal/h": _US_GALLON,
    "US gal/min": 60 * _US_GALLON,
    "°F": Fraction(5, 9),
}
_FAHRENHEIT_OFFSET = Fraction(-160, 9)
# Beyond these a value is a marker or noise, whatever the meter's size.
_LARGEST = 10**13
_COLDEST_C, _HOTTEST_C = -60, 300


def field_factor(quantity: Quantity) -> Fraction:
    return quantity.factor * _TO_FIELD_UNIT.get(quantity.unit, 1)


def is_register(value: Fraction) -> bool:
    return 0 <= value <= _LARGEST


class Value:
    """All that can be worked out from a record's head, so that reading a telegram takes only integer steps."""

    __slots__ = ("_coding", "_divisor", "_high", "_low", "_multiplier", "_offset", "_place", "_read", "name")

    def __init__(self, name: str, record: Record) -> None:
        quantity = record.meaning.quantity
        factor = field_factor(quantity)
        offset = _FAHRENHEIT_OFFSET if quantity.unit == "°F" else Fraction(0)
        self.name, self._place, self._coding = name, record.value, record.coding
        self._read = NUMBER_READERS.get(record.coding, _no_number)
        self._divisor = factor.denominator * offset.denominator
        self._multiplier = factor.numerator * offset.denominator
        self._offset = offset.numerator * factor.denominator
        low, high = _physical_range(name)
        self._low, self._high = _without_markers(
            name, record, ceil((low - offset) / factor), floor((high - offset) / factor)
        )

    def read(self, data: bytes) -> Decimal | None:
        number = self._read(data[self._place])
        if number is None or not self._low <= number <= self._high:
            return None
        scaled = number * self._multiplier + self._offset
        if isinstance(scaled, int):
            return exact(scaled, self._divisor)
        return to_decimal(scaled / self._divisor, self._coding)

    def unrounded(self, data: bytes) -> Fraction | None:
        number = self._read(data[self._place])
        if number is None or not self._low <= number <= self._high:
            return None
        return Fraction(number * self._multiplier + self._offset, self._divisor)

    def wraps_at(self) -> Decimal | None:
        """Only a decimal coding tells: a binary register wraps with the display, whose width is not sent."""
        if self._coding is not Coding.BCD:
            return None
        return exact(100 ** (self._place.stop - self._place.start) * self._multiplier, self._divisor)

    def why_absent(self, data: bytes) -> str:
        if self._coding not in NUMBER_READERS:
            return f"{self.name}: the record holds no number"
        return f"{self.name}: {data[self._place][::-1].hex().upper()} marks an error or an unset value"


def _no_number(_: bytes) -> None:
    return None


def _physical_range(name: str) -> tuple[int, int]:
    if name.endswith("_c"):
        return _COLDEST_C, _HOTTEST_C
    return 0 if name in REGISTERS else -_LARGEST, _LARGEST


def _without_markers(name: str, record: Record, low: int, high: int) -> tuple[int, int]:
    """Meters say "unset" or "overflow" with the ends of a coding's range. Only a register truly reaches all nines."""
    size = record.value.stop - record.value.start
    if record.coding is Coding.INTEGER:
        limit = 1 << 8 * size - 1
        return max(low, 1 - limit), min(high, limit - 2)
    if record.coding is Coding.BCD and size > 1 and name not in REGISTERS:
        return low, min(high, 100**size - 2)
    return low, high
