from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import DecodeError, Decoder, identify
from drivers.reading import MEASUREMENTS
from simulators.building import FLATS, Building
from simulators.meter import Meter
from simulators.models import MODELS
from simulators.telegrams import format_a, format_b, long_frame, radio_telegram, wired_frames
from simulators.weather import Weather
from tests.support.mbus import KEY, mode_5, plain, radio

BERLIN = ZoneInfo("Europe/Berlin")
BUILDING = Building(1, FLATS, Weather())
FIRST_DAY = datetime(2025, 1, 1, tzinfo=UTC)
CI_FIELDS = st.sampled_from(bytes.fromhex("70 72 73 76 77 78 79 7A 7B 8C 8D 8E 8F 90 A1 A2"))
METERS = st.fixed_dictionaries(
    {
        "manufacturer": st.sampled_from(["ABC", "KAM", "TCH", "QDS", "HYD", "SAP", "EFE", "BMT"]),
        "version": st.sampled_from([0x0B, 0x27, 0x45, 0x74]),
        "device_type": st.sampled_from([0x00, 0x04, 0x07, 0x0A, 0x0D, 0x43, 0x62]),
    }
)
SIZES = {0x1: 1, 0x2: 2, 0x4: 4, 0x5: 4, 0x6: 6, 0x7: 8, 0xA: 2, 0xC: 4}
VIFS = st.sampled_from(["00", "06", "0E", "13", "2B", "48", "5A", "6C", "6D", "FB0D", "FB58", "FD17", "863C", "8870"])


@st.composite
def well_formed_records(draw):
    coding = draw(st.sampled_from(list(SIZES)))
    value = draw(st.binary(min_size=SIZES[coding], max_size=SIZES[coding]))
    return f"{coding | draw(st.sampled_from([0, 0x30, 0x40])):02X} {draw(VIFS)} {value.hex()}"


PROFILES = st.builds(
    lambda vife, series: f"42 6C 5F31 44 06 E8030000 4D 86{vife} {len(series):02X} {series.hex()}",
    st.sampled_from(["13", "1F"]),
    st.binary(max_size=40),
)


def try_everything(telegram):
    decoder = Decoder([KEY], accept_decrypted=True)
    for action in (identify, decoder.decode, decoder.explain, lambda frame: decoder.decode_pages([frame, frame])):
        with suppress(DecodeError):
            assert action(telegram) is not None


@given(st.binary(max_size=300))
def test_any_bytes_give_a_reading_or_a_decode_error(telegram):
    try_everything(telegram)


@settings(max_examples=300)
@given(CI_FIELDS, st.binary(max_size=80), METERS)
def test_so_does_any_payload_in_a_sound_frame(ci, payload, meter):
    try_everything(radio(bytes([ci]) + payload, **meter))
    try_everything(long_frame(1, bytes([ci]) + payload))


@settings(max_examples=200)
@given(st.lists(well_formed_records() | PROFILES, max_size=4).map("".join))
def test_well_formed_records_give_plain_numbers_however_they_are_sent(records):
    decoder = Decoder([KEY], crcs_removed=True)
    reading = decoder.decode(plain(records))
    numbers = [getattr(reading, name) for name in MEASUREMENTS] + [entry.energy_kwh for entry in reading.history]
    assert all("E" not in str(number) for number in numbers)
    assert decoder.decode(mode_5(records + "2F2F")).to_dict() == reading.to_dict()
    assert all(record.head for record in decoder.explain(plain(records)))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@settings(max_examples=12)
@given(
    minutes=st.integers(0, 500_000),
    start=st.integers(0, 9_000_000),
    number=st.integers(0, 10**8 - 1),
    on_air=st.sampled_from([bytes, format_a, format_b]),
)
def test_what_a_simulated_meter_shows_is_what_is_read(model, minutes, start, number, on_air):
    meter, at = Meter(f"{number:08}", model, BUILDING, start_steps=start), FIRST_DAY + timedelta(minutes=minutes)
    decoder = Decoder(lambda *_: meter.key)
    if model.is_wired:
        readings = [decoder.decode_pages(wired_frames(meter, at))]
    else:
        readings = [decoder.decode(on_air(radio_telegram(meter, at))) for _ in ("full", "compact")]
    field = "volume_m3" if model.counts_water else "energy_kwh"
    for reading in readings:
        assert (reading.manufacturer, reading.id, reading.faults) == (meter.manufacturer, meter.id, ())
        assert reading.meter_time == at.astimezone(BERLIN).replace(tzinfo=None)
        assert abs(getattr(reading, field) - meter.register(at)) < Decimal("0.001")
        assert len(reading.history) == model.months
        for entry in reading.history:
            first = entry.date + timedelta(0 if model.due_on_first else 1)
            due = datetime(first.year, first.month, first.day, tzinfo=BERLIN)
            assert abs(getattr(entry, field) - meter.register(due)) < Decimal("0.001")
