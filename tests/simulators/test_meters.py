from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import meterbus
import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st

from billing.days import midnight
from drivers import Decoder
from drivers.reading import Security
from drivers.wired import Master, NoAnswer, Secondary
from simulators.building import FLATS
from simulators.models import MODELS
from simulators.servers import MemoryPort, TcpServer
from simulators.telegrams import radio_telegram, wired_frames
from simulators.town import Town

NOW = datetime(2026, 2, 5, 9, 30, tzinfo=UTC)
DAY = timedelta(1)
HEAT_MODELS = [name for name, model in MODELS.items() if not model.counts_water]
SECURITY = {"mode5": Security.ENCRYPTED, "ell": Security.ENCRYPTED, "mode7": Security.AUTHENTICATED}


def meter_of(name):
    town = Town(0)
    return town.install(town.build(FLATS), MODELS[name])


def reading_of(meter, at, decoder=None):
    decoder = decoder or Decoder([meter.key] if meter.key else [], crcs_removed=True)
    return decoder.decode_pages(wired_frames(meter, at) if meter.model.is_wired else [radio_telegram(meter, at)])


@pytest.mark.parametrize("name", HEAT_MODELS)
@settings(max_examples=8)
@given(minutes=st.integers(0, 10**6))
def test_the_decoder_reads_what_each_model_shows(name, minutes):
    meter, at = meter_of(name), NOW + timedelta(minutes=minutes)
    reading, now = reading_of(meter, at), meter.building.moment(at)
    assert (reading.id, reading.manufacturer, reading.medium) == (meter.id, meter.manufacturer, "heat")
    assert (reading.energy_kwh, reading.faults, reading.notes) == (meter.register(at), (), ())
    assert 0 <= meter.building.consumption_kwh(meter.installed, at) - reading.energy_kwh <= meter.model.unit.step / 1000
    assert reading.security == SECURITY.get(meter.model.link, Security.PLAIN)
    assert float(reading.power_kw) == pytest.approx(now.power_w / 1000, abs=0.001)
    assert float(reading.return_temperature_c) == pytest.approx(now.return_c, abs=0.051)
    assert len(reading.history) == meter.model.months
    for entry in reading.history:
        first = entry.date if meter.model.due_on_first else entry.date + DAY
        assert (first.day, entry.energy_kwh) == (1, meter.register(midnight(first)))


@pytest.mark.parametrize("name", [name for name in HEAT_MODELS if MODELS[name].is_wired])
def test_pymeterbus_reads_the_same(name):
    meter = meter_of(name)
    frames = [meterbus.load(frame) for frame in wired_frames(meter, NOW)]
    assert [frame.more_records_follow for frame in frames] == [True] * (len(frames) - 1) + [False]
    energy, volume, power, _, flow_c, _, clock, _, due, stored = (
        record.parsed_value for record in frames[0].records[:10]
    )
    per_kwh = 3_600_000 if "mj" in name else 1000
    now = meter.building.moment(NOW)
    assert float(energy) / per_kwh == pytest.approx(float(meter.register(NOW)), abs=0.001)
    assert float(stored) / per_kwh == pytest.approx(float(meter.register(midnight(date(2026, 2, 1)))), abs=0.001)
    assert float(volume) == pytest.approx(meter.building.totals(NOW).volume_l / 1000, abs=0.011)
    assert (float(power), float(flow_c)) == pytest.approx((round(now.power_w), now.flow_c), abs=0.051)
    assert (clock[:16], due) == ("2026-02-05T10:30", "2026-02-01" if meter.model.due_on_first else "2026-01-31")


def test_pymeterbus_can_be_the_master_of_a_simulated_bus():
    town = Town(3)
    meter = town.meters[2]
    with TcpServer(town.bus(lambda: NOW)) as line, serial.serial_for_url(line.url, timeout=30) as port:
        meterbus.send_select_frame(port, meter.id + "FFFFFFFF")
        assert isinstance(meterbus.load(meterbus.recv_frame(port, 1)), meterbus.TelegramACK)
        meterbus.send_request_frame(port, meterbus.ADDRESS_NETWORK_LAYER)
        assert meterbus.load(meterbus.recv_frame(port)).records[0].parsed_value == 1000 * meter.register(NOW)


