import random

import pytest

from drivers import DecodeError, Decoder, Security, identify
from drivers.mbus.ciphers import Key
from tests.support.mbus import (
    ENERGY,
    KEY,
    OTHER_KEY,
    address,
    ell,
    flipped,
    long_header,
    mode_5,
    mode_5_header_and_blocks,
    mode_7,
    plain,
    radio,
    refusal,
)

RECORDS = ENERGY + "04 13 10270000  42 6C 3F3C  44 06 E8030000"
ENCRYPTED = {"mode 5": mode_5(RECORDS), "mode 7": mode_7(RECORDS), "ELL": ell("78" + RECORDS)}
each_cipher = pytest.mark.parametrize("telegram", ENCRYPTED.values(), ids=ENCRYPTED)


def test_mode_5_against_a_fixed_ciphertext():
    telegram = radio("7A 01 00 1005 A37F03C58219CFD2D02F76DA3A4DFE7C", manufacturer="KAM")
    assert Decoder([KEY]).decode(telegram).energy_kwh == 12345


@pytest.mark.parametrize(
    ("telegram", "security", "counter"),
    [
        (plain(RECORDS), Security.PLAIN, None),
        (ell("78" + RECORDS, key=None), Security.PLAIN, None),
        (radio("7A 01 00 0005" + RECORDS), Security.PLAIN, None),  # mode 5, but not one block
        (mode_5(RECORDS), Security.ENCRYPTED, None),
        (ell("78" + RECORDS), Security.ENCRYPTED, None),
        (ell("78" + RECORDS, receiver="1122334455667788"), Security.ENCRYPTED, None),
        (mode_7(RECORDS, counter=70_000), Security.AUTHENTICATED, 70_000),
    ],
)
def test_a_reading_tells_how_it_was_protected(telegram, security, counter):
    reading = Decoder([OTHER_KEY, KEY]).decode(telegram)
    assert (reading.energy_kwh, reading.security, reading.counter) == (12345, security, counter)
    assert (reading.access_number, reading.predecrypted) == (1, False)


@each_cipher
def test_a_missing_key_and_a_wrong_one_are_told_apart_and_name_the_meter(telegram):
    missing, wrong = refusal(telegram), refusal(telegram, Decoder([OTHER_KEY]))
    assert (missing.code, wrong.code) == ("missing_key", "wrong_key")
    assert missing.identity == wrong.identity == identify(telegram)
    assert wrong.identity.id == "12345678"
    assert OTHER_KEY.hex() not in f"{wrong} {wrong!r}".lower()


@each_cipher
def test_a_meter_is_read_as_soon_as_its_key_is_put_right(telegram):
    keys = {("ABC", "12345678"): OTHER_KEY}
    decoder = Decoder(lambda *meter: keys.get(meter))
    assert refusal(telegram, decoder).code == "wrong_key"
    keys["ABC", "12345678"] = KEY
    assert decoder.decode(telegram).energy_kwh == 12345


@each_cipher
def test_thousands_of_wrong_keys_give_no_value(telegram):
    chance = random.Random(1)
    decoder = Decoder(lambda *_: chance.randbytes(16), accept_decrypted=True)
    assert {refusal(telegram, decoder).code for _ in range(2000)} == {"wrong_key"}


@pytest.mark.parametrize("blocks", [1, 2, 4])
def test_noise_that_passes_the_check_bytes_gives_no_value(blocks):
    """What one wrong key in 65,536 decrypts to."""
    chance, decoder = random.Random(blocks), Decoder([KEY], crcs_removed=True)
    for _ in range(1000):
        try:
            reading = decoder.decode(mode_5(chance.randbytes(16 * blocks - 2).hex()))
        except DecodeError:
            continue
        assert (reading.energy_kwh, reading.volume_m3, reading.history) == (None, None, ())


@pytest.mark.parametrize("noise", ["3F 13", "C4 9F 2A EF 44 01020304"])
def test_noise_under_the_right_key_is_called_damage(noise):
    assert refusal(mode_5(f"{ENERGY} {noise} 2F"), Decoder([KEY])).code == "malformed"


def test_unusual_records_under_the_right_key_are_read():
    unusual = "04 86 44 01000000  04 6F 01000000  9411 AD6F 00000000"
    assert Decoder([KEY]).decode(mode_5(unusual + ENERGY)).energy_kwh == 12345


