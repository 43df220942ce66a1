"""A head-end takes in a day and closes a month, for 10,000 and for 100,000 meters on gateways of 250.

Before the clock starts, each meter has a closed month behind it. The day is the first of a month, so that every
meter also brings a new due-date value.
"""

import argparse
import os
import time
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal

from sqlalchemy import insert

from benchmarks.fleet_load import MONTH, cpu_seconds, headend_with
from benchmarks.month_close import SUPPLIER
from gateway.months.close import close_month, settle_months
from gateway.store.database import table_of
from gateway.store.tables.contracts import Capacity, Contract, Customer, DeliveryPoint, Installation

MOST_QUEUED = 50_000  # half of what the broker holds, since these senders cannot send again


def add_contracts(site, meter_pks):
    town, start = {"street": "Lindenstraße 1", "postcode": "99999", "city": "Musterstadt"}, MONTH.first_day
    rows = {table: [] for table in (Customer, DeliveryPoint, Installation, Contract, Capacity)}
    for pk in meter_pks:
        for row in (
            Customer(pk=pk, number=f"K-{pk}", name=f"Kunde {pk}", **town),
            DeliveryPoint(pk=pk, number=f"A-{pk}", **town),
            Installation(pk=pk, meter_pk=pk, delivery_point_pk=pk, fitted=start),
            Contract(pk=pk, number=f"V-{pk}", customer_pk=pk, delivery_point_pk=pk, tariff="eisenach", start=start),
            Capacity(pk=pk, contract_pk=pk, start=start, capacity_kw=Decimal(25)),
        ):
            rows[type(row)].append(row.model_dump())
    with site.db.write() as session:
        for table, its_rows in rows.items():
            session.connection().execute(insert(table_of(table)), its_rows)


def take_in(head, instants):
    for instant in instants:
        for number, gateway in enumerate(head.gateways):
            gateway.send_round(instant)
            if number % 40 == 0:
                head.wait_for(sum(each.sequence for each in head.gateways) - MOST_QUEUED)
    head.wait_for(sum(each.sequence for each in head.gateways))


@contextmanager
def timing(figures, name):
    """CPU seconds are those of everything: senders, broker, ingest, workers and PostgreSQL."""
    wall, cpu = time.perf_counter(), cpu_seconds(os.getpid())
    yield
    figures[name] = time.perf_counter() - wall, cpu_seconds(os.getpid()) - cpu
    print(
        f"  {name}: {figures[name][0]:.1f} s, {figures[name][1]:.1f} CPU s, load {os.getloadavg()[0]:.1f}", flush=True
    )


def measure(meters, options):
    figures, readings = {}, meters * options.readings
    print(f"{meters:,} meters", flush=True)
    with headend_with(meters, SUPPLIER) as head:
        add_contracts(head.site, range(1, meters + 1, options.contract_every))
        head.start_ingest()
        take_in(head, [MONTH.start + timedelta(hours=1)])
        settle_months(head.site, MONTH - 1)
        head.execute("VACUUM ANALYZE")
        size = "SELECT pg_total_relation_size('reading')"
        size_before = head.execute(size)
        with timing(figures, "taking in a day"):
            step = timedelta(days=1) / options.readings
            take_in(head, [MONTH.end + step * (number + 0.5) for number in range(options.readings)])
        assert head.execute("SELECT count(*) FROM reading") == readings + meters
        with timing(figures, "closing the month"):
            closed = close_month(head.site, MONTH)
        fixed = head.execute(f"SELECT count(*) FROM month_value WHERE month = '{MONTH}' AND source = 'due_date'")
        assert (fixed, closed.failures, closed.held) == (meters, [], 0), closed
        stored = (head.execute(size) - size_before) / readings
        print(
            f"  {len(head.gateways)} gateways, {readings:,} readings of {stored:.0f} bytes, {closed.letters:,} letters"
        )
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--meters", type=int, default=10_000, help="the smaller fleet; the larger has ten times as many"
    )
    parser.add_argument("--readings", type=int, default=4, help="of each meter in the day")
    parser.add_argument("--contract-every", type=int, default=50, help="1 writes a letter for every meter")
    options = parser.parse_args()
    small, large = measure(options.meters, options), measure(options.meters * 10, options)
    for name in small:
        wall, cpu = (big / little for big, little in zip(large[name], small[name], strict=True))
        print(f"{name}: {wall:.1f} times as long (at most 12 is wanted), {cpu:.1f} times the CPU")


if __name__ == "__main__":
    main()
