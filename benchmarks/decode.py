"""Hex lines to JSON lines on mode 5 telegrams, against pymbusparser in the same run. Needs the `bench` extra."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial

import pymbusparser

from drivers import Decoder, identify
from gateway import exact_json
from gateway.cli.decode import decode_line
from simulators.building import HOUSE, Building
from simulators.meter import Meter
from simulators.models import KWH, MJ, Model
from simulators.telegrams import radio_telegram
from simulators.weather import Weather

TELEGRAMS, ROUNDS, COMMAND_REPEATS = 4000, 5, 10
START = datetime(2024, 2, 10, tzinfo=UTC)
SHARED_KEY = bytes(range(16))
MODELS = (
    Model("binary", "ZRI", 1, "mode5", KWH),
    Model("decimal", "LUG", 2, "mode5", KWH, bcd=True),
    Model("joules", "SON", 3, "mode5", MJ, bcd=True),
    Model("months", "EFE", 4, "mode5", KWH, months=3, first_storage=2),
)
# Runs the command, then reports on this process alone: a child's rusage would count its parent's memory too.
MEASURED_COMMAND = """
import sys, time
from gateway.cli import main
main(sys.argv[1:], standalone_mode=False)
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), peak, file=sys.stderr)
"""


class MeterWithSharedKey(Meter):
    key = SHARED_KEY


def traffic(count: int, kind: type[Meter]) -> list[tuple[Meter, str]]:
    """Meters take turns, and no telegram comes twice."""
    building = Building(1, HOUSE, Weather())
    meters = [kind(f"{70_000_000 + n}", MODELS[n % len(MODELS)], building, start_steps=37 * n) for n in range(count)]
    turns = [(meters[n % count], START + timedelta(minutes=n)) for n in range(TELEGRAMS)]
    return [(meter, radio_telegram(meter, at).hex()) for meter, at in turns]


def best_rates(*runs: Callable[[], object]) -> list[float]:
    """Telegrams a second of CPU time. The runs take turns, so that a busy machine slows all alike."""
    seconds: list[list[float]] = [[] for _ in runs]
    for _ in range(ROUNDS):
        for run, times in zip(runs, seconds, strict=True):
            began = time.process_time()
            run()
            times.append(time.process_time() - began)
    return [TELEGRAMS / min(times) for times in seconds]


def ours(lines: Sequence[str], keys: dict[str, bytes | None]) -> list[str]:
    decoder = Decoder(lambda _, number: keys[number])  # a new one, so that filling its caches counts
    return [exact_json.dumps(decode_line(decoder, line)) for line in lines]


def compare(count: int) -> None:
    sent = traffic(count, Meter)
    lines, keys = [line for _, line in sent], {meter.id: meter.key for meter, _ in sent}
    keyed, telegrams = [(line, keys[meter.id]) for meter, line in sent], [bytes.fromhex(line) for line in lines]
    if not all('"energy_kwh"' in result for result in ours(lines, keys)):
        sys.exit("heatledger did not read every telegram")
    if "Energy" not in pymbusparser.render(lines[0], "json", key=keyed[0][1]):
        sys.exit("pymbusparser did not read the telegrams")
    own, peer, lean_peer, identified = best_rates(
        partial(ours, lines, keys),
        lambda: [pymbusparser.render(line, "json", key=key) for line, key in keyed],
        lambda: [pymbusparser.render(line, "json", key=key, include_enrichment=False) for line, key in keyed],
        lambda: [identify(telegram, crcs_removed=True) for telegram in telegrams],
    )
    peer = max(peer, lean_peer)
    print(f"{count:,} meters, a key each: heatledger {own:,.0f}/s, pymbusparser {peer:,.0f}/s, ratio {own / peer:.2f}")
    print(f"  identify alone: {identified:,.0f}/s")


def run_command(count: int) -> None:
    with tempfile.TemporaryFile("w+") as lines:
        lines.write("".join(f"{line}\n" for _, line in traffic(count, MeterWithSharedKey)) * COMMAND_REPEATS)
        lines.seek(0)
        call = [sys.executable, "-c", MEASURED_COMMAND, "decode", "--json", "--key", SHARED_KEY.hex()]
        report = subprocess.run(call, stdin=lines, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    seconds, peak_kb = map(float, report.stderr.split())
    rate = TELEGRAMS * COMMAND_REPEATS / seconds
    print(f"  `heatledger decode`, one key, with start-up: {rate:,.0f}/s, peak memory {peak_kb / 1024:.1f} MB")


if __name__ == "__main__":
    for meters in (200, 2000):
        compare(meters)
        run_command(meters)
