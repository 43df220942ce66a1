"""Diehl, Hydrometer and their brands: a reordered address, and scrambling with a fixed key."""

from drivers.errors import DecodeError, ErrorCode
from drivers.mbus.packet import Packet
from drivers.mbus.plausibility import looks_like_a_meter
from drivers.mbus.records import read_layout
from drivers.meters.model import HEAT_AND_COOLING, Model, Place
from drivers.reading import Security

MANUFACTURERS = ("DME", "HYD", "EWT", "SAP", "SPL")
_REORDERED = frozenset({0x71, *range(0xA0, 0xA8), *range(0xB1, 0xB4)})
_SEEDS = (0x51728910 ^ 0xE66D83F8, 0x39BC8A10 ^ 0xE66D83F8)
_CI, _CHECK, _PAYLOAD = 10, 14, 15
_CHECKED_BITS = 0xEF


def _is_scrambled(packet: Packet) -> bool:
    return not packet.wired and packet.telegram[_CI] == 0x7A and bool(packet.config & 0x1000)


def meter_address(packet: Packet) -> bytes:
    sent = packet.link_address
    if packet.telegram[_CI] in _REORDERED or _is_scrambled(packet):
        return sent[:2] + sent[4:] + sent[2:4]
    return packet.address


def _descramble(telegram: bytes, seed: int) -> bytes:
    state = seed
    for at in (2, 6, 10):
        state ^= int.from_bytes(telegram[at : at + 4], "big")
    plain = bytearray()
    for byte in telegram[_PAYLOAD:]:
        for _ in range(8):
            state = state << 1 & 0xFFFFFFFF | (state >> 1 ^ state >> 2 ^ state >> 11 ^ state >> 31) & 1
        plain.append(byte ^ state & 0xFF)
    return bytes(plain)


def _are_records(plain: bytes) -> bool:
    try:
        return looks_like_a_meter(read_layout(plain))
    except DecodeError:
        return False


def _unpack(packet: Packet) -> None:
    if not _is_scrambled(packet):
        return
    for seed in _SEEDS:
        plain = _descramble(packet.telegram, seed)
        if not (sum(plain) ^ packet.telegram[_CHECK]) & _CHECKED_BITS and _are_records(plain):
            packet.data, packet.config, packet.security = plain, 0, Security.SCRAMBLED
            return
    message = "The telegram is damaged, or scrambled with another key than Diehl's usual ones."
    raise DecodeError(ErrorCode.BAD_CHECKSUM, message)


MODELS = (
    Model(MANUFACTURERS, device_types=[HEAT_AND_COOLING], cooling=Place(tariff=1), unpack=_unpack),
    Model(MANUFACTURERS, unpack=_unpack),
)
