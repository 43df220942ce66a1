"""Techem's own radio coding: the register on the due date, and the use since then."""

from functools import partial

from drivers.errors import DecodeError, ErrorCode
from drivers.mbus.headers import RECORDS
from drivers.mbus.packet import Packet
from drivers.meters.model import Model

_KWH, _MJ = 0x06, 0x0E
_HEAT_TYPES = (0x43, 0xC3)
_CIS = (0xA1, 0xA2)


def _unpack(vif: int, packet: Packet) -> None:
    data = packet.data
    if packet.ci not in _CIS:
        return
    if len(data) < 10:
        raise DecodeError(ErrorCode.TRUNCATED, "The telegram is cut off within Techem's registers.")
    at_due_date, since = data[3:6], data[7:10]
    if b"\xff\xff\xff" in (at_due_date, since):
        return
    stored = int.from_bytes(at_due_date, "little")
    total = stored + int.from_bytes(since, "little")
    packet.ci = RECORDS
    packet.data = _record(0x04, vif, total) + _record(0x44, vif, stored) + b"\x42\x6c" + _as_type_g(data[1:3])


def _record(dif: int, vif: int, value: int) -> bytes:
    return bytes([dif, vif]) + value.to_bytes(4, "little")


def _as_type_g(field: bytes) -> bytes:
    packed = int.from_bytes(field, "little")
    day, month, year = packed & 0x1F, packed >> 5 & 0x0F, packed >> 9
    return bytes([day | (year & 7) << 5, month | year >> 3 << 4])


MODELS = (
    # Compact V and Vario 3
    Model(["TCH"], [0x22, 0x39, 0x45], _HEAT_TYPES, medium="heat", unpack=partial(_unpack, _KWH)),
    # Vario 4.5.1
    Model(["TCH"], [0x27], _HEAT_TYPES, medium="heat", unpack=partial(_unpack, _MJ)),
    Model(["TCH"], device_types=_HEAT_TYPES, medium="heat"),
)
