import random

import pytest

from drivers.wired import Master, NoisyLine
from simulators.bus import Bus, Slave, damage, lose, spare
from simulators.servers import MemoryPort, PtyServer, TcpServer
from simulators.telegrams import long_frame
from tests.support.buses import Scripted, on_bus, page, slave

FEW = ["00000007", "12345678", "12345679", "12399999", "70000001"]


def numbers(scan):
    return [meter.id for meter in scan.meters]


def used(ids, seed=0):
    chance = random.Random(seed)
    return [slave(number, chance.randrange(10**6)) for number in ids]


def brand_new(ids):
    """Replies that differ only in the number are the ones that hide in each other."""
    return [slave(number, 0) for number in ids]


@pytest.mark.parametrize("collisions", ["and", "garbage"])
@pytest.mark.parametrize("meters", [used, brand_new])
@pytest.mark.parametrize("first", [10000000, 71234567, 12345901])
def test_250_consecutive_numbers_take_no_more_requests_than_libmbus(first, meters, collisions):
    ids = [f"{first + offset:08}" for offset in range(250)]
    master, bus = on_bus(*meters(ids), collisions=collisions)
    scan = master.scan()
    assert (numbers(scan), scan.problems) == (ids, ())
    assert scan.requests == bus.request_count <= 676


@pytest.mark.parametrize("collisions", ["and", "garbage"])
@pytest.mark.parametrize("seed", range(3))
def test_250_random_numbers_take_no_more_requests_than_libmbus(seed, collisions):
    ids = sorted(f"{number:08}" for number in random.Random(seed).sample(range(10**8), 250))
    master, bus = on_bus(*used(ids), collisions=collisions)
    assert numbers(master.scan()) == ids
    assert bus.request_count <= 2140


@pytest.mark.parametrize("echo", [False, True])
def test_meters_that_all_have_address_0_are_found_with_or_without_echo(echo):
    scan = on_bus(*used(FEW), echo=echo)[0].scan()
    assert numbers(scan) == FEW
    assert {(meter.manufacturer, meter.medium, meter.primary_address) for meter in scan.meters} == {("KAM", 4, 0)}


@pytest.mark.parametrize("echo", [False, True])
def test_an_empty_bus_has_no_meters_and_no_problems(echo):
    scan = on_bus(echo=echo)[0].scan()
    assert (scan.meters, scan.problems) == ((), ())
    assert scan.requests < 30


def overlap(one, other):
    return bytes(a & b for a, b in zip(one, other, strict=True))


def value_at_which(condition):
    return next(kwh for kwh in range(256) if condition(kwh))


def test_a_sound_frame_made_of_two_replies_invents_no_meter():
    kwh = value_at_which(lambda kwh: overlap(page("12345671", kwh), page("12345672", kwh)) == page("12345670", kwh))
    assert numbers(on_bus(slave("12345671", kwh), slave("12345672", kwh))[0].scan()) == ["12345671", "12345672"]


@pytest.mark.parametrize("hidden", ["12345601", "12345608", "12345620", "12345700", "13345600"])
def test_a_meter_whose_reply_vanishes_in_another_is_found(hidden):
    kwh = value_at_which(lambda kwh: overlap(page("12345600", kwh), page(hidden, kwh)) == page("12345600", kwh))
    assert numbers(on_bus(slave("12345600", kwh), slave(hidden, kwh))[0].scan()) == ["12345600", hidden]


@pytest.mark.parametrize("collisions", ["and", "garbage"])
@pytest.mark.parametrize(
    "ids",
    [
        ["1234567A"],
        ["12345671", "1234567A"],
        ["12345671", "12345672", "1234567E"],
        ["12345671", "22345671", "B2345671"],
        ["12AB0001", "12AC0001"],
    ],
)
def test_hex_digits_are_searched(ids, collisions):
    assert numbers(on_bus(*used(ids), collisions=collisions)[0].scan()) == ids


@pytest.mark.parametrize("collisions", ["and", "garbage"])
def test_one_number_is_told_apart_by_manufacturer_or_version(collisions):
    kinds = [("12345678", "EFE", 1), ("12345678", "KAM", 1), ("12345678", "KAM", 2)]
    kinds += [("22222222", "QQQ", 3), ("22222222", "XYZ", 4)]
    slaves = [slave(number, 7 * version, manufacturer=name, version=version) for number, name, version in kinds]
    scan = on_bus(*slaves, collisions=collisions)[0].scan()
    assert sorted((meter.id, meter.manufacturer, meter.version) for meter in scan.meters) == kinds
    assert scan.problems == ()


