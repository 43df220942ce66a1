"""What all readers of cells share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from gateway.imports.files.sheet import Cell
from gateway.imports.options import DateOrder, DecimalMark

CLEAR = "(clear)"  # erases a stored value, which an empty cell never does


@dataclass(frozen=True, slots=True)
class Style:
    """How a column is written, as far as that is known."""

    decimal: DecimalMark | None = None
    decimal_stated: bool = False  # by the user, so that the other mark is a fault
    date_order: DateOrder | None = None
    unit: str | None = None
    utc: bool = False
    day_zero: date = date(1899, 12, 30)


# Raises `GatewayError` with the cause. None means that the cell says "nothing", as an open end does.
Reader = Callable[[Cell, Style], object]