def test_a_water_meter_gives_volume_and_no_energy():
    meter = meter_of("wired-water")
    reading = reading_of(meter, NOW)
    assert (reading.medium, reading.energy_kwh, reading.volume_m3) == ("water", None, meter.register(NOW))
    assert reading.volume_m3 > 0


def test_every_eighth_telegram_of_the_compact_model_is_full():
    meter = meter_of("radio-compact")
    decoder = Decoder([meter.key])
    sent = [radio_telegram(meter, NOW + step * DAY) for step in range(9)]
    assert [len(telegram) == len(sent[0]) for telegram in sent] == [True] + [False] * 7 + [True]
    assert [decoder.decode(each).energy_kwh for each in sent] == [meter.register(NOW + step * DAY) for step in range(9)]


def test_the_mode_7_counter_rises_over_a_restart():
    assert reading_of(meter_of("radio-mode7"), NOW).counter < reading_of(meter_of("radio-mode7"), NOW + DAY).counter


def test_a_frozen_meter_flags_it_and_misses_that_heat_for_good():
    meter = meter_of("radio-mode5")
    meter.freeze(NOW, NOW + 10 * DAY)
    before, during, after = (reading_of(meter, NOW + days * DAY) for days in (0, 9, 20))
    assert (during.energy_kwh, during.power_kw, bool(during.faults)) == (before.energy_kwh, 0, True)
    counted = meter.building.consumption_kwh(NOW + 10 * DAY, NOW + 20 * DAY)
    assert (abs(after.energy_kwh - before.energy_kwh - counted) < 1, after.faults) == (True, ())


def test_a_wrong_clock_moves_the_due_date():
    meter = meter_of("wired-kwh")
    meter.clock_error = 2 * DAY
    reading = reading_of(meter, NOW)
    assert reading.meter_time.isoformat() == "2026-02-07T10:30:00"
    assert reading.history[0].energy_kwh == meter.register(midnight(date(2026, 1, 30)))


def test_a_register_rolls_over_when_told():
    meter = meter_of("wired-bcd")
    meter.roll_over_at(NOW)
    before, after = reading_of(meter, NOW - DAY), reading_of(meter, NOW + DAY)
    assert before.energy_kwh > 99_990_000
    taken = meter.building.consumption_kwh(NOW - DAY, NOW + DAY)
    assert abs(after.energy_kwh + 10**8 - before.energy_kwh - taken) < 1


def test_an_exchanged_meter_leaves_the_bus_and_its_successor_starts_near_zero():
    town = Town(3)
    old, clock = town.meters[2], [NOW - DAY]
    master = Master(MemoryPort(town.bus(lambda: clock[0])))
    new = town.exchange(old, NOW)
    assert [meter.id for meter in master.scan().meters] == sorted([town.meters[0].id, old.id])
    clock[0] = NOW + DAY
    with pytest.raises(NoAnswer):
        master.read(Secondary(old.id))
    reading = Decoder().decode_pages(master.read(Secondary(new.id)).frames)
    assert reading.energy_kwh == 3 + old.building.consumption_kwh(NOW, NOW + DAY) // Decimal(1)
    assert reading.history == ()


def test_a_silent_meter_is_off_the_air_for_its_time_only():
    town = Town(4)
    town.meters[1].fall_silent(NOW, NOW + DAY)
    assert [len(town.radio_telegrams(NOW + days * DAY)) for days in (-1, 0, 1)] == [2, 1, 2]


def test_a_town_follows_from_its_seed():
    assert Town(seed=5).radio_telegrams(NOW) == Town(seed=5).radio_telegrams(NOW) != Town(seed=6).radio_telegrams(NOW)
