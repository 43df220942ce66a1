import pytest

from drivers import DecodeError, Decoder, identify
from drivers.mbus import link
from drivers.mbus.crc import crc_en13757, crc_x25
from drivers.mbus.wired_frames import (
    Ack,
    LongFrame,
    ShortFrame,
    frame_size,
    more_records_follow,
    parse_frame,
    secondary_address,
)
from simulators.telegrams import format_a, format_b, long_frame
from tests.support.mbus import ENERGY, flipped, long_header, plain, radio, refusal, wired


def test_the_crcs_give_their_published_check_values():
    assert (crc_en13757(b"123456789"), crc_x25(b"123456789")) == (0xC2B7, 0x906E)


@pytest.mark.parametrize("fillers", [0, 5, 6, 104, 105, 106, 230])
@pytest.mark.parametrize(("add", "strip"), [(format_a, link.strip_format_a), (format_b, link.strip_format_b)])
def test_link_crcs_are_checked_and_removed(add, strip, fillers):
    telegram = plain(ENERGY + "2F" * fillers)
    assert strip(add(telegram)) == telegram
    assert Decoder().decode(add(telegram)).energy_kwh == 12345


@pytest.mark.parametrize(("add", "strip"), [(format_a, link.strip_format_a), (format_b, link.strip_format_b)])
def test_every_damaged_byte_fails_the_link_check(add, strip):
    frame = add(plain(ENERGY + "2F" * 120))
    for at in range(len(frame)):
        with pytest.raises(DecodeError):
            strip(flipped(frame, at))


@pytest.mark.parametrize("frame", [plain(ENERGY), format_a(plain(ENERGY)), format_b(plain(ENERGY)), wired(ENERGY)])
def test_a_frame_cut_anywhere_is_named_as_cut_off(frame):
    assert {refusal(frame[:size]).code for size in range(len(frame))} == {"truncated"}


@pytest.mark.parametrize("error_in_length", [-2, 0, 2])
def test_a_leftover_last_crc_of_format_a_is_recognised(error_in_length):
    telegram = plain(ENERGY + "04 13 01000000")
    leftover = bytes([telegram[0] + error_in_length]) + telegram[1:] + format_a(telegram)[-2:]
    assert Decoder().decode(leftover).energy_kwh == 12345


def test_a_value_that_happens_to_look_like_a_crc_is_kept():
    start = plain(ENERGY + "02 2B 0000")[:-2]
    value = crc_en13757(start).to_bytes(2, "big")
    assert Decoder().decode(start + value).power_kw * 1000 == int.from_bytes(value, "little", signed=True)


def test_the_format_is_not_guessed_where_crcs_are_known_to_be_removed():
    assert refusal(format_a(plain(ENERGY)), Decoder(crcs_removed=True)).code == "malformed"


def test_an_appended_signal_strength_gets_a_hint():
    assert "signal strength" in str(refusal(plain(ENERGY) + b"\x7d"))


@pytest.mark.parametrize("frame", [Ack(), ShortFrame(0x7B, 5), LongFrame(0x53, 0xFD, 0x50, b"\x00")])
def test_wired_frames_round_trip_and_tell_their_size_early(frame):
    sent = frame.to_bytes()
    assert parse_frame(sent) == frame
    assert frame_size(sent[:4]) == len(sent)
    assert refusal(sent).code == "no_data"


def test_every_damaged_byte_of_a_wired_frame_is_noticed():
    frame = wired(ENERGY)
    codes = {refusal(flipped(frame, at)).code for at in range(len(frame))}
    assert "bad_checksum" in codes


@pytest.mark.parametrize(
    ("records", "more"),
    [(ENERGY + "1F", True), (ENERGY + "1F 0102", True), ("04 06 0000001F", False), (ENERGY + "0F 1F", False)],
)
def test_more_records_follow_only_after_dif_1f(records, more):
    assert more_records_follow(parse_frame(wired(records))) is more


def test_a_reply_names_its_secondary_address():
    meter = secondary_address(parse_frame(wired(ENERGY, manufacturer="KAM")))
    assert (meter.id, meter.manufacturer, meter.medium) == ("12345678", "KAM", "heat")


def test_most_significant_byte_first():
    frame = long_frame(1, bytes.fromhex("76 12345678 2C2D 01 04 01 00 0000  04 06 00003039  0A 5A 0784"))
    reading = Decoder().decode(frame)
    assert (reading.id, reading.manufacturer, reading.energy_kwh) == ("12345678", "KAM", 12345)
    assert str(reading.flow_temperature_c) == "78.4"


@pytest.mark.parametrize(
    ("payload", "energy", "volume"),
    [
        ("73 78563412 01 00 05 69 45230100 00500000", "12345", "5"),
        ("73 78563412 01 01 08 6C 39300000 88130000", "12345000", "5000"),
        ("73 78563412 01 00 11 69 36000000 00000000", "10000", "0"),
        ("77 12345678 01 00 05 69 00012345 00005000", "12345", "5"),
        ("73 78563412 01 02 05 69 45230100 00500000", "None", "None"),  # both counters are those of a past date
    ],
)
def test_the_fixed_structure(payload, energy, volume):
    reading = Decoder().decode(long_frame(1, bytes.fromhex(payload)))
    assert (reading.id, reading.medium) == ("12345678", "heat")
    assert (str(reading.energy_kwh), str(reading.volume_m3)) == (energy, volume)


def test_an_early_wired_meter_may_have_anything_in_its_signature():
    assert Decoder().decode(wired(ENERGY, signature="27B6")).energy_kwh == 12345


@pytest.mark.parametrize(
    ("telegram", "code", "cause"),
    [
        (long_frame(1, bytes.fromhex("78" + ENERGY)), "unsupported", "no header"),
        (long_frame(1, b"\x70\x09"), "meter_error", "read too often"),
        (radio("71 01"), "meter_error", "alarm"),
        (radio("C4 01"), "unsupported", "C4"),
        (radio("7A 01 00 1002" + "AB" * 16), "unsupported", "mode 2"),
        (radio("90 02 0140 7A 01 00 0000"), "unsupported", "fragments"),
        (plain(ENERGY + "04 13 0100"), "truncated", "within a record"),
        (plain(ENERGY + "3F 13"), "malformed", "DIF 3F"),
        (plain("84" + "80" * 10 + "00 06 01000000"), "malformed", "extension bytes"),
    ],
)
def test_an_odd_frame_is_refused_with_its_reason(telegram, code, cause):
    error = refusal(telegram)
    assert error.code == code
    assert cause in str(error)


def test_behind_a_radio_adapter_the_inner_address_is_the_meter():
    payload = b"\x72" + long_header(manufacturer="KAM") + bytes.fromhex("01 00 0000" + ENERGY)
    telegram = radio(payload, manufacturer="QDS", number="99990000", device_type=0x37)
    meter, reading = identify(telegram), Decoder().decode(telegram)
    assert (meter.manufacturer, meter.id, meter.medium) == ("KAM", "12345678", "heat")
    assert (meter.link_manufacturer, meter.link_id) == ("QDS", "99990000")
    assert (reading.id, reading.link_id, reading.energy_kwh) == ("12345678", "99990000", 12345)
