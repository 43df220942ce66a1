"""Small telegrams built by hand, for tests of the service."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from billing.days import BERLIN

KEY = bytes(range(16))
KAM = bytes.fromhex("2D2C")


def energy(kwh, storage=0):
    return bytes([0x04 | storage << 6, 0x06]) + kwh.to_bytes(4, "little")


def bcd_energy(kwh):
    return b"\x0c\x06" + bytes.fromhex(f"{kwh:08}")[::-1]


def _day(day):
    year = day.year - 2000
    return bytes([day.day | (year & 7) << 5, day.month | year >> 3 << 4])


def due_date(day, kwh):
    return b"\x42\x6c" + _day(day) + energy(kwh, storage=1)


def meter_clock(instant):
    local = instant.astimezone(BERLIN)
    return b"\x04\x6d" + bytes([local.minute, local.hour]) + _day(local)


def radio(records, number="71234567", *, key=None, status=0, access=1, maker=KAM, unprotected=b""):
    """In security mode 5 if there is a key."""
    address = maker + bytes.fromhex(number)[::-1] + b"\x01\x04"
    configuration = b"\x00\x00"
    if key:
        plain = b"\x2f\x2f" + records
        cipher = Cipher(algorithms.AES(key), modes.CBC(address + bytes([access]) * 8))
        records = cipher.encryptor().update(plain + b"\x2f" * (-len(plain) % 16))
        configuration = bytes([len(records), 5])
    body = b"\x44" + address + bytes([0x7A, access, status]) + configuration + records + unprotected
    return bytes([len(body)]) + body
