"""The codings of numbers, and their exact scaling."""

import math
import struct
from collections.abc import Callable
from decimal import Context, Decimal
from enum import Enum, auto
from fractions import Fraction
from functools import lru_cache

PLACES = 6
_MILLION = 10**PLACES
# A context of our own, wide enough for any record, so that the caller's precision cannot round a register.
_divide = Context(prec=250).divide


class Coding(Enum):
    NONE = auto()
    INTEGER = auto()
    FLOAT = auto()
    BCD = auto()
    NEGATIVE_BCD = auto()
    TEXT = auto()
    BYTES = auto()


def _read_integer(field: bytes) -> int:
    return int.from_bytes(field, "little", signed=True)


def read_bcd(field: bytes) -> int | None:
    """A leading F is a minus sign. Any other digit above 9 marks an error."""
    digits = field[::-1].hex()
    if digits.isdigit():
        return int(digits)
    return -int(digits[1:]) if digits[:1] == "f" and digits[1:].isdigit() else None


def _read_negative_bcd(field: bytes) -> int | None:
    digits = field[::-1].hex()
    return -int(digits) if digits.isdigit() else None


def _read_float(field: bytes) -> Fraction | None:
    (number,) = struct.unpack("<f", field)
    return Fraction(number) if math.isfinite(number) else None


NUMBER_READERS: dict[Coding, Callable[[bytes], int | Fraction | None]] = {
    Coding.INTEGER: _read_integer,
    Coding.FLOAT: _read_float,
    Coding.BCD: read_bcd,
    Coding.NEGATIVE_BCD: _read_negative_bcd,
}


def _rounded(numerator: int, denominator: int) -> Decimal:
    """The quotient to six places, halves away from zero, without exponent or trailing zeros."""
    millionths = (2 * _MILLION * abs(numerator) + denominator) // (2 * denominator)
    return _divide(millionths if numerator >= 0 else -millionths, _MILLION)


def _exact(numerator: int, denominator: int) -> Decimal:
    """The quotient itself where it terminates, else rounded. So is one below a millionth, which needs an exponent."""
    if numerator * 10**30 % denominator == 0 and abs(numerator) * _MILLION >= denominator:
        return _divide(numerator, denominator)
    return _rounded(numerator, denominator)


def to_decimal(value: Fraction, coding: Coding) -> Decimal:
    """A float's binary fraction terminates too, but its many digits mean nothing."""
    return (_rounded if coding is Coding.FLOAT else _exact)(value.numerator, value.denominator)


@lru_cache(maxsize=256)
def scaler(factor: Fraction) -> Callable[[int], Decimal]:
    """The quickest way to what `to_decimal` gives for a whole number times `factor`."""
    multiplier, divisor = factor.numerator, factor.denominator
    if factor == 1:
        return Decimal
    if _MILLION % divisor:
        return lambda number: _exact(number * multiplier, divisor)
    step = Decimal(divisor)
    return lambda number: _divide(number * multiplier, step)
