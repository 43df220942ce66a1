import pytest

from drivers import DecodeError, Decoder
from simulators.telegrams import long_frame
from tests.support.mbus import ENERGY, read, wired

NEW_YEARS_EVE, END_OF_JANUARY = "3F3C", "5F31"  # 2025-12-31 and 2026-01-31
BASE = f"8204 6C {END_OF_JANUARY}  8404 06 E8030000"  # 1000 kWh in storage 8


def history(reading):
    return [(entry.date.isoformat(), entry.energy_kwh) for entry in reading.history]


def test_values_and_dates_are_paired_by_storage_number():
    reading = read(
        f"8401 06 02000000  42 6C {NEW_YEARS_EVE}  8201 6C {END_OF_JANUARY}  44 06 01000000  C401 06 03000000"
    )
    assert history(reading) == [("2026-01-31", 2), ("2025-12-31", 1)]


def test_an_entry_holds_all_registers_of_its_date():
    (entry,) = read(f"44 6D 3B17{NEW_YEARS_EVE}  44 06 01000000  44 863C 02000000  44 16 03000000").history
    assert entry.to_dict() == {"date": "2025-12-31", "energy_kwh": 1, "cooling_energy_kwh": 2, "volume_m3": 3}


@pytest.mark.parametrize("unset", ["FFFF", "0000", "E1F1", "203C", "5E32", "3F3D", "0101"])
def test_an_invalid_date_is_dropped_with_its_value_and_the_rest_is_kept(unset):
    reading = read(f"{ENERGY} 42 6C {unset}  44 06 01000000  {BASE}")
    assert (reading.energy_kwh, history(reading)) == (12345, [("2026-01-31", 1000)])


@pytest.mark.parametrize(
    "records",
    [
        f"02 6C {NEW_YEARS_EVE} {ENERGY}",
        f"42 EC7E {NEW_YEARS_EVE}  44 06 01000000",
        f"52 6C {NEW_YEARS_EVE}  44 06 01000000",
        f"42 6C {NEW_YEARS_EVE}  44 06 00000080",
        f"04 6D 0000{NEW_YEARS_EVE}  42 6C {END_OF_JANUARY}  44 06 01000000",
        f"42 6C {NEW_YEARS_EVE}  44 06 01000000  42 6C {END_OF_JANUARY}  44 06 02000000",
        f"42 6C {END_OF_JANUARY}  44 06 01000000  {BASE}",
    ],
    ids=["present", "future", "of a maximum", "unset value", "after the clock", "storage twice", "two values"],
)
def test_a_doubtful_pair_is_no_history(records):
    assert read(records).history == ()


def test_a_clock_that_was_reset_hides_no_history():
    assert history(read(f"04 6D 0000 0501 {BASE}")) == [("2026-01-31", 1000)]


@pytest.mark.parametrize(
    ("vife", "series", "others"),
    [
        ("13", "72 FE 6400 3200", {"2025-12-31": 900, "2025-11-30": 850}),
        ("13", "32 FE 8403 FFFF 2003", {"2025-12-31": 900, "2025-10-31": 800}),
        ("13", "71 FE C8 FF 01", {"2025-12-31": 800}),
        ("13", "F1 07 0A", {"2026-01-24": 990}),
        ("13", "B1 01 0A", {"2026-01-30": 1010}),
        ("13", "69 FE 25", {"2025-10-31": 975}),
        ("13", "71 FD 01 02", {"2025-12-31": 997}),
        ("1F", "72 FE 6400 3200 0000", {"2026-02-28": 1100, "2026-03-31": 1150}),
        ("1E", "32 FE 4C04 0000", {"2026-02-28": 1100}),
        ("13", "61 01 01 01", {}),
        ("13", "71 00 01", {}),
        ("13", "72 FE 01", {}),
    ],
)
def test_compact_profiles(vife, series, others):
    reading = read(f"{BASE}  8D04 86{vife} {len(bytes.fromhex(series)):02X} {series}")
    assert dict(history(reading)) == {"2026-01-31": 1000, **others}


def test_a_profile_in_joules_is_rounded_once():
    reading = read(f"8204 6C {END_OF_JANUARY}  8404 0E 04000000  8D04 8E13 04 71 FE 02 02")
    assert [str(value) for _, value in history(reading)] == ["1.111111", "0.555556", "0"]


def test_the_frames_of_a_reply_are_merged():
    first = wired(f"{ENERGY}  42 6C {NEW_YEARS_EVE} 1F AABB")
    second = wired("44 06 01000000  04 06 3A300000  04 13 10270000", status=0x04)
    reading = Decoder().decode_pages([first, first, second])
    assert (reading.energy_kwh, reading.volume_m3, reading.faults) == (12345, 10, ("power_low",))
    assert history(reading) == [("2025-12-31", 1)]


def test_frames_may_use_one_storage_number_for_different_dates():
    frames = [wired(f"42 6C {END_OF_JANUARY} 44 06 02000000 1F"), wired(f"42 6C {NEW_YEARS_EVE} 44 06 01000000")]
    assert history(Decoder().decode_pages(frames)) == [("2026-01-31", 2), ("2025-12-31", 1)]


def test_an_unreadable_later_frame_is_named_and_the_rest_is_kept():
    reading = Decoder().decode_pages([wired(ENERGY + "1F"), long_frame(1, b"\x70\x08")])
    assert reading.energy_kwh == 12345
    assert reading.notes == ("frame 2 is left out: The meter answers with an error: it is too busy.",)


@pytest.mark.parametrize("frames", [[], [wired(ENERGY + "1F"), wired(BASE, number="87654321")]])
def test_a_reply_of_no_meter_or_two_is_refused(frames):
    with pytest.raises(DecodeError):
        Decoder().decode_pages(frames)
