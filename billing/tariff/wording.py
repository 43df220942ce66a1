"""Numbers and the inputs of a price in German, for documents."""

from decimal import Decimal

_GERMAN_MARKS = str.maketrans(",.-", ".,−")


def german_number(value: Decimal) -> str:
    return format(value, ",f").translate(_GERMAN_MARKS)
