"""Reading meters on a wired M-Bus."""

from drivers.ports import PortError
from drivers.wired.address import Address, Secondary, parse_address
from drivers.wired.errors import BusError, Collision, NoAnswer, NoisyLine, Stopped, WrongMeter
from drivers.wired.master import Master
from drivers.wired.results import FoundMeter, Reply, Scan, ScanProgress

__all__ = [
    "Address",
    "BusError",
    "Collision",
    "FoundMeter",
    "Master",
    "NoAnswer",
    "NoisyLine",
    "PortError",
    "Reply",
    "Scan",
    "ScanProgress",
    "Secondary",
    "Stopped",
    "WrongMeter",
    "parse_address",
]
