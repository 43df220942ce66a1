"""What a meter said, in fixed units. A value that is not known is None, never zero."""

import datetime
from decimal import Decimal
from enum import IntEnum

from msgspec import Struct

REGISTERS = ("energy_kwh", "cooling_energy_kwh", "volume_m3")
MEASUREMENTS = (*REGISTERS, "power_kw", "flow_m3h", "flow_temperature_c", "return_temperature_c")


class Security(IntEnum):
    """How a telegram was protected, weakest first. The numbers are stable."""

    PLAIN = 0
    SCRAMBLED = 1  # a maker's fixed scrambling, which protects nothing
    ENCRYPTED = 2  # security mode 5, or AES-CTR in the extended link layer
    AUTHENTICATED = 3  # security mode 7, whose MAC has been checked


class HistoryEntry(Struct, frozen=True):
    """The registers as the meter stored them on `date`, which is its own and not shifted."""

    date: datetime.date
    energy_kwh: Decimal | None = None
    cooling_energy_kwh: Decimal | None = None
    volume_m3: Decimal | None = None

    def to_dict(self) -> dict[str, object]:
        entry: dict[str, object] = {"date": self.date.isoformat()}
        for name in REGISTERS:
            if (value := getattr(self, name)) is not None:
                entry[name] = value
        return entry


class Reading(Struct, frozen=True, kw_only=True):
    """The content of one telegram, or of the frames of one wired reply."""

    id: str
    manufacturer: str = ""
    medium: str = "unknown"
    energy_kwh: Decimal | None = None
    cooling_energy_kwh: Decimal | None = None
    volume_m3: Decimal | None = None
    power_kw: Decimal | None = None
    flow_m3h: Decimal | None = None
    flow_temperature_c: Decimal | None = None
    return_temperature_c: Decimal | None = None
    history: tuple[HistoryEntry, ...] = ()  # newest first, one entry a date
    faults: tuple[str, ...] = ()  # what the meter reports about itself
    notes: tuple[str, ...] = ()  # why a value that the telegram seems to hold is left out
    meter_time: datetime.datetime | None = None  # naive: the meter's own clock
    security: Security = Security.PLAIN
    predecrypted: bool = False  # a receiver had decrypted it, so `security` is only what the header claims
    counter: int | None = None  # the message counter of mode 7, if its MAC has been checked
    access_number: int | None = None
    link_id: str | None = None  # a radio adapter's own number
    energy_wraps_at_kwh: Decimal | None = None  # where a decimal register starts again at zero

    def to_dict(self) -> dict[str, object]:
        """The reading as it is published: JSON types and `Decimal`, without what the meter did not send."""
        message: dict[str, object] = {"id": self.id}
        if self.manufacturer:
            message["manufacturer"] = self.manufacturer
        message["medium"] = self.medium
        for name in MEASUREMENTS:
            if (value := getattr(self, name)) is not None:
                message[name] = value
        if self.meter_time is not None:
            message["meter_time"] = self.meter_time.isoformat()
        message["history"] = [entry.to_dict() for entry in self.history]
        message["faults"] = list(self.faults)
        if self.notes:
            message["notes"] = list(self.notes)
        if self.link_id is not None:
            message["link_id"] = self.link_id
        return message
