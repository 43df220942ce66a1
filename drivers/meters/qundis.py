"""Qundis: the walk-by telegram, which packs the registers into one private record."""

from drivers.mbus.address import link_order
from drivers.mbus.headers import RECORDS
from drivers.mbus.packet import Packet
from drivers.meters.model import Model

MANUFACTURERS = ("QDS",)
_ADDRESS_HEAD, _ADDRESS_RECORD_SIZE = b"\x07\x79", 10
_WALK_BY_HEAD, _WALK_BY_SIZE = b"\x0d\xff\x5f\x35", 53
# The block's kind and its VIF: heat in 0.1 or 1 kWh or MJ, or water in litres.
_KINDS = (b"\x07\xc0\x05", b"\x07\xc0\x06", b"\x07\xc0\x0d", b"\x07\xc0\x0e", b"\x07\xc1\x13")


def meter_address(packet: Packet) -> bytes:
    """A radio module names its meter in the first record."""
    telegram = packet.telegram
    if telegram[10] == RECORDS and telegram[11:13] == _ADDRESS_HEAD and len(telegram) >= 11 + _ADDRESS_RECORD_SIZE:
        return link_order(telegram[13:21])
    return packet.address


def _unpack(packet: Packet) -> None:
    data = packet.data
    start = _ADDRESS_RECORD_SIZE if data.startswith(_ADDRESS_HEAD) else 0
    if packet.ci != RECORDS or packet.mode or not data.startswith(_WALK_BY_HEAD, start):
        return
    end = start + len(_WALK_BY_HEAD) + _WALK_BY_SIZE
    block = data[start + len(_WALK_BY_HEAD) : end]
    if len(block) == _WALK_BY_SIZE and _is_known(block):
        packet.data = data[:start] + _as_records(block) + data[end:]


def _is_known(block: bytes) -> bool:
    """Encrypted blocks have the same head and size, so every byte that is known to be constant must fit."""
    return block[:2] == b"\x00\x82" and block[4] == 0 and block[7:10] in _KINDS and block[12:16].hex().isdigit()


def _as_records(block: bytes) -> bytes:
    """The twelve monthly amounts that follow are rounded and miss the registers, so they are left out."""
    vif = block[9:10]
    error_date, total = b"\x32\x6c" + block[10:12], b"\x0c" + vif + block[12:16]
    due_date = b"\x42\x6c" + block[16:18] + b"\x4c" + vif + block[18:22]
    month_end = b"\xc2\x08\x6c" + block[22:24] + b"\xcc\x08" + vif + block[24:28]
    return error_date + total + due_date + month_end


MODELS = (Model(MANUFACTURERS, unpack=_unpack),)
