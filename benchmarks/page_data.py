"""A large installation for the page benchmark: one real customer, copied by SQL."""

import math
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from billing.days import Month, midnight
from gateway.months.close import close_month
from gateway.store.meters import find_meter
from gateway.store.readings import NewReading, store_readings
from gateway.store.tables import metadata
from gateway.web.health.renewal import renew_health
from tests.support import invoicing, telegrams
from tests.support.sites import open_site, write_settings

NOW = datetime(2026, 12, 7, 9, tzinfo=UTC)
LAST_MONTH = Month(2026, 11)
DAYS = 3 * 365
# These are read for one invoice or one month value at a time, by their key.
NOT_COPIED = ("invoice_record", "invoice_evidence", "month_evidence")
OF_A_CUSTOMER = ("meter", "customer", "delivery_point")
DISTINCT = {
    "customer.email": "n || '.' || email",
    "mail.recipient": "n || '.' || recipient",
    "meter.number": "printf('%08d', 70000001 + n * 97)",
    "customer.name": "'Kunde ' || n",
    "delivery_point.street": "'Straße ' || (n / 40) || ' Nr. ' || (n % 40)",
    "contract.number": "number || '-' || n",
    "reading.sequence": "NULL",
}
# Of every hundred meters, two are silent and lack the last month, and one has a held value. Each has had two alarms.
TROUBLES = f"""
DELETE FROM month_value WHERE month = '{LAST_MONTH}' AND meter_pk % 50 = 7;
UPDATE month_value SET held = 'jump', held_value = energy_kwh, energy_kwh = NULL, consumption_kwh = NULL
    WHERE month = '{LAST_MONTH}' AND meter_pk % 100 = 9;
UPDATE meter_state SET problem = 'no_answer', problem_detail = 'No answer.' WHERE meter_pk % 50 = 7;
INSERT INTO alarm (kind, subject, meter_pk, detail, raised_at, cleared_at)
    SELECT 'silent_meter', 'KAM-' || number, pk, '', '2026-01-01 00:00:00', column1
    FROM meter, (VALUES ('2026-02-01 00:00:00'), ('2026-03-01 00:00:00'), (NULL))
    WHERE column1 IS NOT NULL OR pk % 50 = 7;
INSERT INTO audit_entry (time, actor, action, subject, detail)
    SELECT '2026-01-01 00:00:00', 'anna', 'import.meters', 'KAM-' || number, '' FROM meter;
"""


def build_one_customer(folder):
    """Three years of daily readings, and eleven months of letters and invoices, made by the product itself."""
    with open_site(write_settings(folder, invoicing.SETTINGS), NOW) as site:
        invoicing.enter_indices(site, "eisenach")
        invoicing.enter(site, "meters", {"id": invoicing.meter_of(1), "manufacturer": "KAM", "marked": 2023})
        invoicing.enter(site, "contracts", invoicing.contract_row(return_limit_c=50, email="kunde@example.org"))
        with site.db.write() as session:
            store_readings(session, list(daily_readings(find_meter(session, invoicing.meter_of(1)))), publish=False)
        invoicing.pay(site, "2026-01-15", "300")
        close_month(site, LAST_MONTH)
        invoicing.bill(site, str(LAST_MONTH.last_day))


def daily_readings(meter):
    energy = 1000
    for day in (NOW.date() - timedelta(days=back) for back in range(DAYS, -1, -1)):
        used = round(120 + 90 * math.cos((day - date(2026, 1, 15)).days / 365 * 2 * math.pi))
        energy += used
        yield NewReading(
            meter=meter,
            time=midnight(day),
            telegram=telegrams.radio(telegrams.energy(energy), meter.number),
            rssi_dbm=-70,
            energy_kwh=Decimal(energy),
            volume_m3=Decimal(energy) / 40,
            power_kw=round(Decimal(used) / 24, 1),
            flow_temperature_c=Decimal(80),
            return_temperature_c=Decimal(45),
        )


def multiply(source, folder, meters):
    shutil.copytree(source, folder)
    tables = copied_tables()
    with closing(sqlite3.connect(folder / "data" / "heatledger.db")) as db:
        db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -500000")
        db.execute("CREATE TEMP TABLE copies (n INTEGER PRIMARY KEY)")
        db.executemany("INSERT INTO copies VALUES (?)", ((n,) for n in range(1, meters)))
        strides = {t.name: db.execute(f"SELECT coalesce(max(rowid), 0) FROM {t.name}").fetchone()[0] for t in tables}
        for table in tables:
            db.execute(f"CREATE TEMP TABLE original AS SELECT * FROM {table.name}")
            names = ", ".join(f'"{column.name}"' for column in table.columns)
            values = ", ".join(copied_value(column, strides) for column in table.columns)
            db.execute(f"INSERT INTO {table.name} ({names}) SELECT {values} FROM copies CROSS JOIN original")
            db.execute("DROP TABLE original")
        db.executescript(f"{TROUBLES} PRAGMA journal_mode = WAL;")
    with open_site(folder / "heatledger.toml", NOW) as site:
        renew_health(site)


def copied_tables():
    names = set(OF_A_CUSTOMER)
    for table in metadata.sorted_tables:
        if table.name not in NOT_COPIED and any(key.column.table.name in names for key in table.foreign_keys):
            names.add(table.name)
    return [table for table in metadata.sorted_tables if table.name in names]


def copied_value(column, strides):
    table, quoted = column.table, f'"{column.name}"'
    if column.foreign_keys or column.name == "pk":
        counted = next((key.column.table for key in column.foreign_keys), table)
        return f"{quoted} + n * {strides[counted.name]}"
    return DISTINCT.get(f"{table.name}.{column.name}", f"{quoted} || '-' || n" if column.unique else quoted)
