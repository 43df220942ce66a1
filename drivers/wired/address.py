"""The two ways to call a meter on a bus."""

import re
from dataclasses import dataclass

from drivers.errors import DriverError

HIGHEST_PRIMARY = 250
SELECTED = 0xFD
ANY_METER = 0xFE


@dataclass(frozen=True, slots=True)
class Secondary:
    """A meter's 8-digit number, narrowed by what else is known. None, and a digit F, match anything."""

    id: str
    manufacturer: str | None = None
    version: int | None = None
    medium: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9A-Fa-f]{8}", self.id):
            raise DriverError(f"{self.id!r} is not a meter number: that has 8 digits.")
        if self.manufacturer and not re.fullmatch(r"[@-_a-z]{3}", self.manufacturer):
            raise DriverError(f"{self.manufacturer!r} is not a manufacturer: that has 3 letters, such as KAM.")
        object.__setattr__(self, "id", self.id.upper())
        object.__setattr__(self, "manufacturer", self.manufacturer.upper() if self.manufacturer else None)

    def __str__(self) -> str:
        return f"{self.manufacturer}-{self.id}" if self.manufacturer else self.id


Address = int | Secondary


def parse_address(text: str) -> Address:
    """`5` is a primary address; `00000005` and `KAM-00000005` are meter numbers."""
    text = text.strip()
    if match := re.fullmatch(r"(?:([A-Za-z]{3})-)?([0-9A-Fa-f]{8})", text):
        return Secondary(match[2], match[1])
    if re.fullmatch(r"[0-9]{1,3}", text) and (int(text) <= HIGHEST_PRIMARY or int(text) == ANY_METER):
        return int(text)
    raise DriverError(
        f"{text!r} is not an address. Give a primary address from 0 to {HIGHEST_PRIMARY} ({ANY_METER} for the only "
        "meter on a line), or a meter's number with all 8 digits, such as 00471108 or KAM-00471108."
    )
