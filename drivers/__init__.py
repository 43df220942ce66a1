"""Bytes to readings: the M-Bus protocol, what meters mean by it, and the ports.

What this module exports is the public API. Everything below it may change.
"""

from drivers.decoder import Decoder, identify
from drivers.errors import DecodeError, DriverError, ErrorCode
from drivers.identity import Identity
from drivers.meters.explanation import ExplainedRecord
from drivers.reading import HistoryEntry, Reading, Security

__all__ = [
    "DecodeError",
    "Decoder",
    "DriverError",
    "ErrorCode",
    "ExplainedRecord",
    "HistoryEntry",
    "Identity",
    "Reading",
    "Security",
    "identify",
]
