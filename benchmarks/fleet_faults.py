"""Kills, wipes, overflows, cuts and restores in a fleet of real processes; then counts what the head-end lacks."""

import argparse
import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.support.chaos import START, fleet_after_faults, readings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--minutes", type=float, default=math.inf, help="inflict no further fault after this")
    options = parser.parse_args()
    began, inflicted = time.monotonic(), Counter()

    def go_on(fault):
        if in_time := time.monotonic() - began < options.minutes * 60:
            inflicted[fault] += 1
            print(inflicted.total(), fault, file=sys.stderr, flush=True)
        return in_time

    with (
        tempfile.TemporaryDirectory() as folder,
        fleet_after_faults(Path(folder), options.faults, options.seed, go_on) as fleet,
    ):
        arrived = readings(fleet.headend)
        expected, months = fleet.month_values(fleet.undisturbed.site), fleet.month_values(fleet.headend)
        flaws = {
            "lost": len(fleet.stored - arrived.keys()),
            "stored twice": sum(count > 1 for count in arrived.values()),
            "that no gateway stored": len(arrived.keys() - fleet.stored),
            "month values differ": sum(expected.get(key) != months.get(key) for key in expected | months),
            "logs with a traceback": len(fleet.tracebacks()),
        }
        days = (fleet.now - START).days
    print(f"{inflicted.total()} faults over {days} simulated days, in {time.monotonic() - began:.0f} s")
    print(f"{len(fleet.stored)} readings, {len(expected)} month values")
    print(", ".join(f"{count} {flaw}" for flaw, count in flaws.items()))
    sys.exit(any(flaws.values()))


if __name__ == "__main__":
    main()
