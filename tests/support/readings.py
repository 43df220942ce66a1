"""Readings put straight into a site's store."""

from datetime import timedelta
from decimal import Decimal

from sqlmodel import select

from gateway.store.meters import adopt_meter
from gateway.store.readings import NewReading, store_readings
from tests.support.sites import NOW


def store_hours(site, hours, number="71234567", *, publish=True, **fields):
    """A reading for each of these hours after NOW, whose register is 1000 kWh and one for each hour."""
    with site.db.write() as session:
        meter = adopt_meter(session, number, "KAM", medium="heat")
        for hour in hours:
            values = {"time": NOW + timedelta(hours=hour), "energy_kwh": Decimal(1000 + hour), **fields}
            store_readings(session, [NewReading(meter=meter, **values)], publish=publish)


def rows(site, table):
    with site.db.read() as session:
        return session.exec(select(table)).all()
