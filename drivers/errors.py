"""What can go wrong between a meter and a reading."""

from enum import StrEnum

from drivers.identity import Identity


class DriverError(Exception):
    """A failure with a message fit to show. It never holds a key."""


class ErrorCode(StrEnum):
    """Why a telegram was refused. The values are stable; more may be added."""

    BAD_HEX = "bad_hex"
    TOO_LONG = "too_long"
    TRUNCATED = "truncated"
    BAD_CHECKSUM = "bad_checksum"
    MALFORMED = "malformed"
    MISSING_KEY = "missing_key"
    WRONG_KEY = "wrong_key"
    BAD_MAC = "bad_mac"
    ALREADY_DECRYPTED = "already_decrypted"
    WAITING_FOR_FULL_FRAME = "waiting_for_full_frame"
    UNSUPPORTED = "unsupported"
    METER_ERROR = "meter_error"
    NO_DATA = "no_data"


class DecodeError(DriverError):
    """A telegram that gives no reading. `identity` is its sender, if the header could be read."""

    def __init__(self, code: ErrorCode, message: str, identity: Identity | None = None) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.identity = identity

    def __str__(self) -> str:
        return self.message
