"""What the layouts of GENESIS have in common."""

import re
from dataclasses import dataclass

from gateway.imports.files.sheet import Cell

TABLE_NUMBER = re.compile(r"(?<![0-9])[0-9]{5}-[0-9]{4}(?![0-9])")
_BASE = re.compile(r"((?:19|20)[0-9]{2}) ?= ?100")
_RATE = re.compile(r"%|prozent|percent|per cent", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Figure:
    """One cell of a download. `codes` tell its series from others of the same measure, and `labels` spell them out."""

    row: int
    table: str
    measure: str
    unit: str
    codes: tuple[str, ...]
    labels: tuple[str, ...]
    period: str
    cell: Cell


def base_year(unit: str) -> int | None:
    match = _BASE.search(unit)
    return int(match[1]) if match else None


def is_rate(unit: str) -> bool:
    return _RATE.search(unit) is not None
