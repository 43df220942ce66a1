"""The five contracts against what their price sheets print, and against each sentence that the ten bills miss."""

from dataclasses import replace
from decimal import Decimal as D

import pytest

from billing.tariff import FeeCharge, MissingValueError, NoPriceError, check_tariff, shipped_tariffs
from tests.support.tariffs import bill_of, book_of, day, lines_of, made_up_values, price_on, shipped_book, values

BAUTZEN = {"LP0": "41.20", "AP0": "52.75"}


def test_all_five_pass_the_check():
    faults = {name: check_tariff(tariff.text, name) for name, tariff in shipped_tariffs().items()}
    assert faults == dict.fromkeys(("bautzen", "eberswalde", "eisenach", "erfurt", "hoyerswerda"), ())


@pytest.mark.parametrize(
    ("name", "when", "kw", "component", "net", "gross"),
    [
        ("eisenach", "2025-10-01", 25, "LP", "85.79", "102.09"),
        ("eisenach", "2025-12-31", 25, "AP", "100.60", "119.71"),
        ("eisenach", "2026-01-01", 25, "AP", "94.20", "112.10"),
        ("eisenach", "2026-12-31", 25, "VP", "10.00", "11.90"),
        ("hoyerswerda", "2026-01-01", 151, "GP", "56.86", "67.66"),
        ("hoyerswerda", "2026-01-01", 150, "MP", "8.19", "9.75"),
        ("hoyerswerda", "2026-01-01", 151, "MP", "5.85", "6.96"),
        ("hoyerswerda", "2026-01-01", 150, "HP", "9.50", "11.31"),
        ("bautzen", "2025-01-01", 60, "MP", "6.65", "7.91"),
        ("bautzen", "2025-01-01", 60, "WP", "4.45", "5.30"),
        ("eberswalde", "2022-04-26", 175, "GP1", "5395.00", "6420.05"),
        ("eberswalde", "2022-04-26", 175, "GP2", "1434.00", "1706.46"),
        ("eberswalde", "2022-04-26", 175, "AP1", "8.00", "9.52"),
        ("eberswalde", "2022-04-26", 175, "AP2", "0.38", "0.4522"),
    ],
)
def test_printed_gross_prices(name, when, kw, component, net, gross):
    price = price_on(shipped_book(name), when, component, capacity_kw=D(kw), terms=BAUTZEN)
    assert (str(price.price), str(price.gross)) == (net, gross)


@pytest.mark.parametrize(
    ("fee", "gross"),
    [("first_reminder", "0.00"), ("reminder", "1.00"), ("disconnection", "74.83"), ("reconnection", "89.05")],
)
def test_eisenach_fees(fee, gross):
    month = shipped_book("eisenach"), "2026-01-01", "2026-01-31"
    assert str(bill_of(*month, fees=(FeeCharge(fee, day("2026-01-20")),)).gross - bill_of(*month).gross) == gross


@pytest.mark.parametrize(
    ("name", "first", "last", "cause"),
    [
        ("eisenach", "2025-09-30", "2025-10-31", "begins on 2025-10-01"),
        ("eisenach", "2026-12-01", "2027-01-01", "ends on 2026-12-31"),
        ("hoyerswerda", "2026-12-01", "2027-01-31", "no GP for 2027-01-01"),
        ("eberswalde", "2022-04-25", "2022-05-31", "begins on 2022-04-26"),
    ],
)
def test_no_price_exists_outside_a_tariffs_days_not_even_a_provisional_one(name, first, last, cause):
    with pytest.raises(NoPriceError, match=cause):
        bill_of(shipped_book(name), first, last, provisional=True)


def test_hoyerswerda_takes_a_further_year_as_data():
    text = shipped_tariffs()["hoyerswerda"].text.replace("9.50 }]", "9.50 }, { from = 2027-01-01, price = 9.90 }]")
    for key, price in (("GP", "56.86"), ("MP", "8.50")):
        text += f"\n[[prices.{key}.periods]]\nfrom = 2027-01-01\nprice = {price}\n"
    book = book_of(text[text.index("name =") :], made_up_values(), values("eua_spot", {"2027-01-29": 80}))
    bill = bill_of(book, "2026-12-01", "2027-01-31", kw=200, kwh=3300)
    assert [len(lines_of(bill, key)) for key in ("GP", "MP", "EP")] == [1, 2, 1]


