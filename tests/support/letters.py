"""A made-up supplier and customer, letters about them, and ways to read a PDF."""

import io
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal as D
from functools import cache, lru_cache

import pypdf

from billing.days import ONE_DAY, Month
from billing.information import (
    Account,
    Address,
    Average,
    Comparison,
    Metering,
    MeterSpan,
    MonthUse,
    Register,
    build_information,
)
from billing.invoice import Payment, build_invoice, propose_instalments
from billing.supplier import Network, Supplier
from billing.tariff import Indices, PriceBook, Supply, shipped_tariffs
from tests.support.tariffs import made_up_values

SUPPLIER = Supplier(
    name="Stadtwerke Musterstadt GmbH",
    street="Am Heizwerk 1",
    postcode="99999",
    city="Musterstadt",
    phone="0999 1234-0",
    email="waerme@stadtwerke.example",
    website="www.stadtwerke.example",
    vat_id="DE123456789",
    iban="DE02120300000000202051",
    bic="BYLADEM1001",
    bank="Musterbank",
    register_entry="Amtsgericht Musterstadt, HRB 1234",
    management="Geschäftsführung: Erika Muster",
    arbitration=False,
)
FIGURES = {
    "year": 2025,
    "energy_sources": {"Erdgas": 70, "Holzhackschnitzel": 25, "Solarthermie": 5},
    "technologies": {"Blockheizkraftwerk": 55, "Heizkessel": 40, "Kollektorfeld": 5},
    "greenhouse_gas_g_per_kwh": 182,
    "greenhouse_gas_t": 5460,
    "primary_energy_factor": "0.62",
    "renewable_percent": 30,
    "fuel_kwh_per_kwh": "1.25",
    "fuel_co2_kg_per_kwh": "0.20088",
    "levies_ct_per_kwh": {"Energiesteuer": "0.55"},
}
NETWORK = Network(name="Wärmenetz Mitte", remote_meter_cost_eur=24, remote_reading_saving_eur=9, years=[FIGURES])
ACCOUNT = Account(
    contract="V-1001",
    customer_number="K-2001",
    customer=Address("Max Mustermann", "Lindenstraße 12", "99999", "Musterstadt"),
    delivery_point="AS-3001",
    tariff="Fernwärme Standard",
    capacity_kw=D(25),
    site="Lindenstraße 12, 99999 Musterstadt",
)
JANUARY = {date(2026, 1, 1): D(412000), date(2026, 2, 1): D(418240)}
COMPARISON = Comparison(
    previous_month_kwh=D(5810),
    year_before_kwh=D(6020),
    adjusted_kwh=D(6105),
    year_before_adjusted_kwh=D(6410),
    average=Average(D(6890), "Mehrfamilienhaus", 14, "capacity"),
    months=tuple(
        MonthUse(Month(2025, 1) + index, D(kwh))
        for index, kwh in enumerate((6020, 5400, 4650, 2900, 1500, 610, 560, 580, 1150, 2950, 4400, 5810, 6240))
    ),
)


def metering_of(registers, source="due_date"):
    first, end = min(registers), max(registers)
    start, stop = Register(first, registers[first], "due_date"), Register(end, registers[end], source)
    return Metering((MeterSpan("KAM-71234567", start, stop, stop.energy_kwh - start.energy_kwh),))


def priced(tariff="eisenach", registers=JANUARY, kw=25, indices=None, **more):
    first, last = min(registers), max(registers) - ONE_DAY
    book = PriceBook(shipped_tariffs()[tariff], indices or Indices(), last + timedelta(days=5))
    supply = Supply({first: D(kw)}, registers, **more)
    return book, supply, book.bill(first, last, supply)


def information(**changes):
    given = {
        "supplier": SUPPLIER,
        "account": ACCOUNT,
        "first": date(2026, 1, 1),
        "last": date(2026, 1, 31),
        "dated": date(2026, 2, 4),
        "metering": metering_of(JANUARY),
        "comparison": COMPARISON,
        "bill": priced()[2],
    }
    return build_information(**given | changes)


def invoice(pricing=None, **changes):
    book, supply, bill = pricing or priced()
    given = {
        "number": "RE-2026-000001",
        "dated": book.today,
        "supplier": SUPPLIER,
        "network": NETWORK,
        "account": replace(ACCOUNT, tariff=book.tariff.title, capacity_kw=max(supply.capacities_kw.values())),
        "metering": metering_of(supply.registers_kwh),
        "comparison": COMPARISON,
        "supply": supply,
        "bill": bill,
        "indices": book.indices,
    }
    return build_invoice(**given | changes)


def read_pdf(pdf):
    return pypdf.PdfReader(io.BytesIO(pdf), strict=True)


@lru_cache(maxsize=8)
def pages_of(pdf, at_most=None):
    """Each page's text on one line. Only plain spaces and line ends are evened out, as a search would."""
    pages = read_pdf(pdf).pages[:at_most]
    return tuple(" ".join(filter(None, page.extract_text().replace("\n", " ").split(" "))) for page in pages)


def text_of(pdf, pages=None):
    return " ".join(pages_of(pdf, pages))


def yearly_invoice(**changes):
    """Bautzen's 2024: two VAT rates, price clauses, water, twelve instalments paid and twelve proposed."""
    registers = {date(2024, 1, 1): D(412000), date(2025, 1, 1): D(520000)}
    terms = {"LP0": "41.20", "AP0": "52.75"}
    book, supply, _ = pricing = priced("bautzen", registers, 60, made_up_indices(), terms=terms, water_m3=D("1.5"))
    plan = propose_instalments(book, supply, date(2024, 12, 31), D(108000), date(2025, 1, 23))
    payments = tuple(Payment(date(2024, month, 15), D(1400), D(7 if month < 4 else 19)) for month in range(1, 13))
    return invoice(pricing, **{"plan": plan, "payments": payments} | changes)


@cache
def made_up_indices():
    return Indices(made_up_values())
