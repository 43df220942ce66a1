from datetime import date, timedelta
from decimal import Decimal

from billing.days import BERLIN, midnight
from gateway.store.readings import NewReading, store_readings
from gateway.store.tables.months import MonthEvidence, MonthValue
from gateway.store.tables.readings import StoredReading
from gateway.upkeep.retention import thin_readings
from tests.support.sites import NOW
from tests.support.stores import add_meter, rows

START = midnight(date(2025, 9, 29))


def four_days_of_readings(site, **special):
    """Every six hours from 29 September. `special` gives fields for the n-th, as `n3={...}`."""
    meter = add_meter(site)
    with site.db.write() as session:
        readings = [
            NewReading(
                meter=meter, time=START + timedelta(hours=6 * n), energy_kwh=Decimal(n), **special.get(f"n{n}", {})
            )
            for n in range(16)
        ]
        return meter, store_readings(session, readings)


def left(site):
    return [f"{row.time.astimezone(BERLIN):%d %H}" for row in rows(site, StoredReading)]


def test_old_readings_are_thinned_to_one_a_day_and_later_to_the_months_end(any_site):
    four_days_of_readings(any_site)
    assert thin_readings(any_site) == 10
    assert left(any_site) == ["29 00", "30 00", "30 18", "01 00", "02 00", "02 18"]
    any_site.change_settings({"retention.daily_readings": "100d"})
    thin_readings(any_site)
    assert left(any_site) == ["29 00", "30 18", "01 00", "02 18"]


def test_recent_readings_stay(site):
    four_days_of_readings(site)
    site.clock.set(START + timedelta(days=89))
    assert thin_readings(site) == 0


def test_whatever_something_rests_on_stays(any_site):
    history = [{"date": "2025-08-31", "energy_kwh": 0}]
    special = {"n1": {"history": history}, "n2": {"origin": "manual"}, "n3": {"held": "jump"}, "n13": {"faults": ["x"]}}
    meter, readings = four_days_of_readings(any_site, **special)
    with any_site.db.write() as session:
        session.add(value := MonthValue(meter_pk=meter.pk, month="2025-09", source="reading", fixed_at=NOW))
        session.flush()
        session.add(MonthEvidence(month_value_pk=value.pk, reading_pk=readings[5].pk))
    thin_readings(any_site)
    assert set(range(16)) - {row.energy_kwh for row in rows(any_site, StoredReading)} == {6, 9, 10, 11}
