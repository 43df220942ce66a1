import pytest

from drivers import Decoder, Security, identify
from simulators.records import maker
from tests.support.mbus import (
    ENERGY,
    KEY,
    compact,
    flipped,
    long_header,
    mode_5_header_and_blocks,
    radio,
    refusal,
)

TECHEM = "A2 00 9F33 E80300 00 2C0100 00"  # 1000 on 2025-12-31, and 300 since
WALK_BY = "0DFF5F35 0082 11 00 00 2200 07C0 05 FFFF 56341200 3F3C 00001000 5F31 00001200" + "0080" * 12 + "2F"


def registers(reading):
    return str(reading.energy_kwh), [(str(entry.date), str(entry.energy_kwh)) for entry in reading.history]


@pytest.mark.parametrize(("version", "total", "stored"), [(0x45, "1300", "1000"), (0x27, "361.111111", "277.777778")])
def test_techem_adds_the_use_since_the_due_date(version, total, stored):
    reading = Decoder().decode(radio(TECHEM, manufacturer="TCH", version=version, device_type=0x43))
    assert (reading.medium, registers(reading)) == ("heat", (total, [("2025-12-31", stored)]))


def test_techem_water():
    reading = Decoder().decode(radio("A2 06 9F33 E803 1008 2C01", manufacturer="TCH", version=0x74, device_type=0x62))
    assert (reading.medium, reading.volume_m3, reading.history[0].volume_m3) == ("warm_water", 130, 100)


@pytest.mark.parametrize("meter", [{"manufacturer": "TCH", "version": 0x46, "device_type": 0x43}, {}])
def test_a_private_payload_that_is_not_known_gives_no_value(meter):
    reading = Decoder().decode(radio(TECHEM, **meter))
    assert (reading.id, registers(reading)) == ("12345678", ("None", []))
    assert "not known" in reading.notes[0]


def walk_by(block=WALK_BY):
    return radio(f"78 0779 {long_header().hex()} {block}", manufacturer="QDS", number="99990000", device_type=0x37)


def qundis_walk_by():
    return walk_by().replace(maker("ABC"), maker("QDS"))


def test_qundis_walk_by():
    reading = Decoder().decode(qundis_walk_by())
    assert (identify(qundis_walk_by()).id, reading.id, reading.link_id) == ("12345678", "12345678", "99990000")
    assert registers(reading) == ("12345.6", [("2026-01-31", "12000"), ("2025-12-31", "10000")])


@pytest.mark.parametrize(("at", "bits"), [(0, 1), (1, 1), (4, 0x35), (7, 1), (8, 1), (9, 2), (12, 0xF0)])
def test_a_walk_by_block_that_is_not_recognised_exactly_gives_no_value(at, bits):
    assert registers(Decoder().decode(flipped(qundis_walk_by(), 25 + at, bits))) == ("None", [])


def test_another_makers_record_is_not_taken_for_a_walk_by_block():
    assert Decoder().decode(walk_by()).energy_kwh is None


def scrambled(header, content, first_word=0x51728910):
    start = bytes.fromhex(f"{len(content) + 14:02X} 44 2423 20 {header}")
    state = first_word ^ 0xE66D83F8
    for at in (2, 6, 10):
        state ^= int.from_bytes(start[at : at + 4], "big")
    bits = [state >> shift & 1 for shift in reversed(range(32))]
    for _ in range(8 * len(content)):
        bits.append(bits[-2] ^ bits[-3] ^ bits[-12] ^ bits[-32])
    stream = int("".join(map(str, bits[32:])), 2)
    return start + (int.from_bytes(content) ^ stream).to_bytes(len(content))


def sharky(first_word=0x51728910):
    records = bytes.fromhex(ENERGY + "04 13 10270000")
    return scrambled(f"04 78563412 7A 01 00 00 {sum(records) & 0xFF | 0x10:02X}", records, first_word)


@pytest.mark.parametrize("first_word", [0x51728910, 0x39BC8A10])
def test_diehl_reorders_the_address_and_scrambles(first_word):
    reading = Decoder().decode(sharky(first_word))
    assert (identify(sharky(first_word)).id, reading.id, reading.link_id) == ("12345678", "12345678", None)
    assert (reading.energy_kwh, reading.security) == (12345, Security.SCRAMBLED)


@pytest.mark.parametrize("telegram", [sharky(0x12345678), flipped(sharky(), 18)])
def test_an_unknown_or_damaged_scrambling_gives_no_value(telegram):
    assert refusal(telegram).code == "bad_checksum"


@pytest.mark.parametrize(("first_word", "volume"), [(0x39BC8A10, 10), (0x12345678, None)])
def test_diehl_izar(first_word, volume):
    telegram = scrambled("07 78563412 A2 01 00 00 13", bytes.fromhex("4B 10270000 E8030000 3F3C"), first_word)
    reading = Decoder().decode(telegram)
    assert (reading.id, reading.medium, reading.volume_m3) == ("12345678", "water", volume)


def test_engelmann_faw_never_sends_its_layout():
    months = [(f"{dif}{n:02X}13", "00000000") for n in range(1, 9) for dif in ("84", "C4")][:-1]
    records = [("426C", "3F3C"), ("4413", "E8030000"), ("01FD17", "00"), *months, ("046D", "00005F31")]
    meter = {"manufacturer": "EFE", "device_type": 0x07}
    blocks = mode_5_header_and_blocks(compact(*records, ("0413", "10270000")), **meter)
    reading = Decoder([KEY]).decode(radio(b"\x73" + long_header(**meter) + blocks, **meter))
    assert (reading.volume_m3, reading.history[0].volume_m3) == (10, 1)
