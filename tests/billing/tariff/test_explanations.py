"""Derivations, fuel-cost shares, mixed prices, and warnings of what runs out."""

from decimal import Decimal as D

import pytest

from tests.support.tariffs import book_of, day, made_up_values, price_on, shipped_book, values

SYMBOLS = """[symbols]
G = { series = "gas", year = -1, base = 100, fuel = true, source = "Börse" }
L = { series = "wage", year = -1, base = 100 }
[prices.AP]
unit = "EUR/MWh"
changes = "yearly"
round = 2
"""
CLAUSE = f'{SYMBOLS}formula = "80 * (0.2 + 0.5 * G/G0 + 0.3 * L/L0)"'


def changed(gas, wage, text=CLAUSE):
    book = book_of(text, values("gas", {"2023": 120, "2024": gas}), values("wage", {"2023": 110, "2024": wage}))
    return price_on(book, "2025-03-01", "AP")


def test_a_derivation_holds_every_step():
    price = changed(150, 120)
    assert (price.since, price.previous_price, price.price) == (day("2025-01-01"), D("90.40"), D("104.80"))
    assert (price.change_percent, price.fuel_share_percent, price.fuel_weight_percent) == (D("15.93"), D("83.33"), 50)
    assert price.calculation == "80 × (0.2 + 0.5 × 150/100 + 0.3 × 120/100)"
    gas = price.inputs[0]
    assert (gas.symbol, gas.source, gas.base, gas.fuel, gas.values[0].period) == ("G", "Börse", 100, True, "2024")


@pytest.mark.parametrize(("gas", "wage", "share"), [(150, 100, 125), (117, 120, -100), (120, 120, 0), (120, 110, None)])
def test_the_fuel_share_can_pass_100_be_negative_or_be_undefined(gas, wage, share):
    assert changed(gas, wage).fuel_share_percent == share


def test_the_fuel_share_of_a_chained_clause():
    clause = (
        'price = 100\nfirst_change = 2025-01-01\nformula = "previous(AP) * (0.6 * G/previous(G) + 0.4 * L/previous(L))"'
    )
    price = changed(150, 121, SYMBOLS.replace(", base = 100", "") + clause)
    assert (price.price, price.fuel_share_percent, price.fuel_weight_percent) == (119, D("78.95"), 60)


def test_the_first_change_from_a_printed_base_price_counts_from_the_base_values():
    clause = 'price = 80\nfirst_change = 2025-01-01\nformula = "AP0 * (0.2 + 0.5 * G/G0 + 0.3 * L/L0)"'
    assert changed(150, 120, SYMBOLS + clause).fuel_share_percent == D("80.65")


def test_the_fuel_share_reaches_into_a_chained_symbol():
    price = price_on(shipped_book("eberswalde"), "2023-01-01", "AP1")
    # Fuel alone: E 4.6963 → 4.7708, grid fee +0.0235 and levy +0.39. With the heat price index E is 4.8842.
    assert price.fuel_share_percent == round(D("0.4880") / D("0.6014") * 100, 2)


def test_a_price_that_its_clause_did_not_set_has_no_fuel_share():
    assert changed(150, 120, f"{CLAUSE}\ncap = 100").fuel_share_percent is None


def test_a_price_stands_even_if_the_one_before_cannot_be_known():
    price = price_on(book_of(CLAUSE, values("gas", {"2024": 150}), values("wage", {"2024": 120})), "2025-01-01", "AP")
    assert (price.price, price.previous_price, price.previous_unknown) == (D("104.80"), None, True)


def test_a_calculation_shows_the_step_to_the_prices_unit():
    price = price_on(shipped_book("erfurt"), "2025-07-01", "UP")
    assert price.calculation == "((2.89 + 0)/(0.901 × 0.85 × 0.82))/10"


def test_one_price_can_build_on_another():
    text = f'{CLAUSE}\n[prices.R]\nunit = "EUR/MWh"\nformula = "-10 % * AP"\nround = 2'
    book = book_of(text, values("gas", {"2023": 120, "2024": 150}), values("wage", {"2023": 110, "2024": 120}))
    rebate = price_on(book, "2025-03-01", "R")
    assert (rebate.price, rebate.since, rebate.fuel_share_percent) == (D("-10.48"), day("2025-01-01"), D("83.33"))


def test_mixed_prices_of_the_three_standard_cases():
    mixed = shipped_book("eisenach").mixed_prices(day("2026-06-01"))
    assert [(each.capacity_kw, str(each.net), str(each.net_ct_per_kwh)) for each in mixed] == [
        (15, "3950.25", "14.63"),
        (160, "40976.00", "14.23"),
        (600, "153330.00", "14.20"),
    ]


def missing(name, until, known=None, since=None):
    book = book_of(name, known) if known else shipped_book(name)
    found = book.missing(day(until), since and day(since))
    return [
        (each.kind, str(each.needed_on), each.series or each.component, each.period) for each in found if each.tariff
    ]


def test_nothing_is_missing_while_everything_reaches():
    assert shipped_book("erfurt").missing(day("2026-12-31")) == ()


def test_the_end_of_a_tariff_its_prices_and_the_statutory_tables_is_announced():
    assert missing("eisenach", "2027-01-01") == [("validity", "2027-01-01", "", "")]
    assert missing("hoyerswerda", "2027-03-01") == [("price", "2027-01-01", key, "") for key in ("GP", "MP", "HP")]
    statutory = [each for each in shipped_book("eisenach").missing(day("2027-03-01")) if each.kind == "statutory"]
    assert {(each.series, each.period) for each in statutory} == {
        ("co2_cost_price", "2027"),
        ("ets_average", "2027"),
        ("base_rate", "2027-H1"),
    }


def test_every_lacking_term_of_a_statutory_table_is_listed_at_once():
    lacking = [each for each in shipped_book("eisenach").missing(day("2028-01-01")) if each.kind == "statutory"]
    assert [each.period for each in lacking if each.series == "base_rate"] == ["2027-H1", "2027-H2", "2028-H1"]
    assert [each.period for each in lacking if each.series == "co2_cost_price"] == ["2027", "2028"]


def test_every_lacking_index_value_is_listed_and_not_only_the_first():
    series = ("capital_goods_2021", "egix", "household_gas_2021", "heating_oil", "ecarbix")
    expected = {("index", "2027-04-01", name, month) for name in series for month in ("2027-01", "2027-02")}
    assert set(missing("erfurt", "2027-04-01")) == expected


def test_a_gap_far_back_in_a_chain_is_found():
    known = [each for each in made_up_values() if (each.series, each.period) != ("heat_price_index", "2021-05")]
    assert missing("eberswalde", "2024-12-31", known, "2024-07-01") == [
        ("index", "2024-07-01", "heat_price_index", "2021-05")
    ]
