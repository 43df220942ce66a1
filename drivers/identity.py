"""Who sent a telegram."""

from msgspec import Struct


class Identity(Struct, frozen=True):
    """A meter is its `manufacturer` ("" if it names none) and its `id` (eight digits, rarely with A to F) together.

    `link_id` and `link_manufacturer` are those of a radio adapter that speaks for the meter.
    """

    id: str
    manufacturer: str = ""
    medium: str = "unknown"
    version: int = 0
    device_type: int = 0
    link_id: str | None = None
    link_manufacturer: str | None = None
