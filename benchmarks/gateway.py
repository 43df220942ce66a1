"""The whole service on radio meters: its memory over a simulated year, a burst, and what it writes to the card.

python -m benchmarks.gateway memory [--meters 1000] [--step-days 2]
python -m benchmarks.gateway card [--meters 250] [--minutes 60] [--folder DIR]

It reads /proc, so it runs on Linux only. For `card`, DIR must lie on a real disk.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlmodel import func, select

from gateway.clock import SetClock
from gateway.site import Site
from gateway.store.meters import adopt_meter, set_key
from gateway.store.tables.readings import StoredReading

START = datetime(2025, 1, 1, 12, tzinfo=UTC)
SENDS_EVERY_S = 16
BURST = 10_000


def serve(config: Path) -> None:
    """`heatledger run`, on a clock that each line of standard input sets."""
    from gateway.service.supervisor import Service

    clock, stop = SetClock(START, running=True), threading.Event()

    def follow_the_input() -> None:
        for line in sys.stdin:
            clock.set(datetime.fromisoformat(line.strip()))
            print("set", flush=True)
        stop.set()

    with Site(config, clock) as site, Service(site) as service:
        threading.Thread(target=follow_the_input).start()
        service.watch(stop)


@dataclass
class Bench:
    site: Site
    process: subprocess.Popen
    town: object
    send: object

    def proc(self, file: str, key: str) -> int:
        return int(re.search(rf"^{key}:\s+(\d+)", Path(f"/proc/{self.process.pid}/{file}").read_text(), re.M)[1])

    def stored(self) -> int:
        with self.site.db.read() as session:
            return session.exec(select(func.count(StoredReading.pk))).one()

    def set_clock(self, now: datetime) -> None:
        print(now.isoformat(), file=self.process.stdin, flush=True)
        self.process.stdout.readline()

    def wait_until_stored(self, count: int) -> int:
        """Gives up after 30 seconds without progress."""
        stored, moved_at = self.stored(), time.monotonic()
        while stored < count and time.monotonic() - moved_at < 30:
            time.sleep(0.1)
            if (now := self.stored()) != stored:
                stored, moved_at = now, time.monotonic()
        return stored


@contextmanager
def running(meters: int, folder: Path | None, *, real_clock: bool) -> Iterator[Bench]:
    from simulators.servers import TcpServer
    from simulators.sticks import STICKS
    from simulators.town import Town
    from tests.support.servers import free_port, is_listening, wait_until
    from tests.support.sites import write_settings

    town = Town(meters, models=["radio-mode5", "radio-mode7", "radio-compact", "radio-mode5-mj"])
    stick, web = STICKS["im871a"](), free_port()
    with tempfile.TemporaryDirectory(dir=folder) as scratch, TcpServer(stick) as receiver:
        config = write_settings(
            Path(scratch),
            f'[[radio]]\nkind = "im871a"\nport = "{receiver.url}"\n'
            f'[mqtt]\nlisten = "127.0.0.1:{free_port()}"\n[web]\nlisten = "127.0.0.1:{web}"',
        )
        site = Site(config)
        with site.db.write() as session:
            for meter in town.meters:
                set_key(adopt_meter(session, meter.id, meter.manufacturer), meter.key, site.vault)
        program = [Path(sys.executable).with_name("heatledger"), "run", "--config"]
        command = [*(program if real_clock else [sys.executable, "-m", "benchmarks.gateway", "serve"]), config]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen(command, env={**os.environ, "MALLOC_ARENA_MAX": "2"}, **pipes)  # as in the unit
        try:
            wait_until(lambda: receiver.has_host.is_set() and is_listening(web))
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{web}/").close()
            time.sleep(3)
            yield Bench(site, process, town, lambda telegrams: receiver.send(b"".join(map(stick.hear, telegrams))))
        finally:
            process.terminate()
            process.wait()
            site.close()


def memory(meters: int, step_days: int) -> None:
    from simulators.records import maker
    from tests.support.telegrams import due_date, energy, radio

    with running(meters, None, real_clock=False) as bench:
        sent, month = 0, 0
        for day in range(0, 366, step_days):
            now = START + timedelta(days=day)
            bench.set_clock(now)
            bench.send(bench.town.radio_telegrams(now))
            stored = bench.wait_until_stored(sent := sent + meters)
            if now.month != month:
                month = now.month
                print(
                    f"{now:%Y-%m}: {bench.proc('status', 'VmRSS') / 1000:.0f} MB, {stored} of {sent} stored", flush=True
                )

        # Each of these has a new due-date value, so each has to be kept.
        senders = [meter for meter in bench.town.meters if meter.model.link == "mode5"]
        burst = [
            radio(
                energy(int(meter.register(now)) + 1) + due_date(now.date() - timedelta(number // len(senders)), 1),
                meter.id,
                key=meter.key,
                maker=maker(meter.manufacturer),
            )
            for number, meter in zip(range(BURST), itertools.cycle(senders), strict=False)
        ]
        started = time.monotonic()
        bench.send(burst)
        kept = bench.wait_until_stored(stored + BURST) - stored
        print(f"burst: {kept} of {BURST} stored in {time.monotonic() - started:.1f} s")
        print(f"peak: {bench.proc('status', 'VmHWM') / 1000:.0f} MB")


def card(meters: int, minutes: int, folder: Path | None) -> None:
    """In real time, since commits go by it. The first two minutes, which bring each meter's history, do not count."""
    from simulators.telegrams import radio_telegram

    with running(meters, folder, real_clock=True) as bench:
        started, before = time.monotonic(), None
        for number, meter in enumerate(itertools.cycle(bench.town.meters)):
            elapsed = number * SENDS_EVERY_S / meters
            time.sleep(max(0, started + elapsed - time.monotonic()))
            if before is None and elapsed >= 120:
                before = bench.proc("io", "write_bytes"), bench.stored()
            if elapsed >= 120 + minutes * 60:
                break
            bench.send([radio_telegram(meter, datetime.now(UTC))])
        written_mb = (bench.proc("io", "write_bytes") - before[0]) / 1e6
        print(f"{number} telegrams; in {minutes} minutes {bench.stored() - before[1]} readings and {written_mb:.2f} MB")
        print(f"a day: {written_mb * 1440 / minutes:.0f} MB")


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        serve(Path(sys.argv[2]))
        return
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["memory", "card"])
    parser.add_argument("--meters", type=int)
    parser.add_argument("--step-days", type=int, default=2)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    if options.what == "memory":
        memory(options.meters or 1000, options.step_days)
    else:
        card(options.meters or 250, options.minutes, options.folder)


if __name__ == "__main__":
    main()