def test_mode_7_notices_every_change_under_its_mac():
    telegram, decoder = mode_7(RECORDS, behind="02 5A 1003"), Decoder([KEY])
    counter_at, mac_at, blocks_at = 18, 22, 36
    codes = {at: refusal(flipped(telegram, at), decoder).code for at in range(counter_at, len(telegram))}
    assert {codes[at] for at in (mac_at, mac_at + 7, blocks_at - 4, blocks_at, len(telegram) - 1)} == {"bad_mac"}


def test_mode_7_without_its_mac_is_refused():
    assert refusal(radio(mode_7(RECORDS)[30:]), Decoder([KEY])).code == "bad_mac"


def test_plain_records_behind_mode_5_blocks_reach_no_field():
    forged = "04 06 01000000  04 86 3C 01000000  04 13 01000000  42 6C 3F3C  44 06 01000000  04 6D 00003F3C"
    decoder = Decoder([KEY])
    reading = decoder.decode(mode_5("02 5A 1003", behind=forged))
    assert reading.to_dict().keys() & {"energy_kwh", "cooling_energy_kwh", "volume_m3", "meter_time"} == set()
    assert reading.history == ()
    assert "plain records behind the encrypted blocks are not used" in reading.notes
    assert decoder.explain(mode_5(ENERGY, behind=forged))[1].remarks == ("not encrypted",)


def test_a_plain_date_cannot_date_an_encrypted_value():
    assert Decoder([KEY]).decode(mode_5(ENERGY + "44 06 E8030000", behind="42 6C 3F3C")).history == ()


def test_plain_records_under_the_mac_of_mode_7_count():
    assert Decoder([KEY]).decode(mode_7("02 5A 1003", behind=ENERGY)).energy_kwh == 12345


@pytest.mark.parametrize("keys", [[], [KEY]])
@pytest.mark.parametrize(
    "telegram",
    [
        radio(f"7A 01 00 1005 2F2F {ENERGY} {'2F' * 8}"),
        radio(f"90 0F 002C 25 07000000 {'AB' * 8} 7A 01 00 1007 10 2F2F {ENERGY} {'2F' * 8}"),
        flipped(ell("78" + ENERGY, key=None), 16, 0x20),
    ],
)
def test_a_telegram_that_a_receiver_decrypted_is_taken_only_where_allowed(telegram, keys):
    assert refusal(telegram, Decoder(keys)).code == "already_decrypted"
    reading = Decoder(keys, accept_decrypted=True).decode(telegram)
    assert (reading.energy_kwh, reading.predecrypted, reading.counter) == (12345, True, None)


def test_key_and_iv_behind_an_adapter_are_the_meters():
    telegram = radio(b"\x72" + long_header() + mode_5_header_and_blocks(ENERGY), number="99990000", device_type=0x37)
    assert Decoder(lambda _, number: {"12345678": KEY}.get(number)).decode(telegram).energy_kwh == 12345


def test_one_meters_key_does_not_vouch_for_another_meter():
    telegram = ell(f"72 {long_header(number='55555555').hex()} 01 00 0000 {ENERGY}")
    reading = Decoder(lambda _, number: KEY if number == "12345678" else OTHER_KEY).decode(telegram)
    assert (reading.id, reading.security) == ("55555555", Security.PLAIN)


def test_a_repeaters_bits_do_not_disturb_decryption():
    decoder = Decoder([KEY])
    assert decoder.decode(flipped(mode_5(ENERGY), 13, 0x03)).energy_kwh == 12345
    assert decoder.decode(flipped(ell("78" + ENERGY), 11, 0x12)).energy_kwh == 12345


def test_fewer_blocks_than_announced_are_a_truncation():
    assert refusal(radio(mode_5(RECORDS)[10:-16]), Decoder([KEY])).code == "truncated"


def test_a_key_does_not_show_itself():
    secret = b"sixteen letters!"
    assert "sixteen" not in repr(Key(secret))
    with pytest.raises(ValueError, match=r"^A key is 16 bytes\.$"):
        Decoder([secret + address()])
    (record,) = Decoder().explain(plain("0D FD19 F0" + secret.hex()))
    assert (record.quantity, record.data, record.value) == ("security key", "", None)
