from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal as D
from fractions import Fraction
from itertools import accumulate, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from billing import BillingError, FeeCharge, Supply
from billing.tariff.evaluation import Evaluator
from billing.tariff.seasons import place_register, share_of_year
from tests.support import tariffs_by_hand
from tests.support.tariffs import bill_of, book_of, day, lines_of, made_up_values, shipped_book, supply, values

ONE_DAY = timedelta(1)
# How far the made-up index values reach.
REACH = {
    "eisenach": ("2025-10-01", "2026-12-31"),
    "hoyerswerda": ("2026-01-01", "2026-12-31"),
    "erfurt": ("2022-01-01", "2026-12-31"),
    "bautzen": ("2024-01-01", "2025-12-31"),
    "eberswalde": ("2022-04-26", "2024-12-31"),
}
FLAT = '[prices]\nAP = { unit = "ct/kWh", price = 10 }\nLP = { unit = "EUR/kW/a", price = 36.50 }\n'


@st.composite
def periods(draw, name):
    start, end = map(day, REACH[name])
    first = start + timedelta(draw(st.integers(0, (end - start).days - 6)))
    last = min(end, first + timedelta(draw(st.integers(6, 500))))
    days = sorted({first, last + ONE_DAY, *draw(st.lists(st.dates(first, last), max_size=3))})
    rises = draw(st.lists(st.integers(20_000, 90_000), min_size=len(days), max_size=len(days)))
    kw = D(draw(st.integers(10, 25_000))) / 10
    registers = dict(zip(days, map(D, accumulate(rises)), strict=True))
    return first, last, Supply({first: kw}, registers, terms={"LP0": "41.20", "AP0": "52.75"})


@pytest.mark.parametrize("name", REACH)
@settings(max_examples=10)
@given(data=st.data())
def test_any_period_agrees_with_the_contract_worked_out_day_by_day(name, data):
    first, last, taken = data.draw(periods(name))
    bill = shipped_book(name).bill(first, last, taken)
    readings = {when: Fraction(kwh) for when, kwh in taken.registers_kwh.items()}
    lines, gross = tariffs_by_hand.bill_by_hand(
        getattr(tariffs_by_hand, name), first, last, Fraction(taken.capacities_kw[first]), readings
    )
    assert [(line.component, line.first, line.last, line.net) for line in bill.lines] == lines
    assert bill.gross == gross


@settings(max_examples=40)
@given(period=periods("erfurt"), changes=st.lists(st.integers(1, 500), max_size=3))
def test_the_parts_add_up_to_what_was_metered_and_each_day_is_billed_once(period, changes):
    first, last, taken = period
    capacities = {**taken.capacities_kw, **{first + timedelta(days): D(days) + 20 for days in changes}}
    bill = shipped_book("erfurt").bill(first, last, replace(taken, capacities_kw=capacities))
    metered = taken.registers_kwh[last + ONE_DAY] - taken.registers_kwh[first]
    assert sum(line.quantity for line in bill.lines if line.component == "AP") == metered == bill.energy_kwh
    for component in ("LP", "AP", "VP"):
        lines = [line for line in bill.lines if line.component == component]
        assert (lines[0].first, lines[-1].last) == (first, last)
        assert all(one.first <= one.last == other.first - ONE_DAY for one, other in pairwise(lines))
    assert bill.net == sum(line.net for line in bill.lines) == bill.gross - bill.vat


@settings(max_examples=20)
@given(period=periods("erfurt"), cut=st.integers(0, 5))
def test_a_move_within_a_period_neither_loses_nor_doubles_heat(period, cut):
    first, last, taken = period
    book, moved = shipped_book("erfurt"), first + timedelta(cut)
    parts = book.bill(first, moved, taken), book.bill(moved + ONE_DAY, last, taken)
    assert sum(part.energy_kwh for part in parts) == book.bill(first, last, taken).energy_kwh


def test_a_line_runs_over_new_year_and_counts_each_day_in_its_own_year():
    (line,) = bill_of(book_of(FLAT), "2023-12-01", "2024-01-31").lines
    assert (line.duration, str(line.net)) == ("31/365 + 31/366", "61.92")


def test_a_change_of_capacity_ends_every_stretch():
    bill = bill_of(book_of(FLAT), "2025-01-01", "2025-01-31", kw={"2020-01-01": 10, "2025-01-11": 20}, kwh=3100)
    assert lines_of(bill, "LP") == [("2025-01-01", "2025-01-10", "10.00"), ("2025-01-11", "2025-01-31", "42.00")]
    assert [net for *_, net in lines_of(bill, "AP")] == ["100.00", "210.00"]


