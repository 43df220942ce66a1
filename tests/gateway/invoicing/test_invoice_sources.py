"""However a register came about, the invoice says so, verifies, and can be explained."""

from decimal import Decimal as D

import pytest

from billing.days import Month
from gateway.invoicing.explain import explain_invoice
from gateway.invoicing.verify import verify_invoice
from gateway.months.close import settle_months
from gateway.months.review import accept_value
from gateway.store.meters import find_meter
from gateway.store.readings import NewReading, store_readings
from tests.support.invoicing import (
    add_customer,
    add_settings,
    bill,
    enter,
    enter_indices,
    letter,
    meter_of,
    monthly,
    set_day,
)
from tests.support.months import at

ZONES = """
name = "Zonen"
billed = "monthly"
[prices.AP]
name = "Arbeitspreis"
unit = "ct/kWh"
by = "yearly_kwh"
part_year = "running"
zones = [{ up_to = 1500, price = 20 }, { price = 10 }]
"""


@pytest.fixture
def office(site):
    return add_settings(site)


def read(site, registers, number=1, register="energy_kwh"):
    with site.db.write() as session:
        meter = find_meter(session, meter_of(number))
        new = [
            NewReading(meter=meter, time=at(time), origin="manual", **{register: D(n)}) for time, n in registers.items()
        ]
        store_readings(session, new)


def proved(site, issued):
    assert verify_invoice(site, issued.number).problems == []
    return str(explain_invoice(site, issued.number))


def test_a_register_interpolated_from_a_reading_near_midnight(office):
    add_customer(office, registers={"2025-12-01": 400})
    read(office, {"2026-01-01T03:00": 1000, "2026-02-04T00:00": 4400})
    (issued,) = bill(office)
    assert "aus Ablesungen errechnet" in letter(office, issued)
    assert "interpolated by season" in proved(office, issued)


def test_an_estimate_and_the_month_that_evens_it_out(office):
    add_customer(office, registers=monthly("2024-12", 13), start="2024-12-01", tariff="erfurt")
    enter_indices(office)
    add_settings(office, "[invoices]\nfirst_day = 2026-01-01\n")
    set_day(office, "2026-04-10")
    (issued,) = bill(office, "2026-03-31")
    assert issued.energy_kwh == 3000
    assert "Verbrauch geschätzt" in letter(office, issued)
    assert "Estimate for 2026-03-01 to 2026-03-31" in proved(office, issued)


def test_a_falling_register_that_a_person_accepted(office):
    add_customer(office, registers={"2026-01-01": 412000})
    read(office, {"2026-02-01": 240})
    settle_months(office, Month(2026, 1))
    with office.db.read() as session:
        meter_pk = find_meter(session, meter_of(1)).pk
    accept_value(office, meter_pk, Month(2026, 1), "anna", consumption=D(6240))
    (issued,) = bill(office)
    assert issued.gross_eur == D("924.08")
    assert "418000 kWh" in proved(office, issued)


def test_a_water_meter_and_water_entered_by_hand(office):
    enter_indices(office)
    add_customer(office, registers=monthly("2025-10", 3), start="2025-10-01", tariff="erfurt")
    enter(office, "meters", {"id": meter_of(2), "manufacturer": "KAM", "medium": "water"})
    enter(
        office,
        "installations",
        {"delivery_point": "AS-1", "meter": meter_of(2), "fitted": "2025-10-01", "purpose": "water"},
    )
    read(office, {"2025-10-01": "10", "2026-01-01": "11.5"}, 2, "volume_m3")
    enter(office, "charges", {"contract": "V-1", "date": "2025-11-11", "water_m3": "0.5"})
    (issued,) = bill(office, "2025-12-31")
    assert "01.10.2025 10 m³ 01.01.2026 11,5 m³ 1,5 m³" in letter(office, issued, 2)
    assert "2 m³ 5,11 €/m³ 10,22 €" in letter(office, issued, 2)
    assert "Entered by hand: 0.5 m3" in proved(office, issued)


def test_zones_that_fill_over_the_billing_year(office):
    (office.data_dir / "tariffs").mkdir()
    (office.data_dir / "tariffs" / "zonen.toml").write_text(ZONES)
    set_day(office, "2026-03-05")
    add_customer(office, registers=monthly("2026-01", 2), tariff="zonen")
    january, february = bill(office, "2026-02-28")
    assert (january.gross_eur, february.gross_eur) == (D("238.00"), D("178.50"))
    assert "500 kWh × 10 ct/kWh" in proved(office, february)
