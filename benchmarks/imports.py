"""Ten times the rows should take ten times as long. Run: python -m benchmarks.imports [METERS]"""

import gc
import io
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from statistics import mean

import xlsxwriter

from gateway.exports import readings_table, render
from gateway.imports.run import import_file
from gateway.site import Site

READINGS_A_METER = 10
Table = list[list[object]]


def meters(count: int) -> Table:
    rows = ([70_000_000 + n, "KAM", f"a{n:031x}", 2021] for n in range(count))
    return [["Zähler-Nr.", "Hersteller", "Schlüssel", "Eichjahr"], *rows]


def contracts(count: int) -> Table:
    header = "Vertrag;Kunde;Name;Straße;PLZ;Ort;Abnahmestelle;Tarif;Leistung (kW);Beginn;Zähler"
    rows = (
        [f"V{n}", f"K{n}", f"Name {n}", f"Weg {n}", 2625, "Ort", f"A{n}", "erfurt", 12.5, "01.01.2024", 70_000_000 + n]
        for n in range(count)
    )
    return [list(header.split(";")), *rows]


def readings(count: int, first: date) -> Table:
    days = [first + timedelta(days=offset) for offset in range(READINGS_A_METER)]
    rows = ([70_000_000 + n, f"{day:%d.%m.%Y}", (day.toordinal() + n) / 1000] for day in days for n in range(count))
    return [["Zähler-Nr.", "Ablesedatum", "Zählerstand (MWh)"], *rows]


def as_csv(table: Table) -> bytes:
    def text(cell: object) -> str:
        return str(cell).replace(".", ",") if isinstance(cell, float) else str(cell)

    return "".join(";".join(map(text, row)) + "\r\n" for row in table).encode("cp1252")


def as_xlsx(table: Table) -> bytes:
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(table):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def measure(site: Site, work: Callable[[], object]) -> tuple[float, float]:
    """Processor seconds in all, and of those with the write lock held."""
    write, locked = site.db.write, 0.0

    @contextmanager
    def timed_write() -> Iterator[object]:
        nonlocal locked
        began = time.process_time()
        with write() as session:
            yield session
        locked += time.process_time() - began

    site.db.write = timed_write
    gc.collect()
    began = time.process_time()
    work()
    site.db.write = write
    return time.process_time() - began, locked


def run(count: int) -> dict[str, tuple[int, float, float]]:
    many, csv_readings = count * READINGS_A_METER, as_csv(readings(count, date(2024, 1, 1)))
    files = {
        "meters, CSV": ("meters", count, as_csv(meters(count))),
        "contracts, CSV": ("contracts", count, as_csv(contracts(count))),
        "contracts again": ("contracts", count, as_csv(contracts(count))),
        "readings, CSV": ("readings", many, csv_readings),
        "readings again": ("readings", many, csv_readings),
        "readings, xlsx": ("readings", many, as_xlsx(readings(count, date(2024, 2, 1)))),
    }
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "heatledger.toml")
        config.write_text('[gateway]\nname = "benchmark"\n')
        with Site(config) as site:
            times = {
                name: (rows, *measure(site, lambda k=kind, d=data: import_file(site, k, "table", d).raise_faults()))
                for name, (kind, rows, data) in files.items()
            }
            times["export, CSV"] = (2 * many, *measure(site, lambda: sum(map(len, render(readings_table(site))))))
    return times


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 3_000
    run(10)  # so that imports and compiled statements are not counted
    gc.freeze()  # nor the collector's walks through them, which a small run may just miss
    smalls = [run(count // 10)]
    large = run(count)
    smalls.append(run(count // 10))  # before and after, as the machine's load drifts
    print(f"{'':16}{'rows':>9}{'seconds':>9}{'locked':>8}{'rows/s':>9}  against a tenth")
    for name, (rows, seconds, locked) in large.items():
        ratio = seconds / mean(small[name][1] for small in smalls)
        print(f"{name:16}{rows:9,}{seconds:9.2f}{locked:8.2f}{rows / seconds:9,.0f}  {ratio:.1f} x")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


if __name__ == "__main__":
    main()