def test_erfurt_charges_366_days_over_365_and_each_meter():
    assert lines_of(bill_of(shipped_book("erfurt"), "2024-04-01", "2025-03-31", meters=2), "VP") == [
        ("2024-04-01", "2025-03-31", "122.72")
    ]
    leap_year = bill_of(shipped_book("erfurt"), "2024-01-01", "2024-12-31", vat_model="end_of_period")
    assert lines_of(leap_year, "VP") == [("2024-01-01", "2024-12-31", "61.53")]


def test_a_levy_within_a_quarter_waits_in_erfurt_and_applies_at_once_in_bautzen():
    levy = values("gas_storage_levy", {"2024-08-15": 5})
    erfurt = bill_of(book_of("erfurt", made_up_values(), levy), "2024-07-01", "2024-09-30", kwh=1000)
    bautzen = bill_of(book_of("bautzen", made_up_values(), levy), "2024-07-01", "2024-09-30", kwh=1000, terms=BAUTZEN)
    assert [line[:2] for line in lines_of(erfurt, "UP")] == [("2024-07-01", "2024-09-30")]
    assert [line[:2] for line in lines_of(bautzen, "UGSP")] == [
        ("2024-07-01", "2024-08-14"),
        ("2024-08-15", "2024-09-30"),
    ]


def test_bautzen_goes_on_with_the_new_series_only_through_a_chain_factor():
    old = [each for each in made_up_values() if each.series == "capital_goods_2015" and each.period >= "2023-01"]
    rest = [each for each in made_up_values() if each.series != "capital_goods_2021"]
    rest = [each for each in rest if not (each.series == "capital_goods_2015" and each.period >= "2023-01")]
    new = [replace(each, series="capital_goods_2021", base=2021, value=each.value / D("1.25")) for each in old]
    with pytest.raises(MissingValueError, match=r"capital_goods_2015 has no value for 2023-01.*chain factor"):
        price_on(book_of("bautzen", rest, new), "2024-01-01", "LP", terms=BAUTZEN)
    chained = book_of("bautzen", rest, new, values("capital_goods_chain_factor", {"2021": "1.25"}))
    assert str(price_on(chained, "2024-01-01", "LP", terms=BAUTZEN).price) == "44.60"


def test_eberswalde_follows_the_grid_energy_fee_within_a_half_year_but_not_the_levy():
    steps = values("gas_grid_energy_fee", {"2022-06-01": "0.3", "2023-03-15": "0.2912"})
    book = book_of("eberswalde", made_up_values(), steps, values("rlm_balancing_levy", {"2023-02-01": 9}))
    bill = bill_of(book, "2023-01-01", "2023-06-30", kwh=1000)
    assert [(str(line.first), str(line.price)) for line in bill.lines if line.component == "AP1"] == [
        ("2023-01-01", "8.63"),
        ("2023-03-15", "8.79"),
    ]
    assert price_on(book, "2023-03-15", "AP1").fuel_share_percent == 100
    assert price_on(book, "2022-06-30", "AP1").price == 8


def test_eberswalde_rounds_to_four_places_and_then_to_two():
    book = book_of("eberswalde", made_up_values(), values("gas_grid_fixed_fee", {"2022-01-01": "100004.96"}))
    price = price_on(book, "2022-07-01", "GP2", terms={"Anteil": "0.001"})
    assert (str(price.unrounded), str(price.price)) == ("100.00496", "100.01")


def test_billing_rhythms_and_conditions():
    tariffs, when = shipped_tariffs(), day("2026-05-17")
    assert [tuple(map(str, tariffs[name].billing_period(when))) for name in ("eisenach", "erfurt", "bautzen")] == [
        ("2026-05-01", "2026-05-31"),
        ("2026-04-01", "2026-06-30"),
        ("2026-01-01", "2026-12-31"),
    ]
    assert [tariffs["erfurt"].return_limit_c(terms) for terms in ({}, {"max_return_temperature": "60"})] == [50, 60]
    assert tariffs["eberswalde"].return_limit_c({}) == 50
