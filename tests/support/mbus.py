"""Telegrams built byte by byte for the decoder's tests. Records are given as hex."""

import json

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from drivers import DecodeError, Decoder
from drivers.mbus.crc import crc_en13757
from simulators.records import digits, maker
from simulators.telegrams import long_frame

KEY = bytes(range(16))
OTHER_KEY = bytes(range(1, 17))
ENERGY = "04 06 39300000"  # 12345 kWh


def address(manufacturer="ABC", number="12345678", version=1, device_type=0x04):
    return maker(manufacturer) + digits(number) + bytes([version, device_type])


def long_header(**meter):
    sent = address(**meter)
    return sent[2:6] + sent[:2] + sent[6:]


def radio(payload, **meter):
    """`payload` begins with the CI field."""
    payload = bytes.fromhex(payload) if isinstance(payload, str) else payload
    return bytes([9 + len(payload), 0x44]) + address(**meter) + payload


def plain(records, status=0, **meter):
    return radio(f"7A 01 {status:02X} 0000 {records}", **meter)


def wired(records, status=0, signature="0000", **meter):
    return long_frame(1, b"\x72" + long_header(**meter) + bytes.fromhex(f"01 {status:02X} {signature} {records}"))


def encrypt_blocks(key, iv, records):
    content = bytes.fromhex(f"2F2F {records}")
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(content + b"\x2f" * (-len(content) % 16))


def mode_5_header_and_blocks(records, key=KEY, **meter):
    blocks = encrypt_blocks(key, address(**meter) + b"\x01" * 8, records)
    return bytes([1, 0, len(blocks), 5]) + blocks


def mode_5(records, key=KEY, behind="", **meter):
    return radio(b"\x7a" + mode_5_header_and_blocks(records, key, **meter) + bytes.fromhex(behind), **meter)


def mode_7(records, key=KEY, behind="", counter=7):
    count = counter.to_bytes(4, "little")
    cipher_key, mac_key = (_cmac(key, bytes([use]) + count + address()[2:6] + b"\x07" * 7) for use in (0, 1))
    blocks = encrypt_blocks(cipher_key, bytes(16), records)
    transport = bytes([0x7A, 1, 0, len(blocks), 7, 0x10]) + blocks + bytes.fromhex(behind)
    mac = _cmac(mac_key, b"\x25" + count + transport)[:8]
    return radio(bytes.fromhex("8C 20 01  90 0F 002C 25") + count + mac + transport)


def ell(content, key=KEY, receiver="", **meter):
    """`content` begins with the inner CI field. Without a key it is sent plain."""
    session = bytes([0x10, 0x20, 0x30, 0x21 if key else 0x01])
    body = crc(content) + bytes.fromhex(content)
    if key:
        counter = address(**meter) + b"\x20" + session + bytes(3)
        body = Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor().update(body)
    return radio(bytes.fromhex(f"{'8F' if receiver else '8D'} 20 01 {receiver}") + session + body, **meter)


def compact(*records):
    """The signature, CRC and values for pairs of head and value."""
    heads, values = ("".join(parts) for parts in zip(*records, strict=True))
    return (crc(heads) + crc("".join(map("".join, records)))).hex() + values


def crc(text):
    return crc_en13757(bytes.fromhex(text)).to_bytes(2, "little")


def flipped(telegram, at, bits=0x01):
    changed = bytearray(telegram)
    changed[at] ^= bits
    return bytes(changed)


def read(records, **options):
    return Decoder().decode(plain(records, **options))


def refusal(telegram, decoder=None):
    with pytest.raises(DecodeError) as caught:
        (decoder or Decoder()).decode(telegram)
    return caught.value


def cases(corpus, name):
    return [json.loads(line) for line in (corpus / "telegrams" / name).read_text().splitlines()]


def _cmac(key, message):
    mac = CMAC(algorithms.AES(key))
    mac.update(message)
    return mac.finalize()
