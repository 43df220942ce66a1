"""The checksums of M-Bus and its receivers."""

from binascii import crc_hqx


def _table_entry(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ 0x3D65 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


_TABLE = tuple(_table_entry(byte) for byte in range(256))
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc_en13757(data: bytes) -> int:
    """The CRC of wireless M-Bus: big-endian in the link layer, little-endian in the ELL and in compact frames."""
    crc = 0
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ _TABLE[crc >> 8 ^ byte]
    return crc ^ 0xFFFF


def crc_x25(data: bytes) -> int:
    """The CRC of the IMST sticks, sent little-endian. It is the mirror image of the CCITT one."""
    crc = crc_hqx(data.translate(_MIRRORED), 0xFFFF)
    return (_MIRRORED[crc & 0xFF] << 8 | _MIRRORED[crc >> 8]) ^ 0xFFFF


def wired_checksum(data: bytes) -> int:
    """The sum that closes a wired frame, over the C field to the end of the data."""
    return sum(data) & 0xFF
