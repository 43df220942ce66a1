"""The VIF tables: what a value measures, and in which unit."""

from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple


class Kind(Enum):
    NUMBER = auto()  # signed
    CODE = auto()  # unsigned: identifiers, counts and bit fields
    TIME = auto()


class Quantity(NamedTuple):
    """The value in `unit` is the number as sent times `factor`."""

    name: str
    unit: str = ""
    factor: Fraction = Fraction(1)
    kind: Kind = Kind.NUMBER


Table = dict[int, Quantity]

ENERGY, VOLUME, POWER, FLOW = "energy", "volume", "power", "volume flow"
FLOW_TEMPERATURE, RETURN_TEMPERATURE = "flow temperature", "return temperature"
DATE, DATE_AND_TIME, ERROR_FLAGS, SECURITY_KEY = "date", "date and time", "error flags", "security key"
UNKNOWN = Quantity("unknown")
MAKERS_OWN = Quantity("maker's own")

SHORT_SPANS = ("s", "min", "h", "d")
_LONG_SPANS = ("h", "d", "months", "years")


def _decades(first: int, count: int, name: str, unit: str, exponent: int) -> Table:
    """A run of codes, each worth ten times the one before."""
    return {first + n: Quantity(name, unit, Fraction(10) ** (exponent + n)) for n in range(count)}


def _spans(first: int, name: str, units: tuple[str, ...] = SHORT_SPANS) -> Table:
    return {first + n: Quantity(name, unit, kind=Kind.CODE) for n, unit in enumerate(units)}


def _codes(first: int, *names: str) -> Table:
    return {first + n: Quantity(name, kind=Kind.CODE) for n, name in enumerate(names)}


PRIMARY: Table = {
    **_decades(0x00, 8, ENERGY, "kWh", -6),
    **_decades(0x08, 8, ENERGY, "MJ", -6),
    **_decades(0x10, 8, VOLUME, "m³", -6),
    **_decades(0x18, 8, "mass", "kg", -3),
    **_spans(0x20, "on time"),
    **_spans(0x24, "operating time"),
    **_decades(0x28, 8, POWER, "kW", -6),
    **_decades(0x30, 8, POWER, "MJ/h", -6),
    **_decades(0x38, 8, FLOW, "m³/h", -6),
    **_decades(0x40, 8, FLOW, "m³/min", -7),
    **_decades(0x48, 8, FLOW, "m³/s", -9),
    **_decades(0x50, 8, "mass flow", "kg/h", -3),
    **_decades(0x58, 4, FLOW_TEMPERATURE, "°C", -3),
    **_decades(0x5C, 4, RETURN_TEMPERATURE, "°C", -3),
    **_decades(0x60, 4, "temperature difference", "K", -3),
    **_decades(0x64, 4, "external temperature", "°C", -3),
    **_decades(0x68, 4, "pressure", "bar", -3),
    0x6C: Quantity(DATE, kind=Kind.TIME),
    0x6D: Quantity(DATE_AND_TIME, kind=Kind.TIME),
    0x6E: Quantity("allocator units"),
    **_spans(0x70, "averaging duration"),
    **_spans(0x74, "actuality duration"),
    **_codes(0x78, "fabrication number", "enhanced identification", "bus address"),
    0x7F: MAKERS_OWN,
}

AFTER_FB: Table = {
    **_decades(0x00, 2, ENERGY, "kWh", 2),
    **_decades(0x02, 2, "reactive energy", "kvarh", 0),
    **_decades(0x04, 2, "apparent energy", "kVAh", 0),
    **_decades(0x08, 2, ENERGY, "MJ", 2),
    **_decades(0x0C, 4, ENERGY, "Mcal", -1),
    **_decades(0x10, 2, VOLUME, "m³", 2),
    **_decades(0x14, 4, "reactive power", "kvar", -3),
    **_decades(0x18, 2, "mass", "kg", 5),
    **_decades(0x1A, 2, "relative humidity", "%", -1),
    **_decades(0x20, 1, VOLUME, "ft³", 0),
    **_decades(0x21, 1, VOLUME, "ft³", -1),
    **_decades(0x22, 2, VOLUME, "US gal", -1),
    **_decades(0x24, 1, FLOW, "US gal/min", -3),
    **_decades(0x25, 1, FLOW, "US gal/min", 0),
    **_decades(0x26, 1, FLOW, "US gal/h", 0),
    **_decades(0x28, 2, POWER, "kW", 2),
    **_decades(0x2A, 1, "phase between voltages", "°", -1),
    **_decades(0x2B, 1, "phase of voltage to current", "°", -1),
    **_decades(0x2C, 4, "frequency", "Hz", -3),
    **_decades(0x30, 2, POWER, "MJ/h", 2),
    **_decades(0x34, 4, "apparent power", "kVA", -3),
    **_decades(0x58, 4, FLOW_TEMPERATURE, "°F", -3),
    **_decades(0x5C, 4, RETURN_TEMPERATURE, "°F", -3),
    **_decades(0x60, 4, "temperature difference", "°F", -3),
    **_decades(0x64, 4, "external temperature", "°F", -3),
    **_decades(0x70, 4, "cold/warm temperature limit", "°F", -3),
    **_decades(0x74, 4, "cold/warm temperature limit", "°C", -3),
    **_decades(0x78, 8, "cumulated maximum power", "kW", -6),
}

AFTER_FD: Table = {
    **_decades(0x00, 4, "credit", "", -3),
    **_decades(0x04, 4, "debit", "", -3),
    **_codes(0x08, "access number", "medium", "manufacturer", "parameter set", "model", "hardware version"),
    **_codes(0x0E, "firmware version", "software version", "customer location", "customer"),
    **_codes(0x12, "user's code", "operator's code", "system operator's code", "developer's code", "password"),
    **_codes(0x17, ERROR_FLAGS, "error mask", SECURITY_KEY, "digital output", "digital input", "baud rate"),
    **_codes(0x1D, "response delay", "retries", "remote control", "first storage", "last storage"),
    **_codes(0x22, "size of storage block", "descriptor of tariff and subunit"),
    **_spans(0x24, "storage interval", (*SHORT_SPANS, "months", "years")),
    **_codes(0x2A, "operator's data", "second"),
    **_spans(0x2C, "time since last readout"),
    0x30: Quantity("start of tariff", kind=Kind.TIME),
    **_spans(0x31, "duration of tariff", SHORT_SPANS[1:]),
    **_spans(0x34, "period of tariff", (*SHORT_SPANS, "months", "years")),
    0x3A: Quantity("dimensionless"),
    **_codes(0x3B, "wireless container"),
    **_spans(0x3C, "period of transmissions"),
    **_decades(0x40, 16, "voltage", "V", -9),
    **_decades(0x50, 16, "current", "A", -12),
    **_codes(0x60, "reset counter", "cumulation counter", "control signal", "day of week", "week number"),
    **_codes(0x65, "time of day change", "state of parameter activation", "supplier's information"),
    **_spans(0x68, "time since last cumulation", _LONG_SPANS),
    **_spans(0x6C, "battery operating time", _LONG_SPANS),
    0x70: Quantity("battery change", kind=Kind.TIME),
    0x71: Quantity("radio level", "dBm"),
    **_codes(0x72, "daylight saving", "listening window"),
    **_spans(0x74, "remaining battery life", ("d",)),
    **_codes(0x75, "times stopped", "maker's container"),
}
