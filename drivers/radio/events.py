"""What listening to a receiver brings."""

from dataclasses import dataclass
from typing import Literal

RejectCode = Literal["truncated", "bad_crc", "flagged", "too_long", "noise"]


@dataclass(frozen=True, slots=True)
class Received:
    """A telegram from its L field on, without link CRCs."""

    telegram: bytes
    rssi_dbm: int | None = None


@dataclass(frozen=True, slots=True)
class Rejected:
    """Bytes that are no sound telegram. `code` is for counting, `reason` for people."""

    code: RejectCode
    reason: str


@dataclass(frozen=True, slots=True)
class Opened:
    """The receiver is set up and listening. `note` names a shortcoming, such as a mode that it lacks."""

    note: str = ""


@dataclass(frozen=True, slots=True)
class Lost:
    """The port did not open, or went away."""

    cause: str
    retry_in_s: float


@dataclass(frozen=True, slots=True)
class Silent:
    """No sound telegram for this long. The port is reopened, in case the receiver hangs."""

    seconds: float


Event = Received | Rejected | Opened | Lost | Silent