def test_two_makers_replies_that_add_up_to_a_third_invent_no_maker():
    def is_sound(kwh):
        frame = overlap(page("12345678", kwh, manufacturer="EFE"), page("12345678", 0))
        return sum(frame[4:-2]) % 256 == frame[-2]

    kwh = value_at_which(is_sound)
    scan = on_bus(slave("12345678", kwh, manufacturer="EFE"), slave("12345678", 0))[0].scan()
    assert [meter.manufacturer for meter in scan.meters] == ["EFE", "KAM"]


def test_twins_and_mute_meters_are_named_and_the_rest_is_found():
    mute = Slave(slave("55555555").identity, 0, lambda: [b""])
    scan = on_bus(slave("12345678", 5), slave("12345678", 6), mute, slave("70000001"), collisions="garbage")[0].scan()
    assert numbers(scan) == ["70000001"]
    assert scan.problems == (
        "Number 12345678 gives damaged answers: meters that cannot be told apart, or a bad line.",
        "Number 55555555 acknowledges, but sends no data.",
    )


def test_a_meter_whose_reply_has_no_header_is_found_by_its_acknowledgements():
    busy = Slave(slave("31415926").identity, 0, lambda: [long_frame(0, b"\x70\x08")])
    assert numbers(on_bus(busy)[0].scan()) == ["31415926"]


@pytest.mark.parametrize("fault", [lose, damage])
def test_no_single_lost_or_damaged_answer_hides_a_meter(fault):
    for position in range(40):
        master, bus = on_bus(*used(FEW))
        bus.faults.extend([spare] * position + [fault])
        scan = master.scan()
        assert (numbers(scan), scan.problems) == (FEW, ()), position


@pytest.mark.parametrize("seed", range(10))
def test_a_line_that_spoils_every_tenth_answer_hides_no_meter(seed):
    ids = [f"{71234567 + offset}" for offset in range(15)]
    master, bus = on_bus(*used(ids))
    bus.faults.extend(random.Random(seed).choices([spare, lose, damage], [18, 1, 1], k=2000))
    assert numbers(master.scan()) == ids


def test_replies_one_after_the_other_are_a_collision_too():
    bus = Bus(used(FEW))
    bus._overlay = b"".join
    assert numbers(Master(MemoryPort(bus)).scan()) == FEW


@pytest.mark.parametrize("spoil", [lambda answer: b"\x00" + answer, lambda answer: answer + b"\xff"])
def test_a_converter_that_adds_a_stray_byte_to_every_answer(spoil):
    master, bus = on_bus(*used(FEW))
    bus.faults.extend([spoil] * 1000)
    scan = master.scan()
    assert (numbers(scan), scan.problems) == (FEW, ())
    assert scan.requests < 2 * len(FEW) * 8 * 10  # as if each were walked down to its last digit, twice


@pytest.mark.parametrize("seed", range(10))
def test_bursts_of_noise_neither_invent_nor_hide_meters(seed):
    bus, chance = Bus(used(FEW)), random.Random(seed)
    noisy = Scripted(lambda data: bus.receive(data) + (chance.randbytes(3) if chance.random() < 0.15 else b""))
    scan = Master(MemoryPort(noisy)).scan()
    assert (numbers(scan), scan.problems) == (FEW, ())


def test_answers_that_all_come_one_request_late_end_the_scan_without_inventing_meters():
    bus, owed = Bus(used(FEW)), [b""]
    late = Scripted(lambda data: (owed.append(bus.receive(data)), owed.pop(0))[1])
    assert set(numbers(Master(MemoryPort(late)).scan())) <= set(FEW)


@pytest.mark.parametrize("answer", [b"\x00\xff\x13", b"\xe5", b"\xe5" + page("12345678")])
def test_a_bus_that_answers_everything_ends_the_scan(answer):
    requests = []
    with pytest.raises(NoisyLine, match="where no meter is selected"):
        Master(MemoryPort(Scripted(lambda data: requests.append(data) or answer))).scan()
    assert len(requests) < 100


def test_progress_rises_to_the_end():
    steps = []
    on_bus(*used(FEW))[0].scan(steps.append)
    searched = [round(step.searched, 9) for step in steps]
    assert searched == sorted(searched)
    assert (searched[0], searched[-1], steps[-1].found) == (0, 1, len(FEW))


@pytest.mark.parametrize("server", [TcpServer, PtyServer])
def test_a_scan_over_a_real_port(server):
    # Every first digit is taken and no digit can hide another, so that few waits run out.
    ids = [f"{digit}7777777" for digit in "0123456789ABCDE"]
    with server(Bus(used(ids), echo=True)) as line, Master(line.url, baud=9600, timeout=0.5) as master:
        assert numbers(master.scan()) == ids