def test_both_vat_models():
    split, at_end = (
        bill_of(book_of(FLAT), "2020-01-01", "2020-12-31", kw=0, kwh=12000, vat_model=model)
        for model in ("split", "end_of_period")
    )
    assert [(each.percent, each.net) for each in split.vat_sums] == [(16, 500), (19, 700)]
    assert [(each.percent, each.net) for each in at_end.vat_sums] == [(16, 1200)]


def test_water_has_the_price_and_vat_of_the_last_day_and_the_dates_of_the_period():
    text = '[prices.WP]\nunit = "EUR/m3"\nprice = 5\nperiods = [{ from = 2024-04-30, price = 6 }]'
    (line,) = bill_of(book_of(text), "2024-03-01", "2024-04-30", water_m3=D("1.5")).lines
    assert (line.first, line.net, line.vat_percent) == (day("2024-03-01"), 9, 19)


def test_water_without_a_price_is_not_dropped_in_silence():
    assert "no price for water" in bill_of(book_of(FLAT), "2025-01-01", "2025-01-31", water_m3=D(2)).warnings[0]


def test_weights_can_be_set_and_need_no_particular_sum():
    bill = bill_of(book_of(FLAT), "2024-01-01", "2024-12-31", kw=0, kwh=1200, weights=[1] * 12)
    assert [line.quantity for line in bill.lines] == [300, 900]
    assert [(each.energy_kwh, each.placed) for each in bill.registers] == [(0, False), (300, True), (1200, False)]


def test_a_placed_register_stays_between_its_readings_even_with_decimals_or_no_weight():
    before, after = (date(2025, 7, 1), D("10.6")), (date(2025, 7, 11), D("10.9"))
    assert place_register(date(2025, 7, 6), before, after) == D("10.9")
    assert place_register(date(2025, 7, 6), (before[0], D(0)), (after[0], D(10)), [1] + [0] * 11) == 5
    assert share_of_year(date(2024, 1, 1), date(2024, 12, 31)) == 1


def test_a_price_is_worked_out_once_for_all_contracts(monkeypatch):
    book, clauses = book_of("erfurt", made_up_values()), []
    bill_of(book, "2024-01-01", "2024-12-31", kw=20, kwh=1000)
    monkeypatch.setattr(Evaluator, "value", lambda *arguments: clauses.append(arguments))
    assert bill_of(book, "2024-02-10", "2024-11-03", kw=31, kwh=2000).lines
    assert clauses == []


def test_contracts_with_other_terms_do_not_share_a_price():
    book = shipped_book("bautzen")
    nets = [
        bill_of(book, "2025-01-01", "2025-12-31", terms={"LP0": lp0, "AP0": "50"}).lines[0].net for lp0 in ("1", "50")
    ]
    assert nets[0] * 40 < nets[1]


def test_a_provisional_bill_marks_only_what_it_had_to_guess():
    known = [each for each in made_up_values() if (each.series, each.period) != ("ecarbix", "2025-05")]
    bill = bill_of(book_of("erfurt", known), "2025-07-01", "2025-07-31", kwh=100, provisional=True)
    assert bill.provisional
    assert [line.component for line in bill.lines if line.provisional] == ["ZP"]
    assert not bill_of(shipped_book("erfurt"), "2025-07-01", "2025-07-31", provisional=True).provisional


def test_a_bill_names_its_statutory_values_and_the_references_of_the_others():
    book = book_of(FLAT, values("vat_heat", {"2025-02-01": 10}, ref="17"))
    used = bill_of(book, "2025-01-01", "2025-02-28").index_values
    assert [(each.period, each.ref) for each in used] == [("2024-04-01", "shipped"), ("2025-02-01", "17")]


JANUARY = supply("2026-01-01", "2026-01-31")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"registers_kwh": {day("2026-01-01"): D(5), day("2026-01-31"): D(9)}}, "no reading for 2026-02-01"),
        ({"registers_kwh": {day("2026-01-01"): D(5), day("2026-02-01"): D(4)}}, "falls from 5 kWh on 2026-01-01"),
        ({"capacities_kw": {day("2026-01-02"): D(5)}}, "No contracted capacity is given for 2026-01-01"),
        ({"capacities_kw": {day("2026-01-01"): D(-5)}}, "cannot be negative"),
        ({"capacities_kw": {day("2026-01-01"): D("NaN")}}, "not a number"),
        ({"water_m3": D(-1)}, "cannot be negative"),
        ({"fees": (FeeCharge("remindr", day("2026-01-05")),)}, 'Did you mean "reminder"'),
        ({"fees": (FeeCharge("reminder", day("2026-01-05"), amount=D(5)),)}, "fixed at 1.00"),
    ],
)
def test_what_cannot_be_billed_is_refused_with_its_cause(changes, cause):
    with pytest.raises(BillingError, match=cause):
        shipped_book("eisenach").bill(day("2026-01-01"), day("2026-01-31"), replace(JANUARY, **changes))
