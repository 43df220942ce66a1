"""Tariffs, index values and bills in few words. The index values are made up, and only for tests."""

import csv
import json
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from pathlib import Path

from billing.tariff import IndexValue, Indices, PriceBook, Supply, parse_tariff, shipped_tariffs

FOLDER = Path(__file__).parents[1] / "billing" / "tariff"
INDICES_CSV = FOLDER / "indices.csv"
CASES = json.loads((FOLDER / "cases.json").read_text())
TODAY = date(2026, 12, 21)

day = date.fromisoformat


@cache
def made_up_values():
    with INDICES_CSV.open() as file:
        return tuple(
            IndexValue(r["series"], r["period"], Decimal(r["value"]), r["delivery"]) for r in csv.DictReader(file)
        )


@cache
def shipped_book(name):
    return PriceBook(shipped_tariffs()[name], Indices(made_up_values()), TODAY)


def values(series, rows, **fields):
    return [IndexValue(series, period, Decimal(str(value)), **fields) for period, value in rows.items()]


def book_of(text, *index_values, today=TODAY):
    """For a shipped name, or a file's text, which need not have a name."""
    named = text if text.lstrip().startswith("name") else f'name = "Test"\n{text}'
    tariff = shipped_tariffs().get(text) or parse_tariff(named, "test.toml")
    return PriceBook(tariff, Indices(value for group in index_values for value in group), today)


def supply(first, last, kw=10, kwh=0, readings=None, **fields):
    """`kw` is one capacity or a dict by day; `readings` are further registers by day, counted from 0."""
    capacities = kw if isinstance(kw, dict) else {first: kw}
    registers = {first: 0, str(day(last) + timedelta(1)): kwh, **(readings or {})}
    return Supply(*({day(k): Decimal(str(v)) for k, v in each.items()} for each in (capacities, registers)), **fields)


def bill_of(book, first, last, *args, provisional=False, vat_model="split", **fields):
    taken = supply(first, last, *args, **fields)
    return book.bill(day(first), day(last), taken, provisional=provisional, vat_model=vat_model)


def lines_of(bill, component):
    return [(str(line.first), str(line.last), str(line.net)) for line in bill.lines if line.component == component]


def price_on(book, when, component, **options):
    (derivation,) = (each for each in book.prices(day(when), **options) if each.component == component)
    return derivation


def supply_of_case(case):
    return Supply(
        {day(case["from"]): Decimal(case["capacity_kw"])},
        {day(when): Decimal(kwh) for when, kwh in case["readings_kwh"].items()},
        terms=case["set"],
        water_m3=Decimal(case["water_m3"]),
    )
