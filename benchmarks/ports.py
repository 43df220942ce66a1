"""Requests of a scan, the receivers' framing, and the simulators. Run: python -m benchmarks.ports (about 20 s)."""

import random
import statistics
import time
from datetime import UTC, datetime, timedelta

from drivers.radio import KINDS, Received
from drivers.wired import Master
from simulators.bus import Bus, Slave
from simulators.servers import MemoryPort
from simulators.sticks import STICKS
from simulators.telegrams import wired_frames
from simulators.town import Town
from tests.support.radios import Pair

START = datetime(2024, 11, 1, tzinfo=UTC)


def scan_requests(numbers):
    meters = Town(len(numbers), models=["wired-kwh"]).meters
    for meter, number in zip(meters, numbers, strict=True):
        meter.id = f"{number:08}"
    bus = Bus(Slave.of(meter, lambda: START) for meter in meters)
    assert len(Master(MemoryPort(bus)).scan().meters) == len(numbers)
    return bus.request_count


def scans():
    chance = random.Random(1)
    firsts = [chance.randrange(10**8 - 250) for _ in range(10)]
    for name, libmbus, buses in (
        ("consecutive", 676, [range(first, first + 250) for first in firsts]),
        ("random", 2140, [chance.sample(range(10**8), 250) for _ in firsts]),
    ):
        counts = list(map(scan_requests, buses))
        print(f"scan, 250 {name}: median {statistics.median(counts):.0f}, most {max(counts)} (libmbus {libmbus})")


def framing():
    telegrams = Town(100, models=["radio-mode5"]).radio_telegrams(START) * 100
    for kind in KINDS:
        stick = STICKS[kind]()
        pair = Pair(kind, stick)
        stream = b"".join(map(stick.hear, telegrams[:100])) * 100
        began = time.process_time()
        heard = pair.hear(stream, 65536)
        seconds = time.process_time() - began
        assert sum(isinstance(each, Received) for each in heard) == len(telegrams)
        print(f"framing, {kind}: {len(telegrams) / seconds:,.0f} telegrams/s")


def town(size, days):
    began, count = time.process_time(), 0
    town = Town(size)
    for at in (START + timedelta(day) for day in range(days)):
        count += len(town.radio_telegrams(at))
        count += sum(bool(wired_frames(meter, at)) for meter in town.meters if meter.model.is_wired)
    seconds = time.process_time() - began
    print(f"town, {size} meters for {days} days: {seconds:.1f} s, {count / seconds:,.0f} readings/s")


if __name__ == "__main__":
    scans()
    framing()
    town(40, 760)
    town(1000, 60)
