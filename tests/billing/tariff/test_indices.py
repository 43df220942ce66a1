from datetime import timedelta
from decimal import Decimal as D

import pytest

from billing import BillingError, IndexValue, Indices, MissingValueError, PriceBook
from billing.law.tables import statutory_tables
from billing.tariff.indices import last_day_of
from billing.tariff.periods import LAST_DAY, parse_period
from tests.support.manual import DOCS
from tests.support.tariffs import bill_of, book_of, day, made_up_values, price_on, shipped_book, values


def symbol(keys, *index_values, when="2025-01-01", **options):
    text = f'[symbols.X]\nseries = "x"\n{keys}\n[prices.P]\nunit = "EUR/a"\nchanges = "quarterly"\nformula = "X"'
    return price_on(book_of(text, *index_values, **options), when, "P").price


def weekdays(first, last):
    days = (day(first) + timedelta(n) for n in range((day(last) - day(first)).days + 1))
    return {str(each): each.day for each in days if each.weekday() < 5}


MONTHS = values("x", {f"2024-{month:02}": month for month in range(1, 13)})
QUARTERS = values("x", {f"2024-Q{quarter}": 10 * quarter for quarter in range(1, 5)})
DAYS = values("x", weekdays("2024-06-01", "2024-12-31"))
STEPS = values("x", {"2023-01-01": 1, "2024-08-01": 2, "2024-08-02": 3, "2025-01-01": 4, "2025-01-02": 5})


@pytest.mark.parametrize(
    ("keys", "rows", "value"),
    [
        ("mean_of_months = [-4, -2]", MONTHS, "10"),
        ("month = -3", MONTHS, "10"),
        ("year = -1", MONTHS, "6.5"),
        ("year = -1", [*MONTHS, *values("x", {"2024": 7})], "7"),
        ("quarter = -2", MONTHS, "8"),
        ("quarter = -2", QUARTERS, "30"),
        ("mean_of_quarters = [-4, -3]", QUARTERS, "15"),
        ("mean_of_months = [-9, -4]", QUARTERS, "25"),
        ("mean_of_years = [-2, -1]", values("x", {"2023": 1, "2024": 2}), "1.5"),
        ("mean_of_months = [-2, -1]\nweights = [1, 3]", MONTHS, "11.75"),
        ('mean_of_months = [-2, -1]\nweights = "w"', [*MONTHS, *values("w", {"2024-11": 3, "2024-12": 1})], "11.25"),
        ("month = -7", DAYS, "15.5"),
        ('mean_of_months = [-7, -6]\npick = "first"', DAYS, "2"),
        ('mean_of_months = [-7, -6]\npick = "last"', DAYS, "29.5"),
        ("mean_of_months = [-7, -6]\npick = 15", DAYS, "16"),
        ('month = -7\npick = "wednesday"', DAYS, "15.5"),
        (
            'mean_of_months = [-6, -5]\npick = "monthly_mean"',
            values("x", {"2024-07-01": 1, "2024-07-31": 3, "2024-08-30": 8}),
            "5",
        ),
        ('mean_of_months = [-6, -4]\npick = "in_force"', STEPS, "2"),
        ('in_force = "change"', STEPS, "4"),
        ("in_force = { month = -5 }", STEPS, "2"),
        ("in_force = { month = -2, day = 31 }", MONTHS, "11"),
        ('month = -1\ndelivery = "year+1"', [*values("x", {"2024-12-31": 9}, delivery="2026"), *DAYS], "9"),
        ('month = -1\ndelivery = "winter-1"', values("x", {"2024-12-31": 8}, delivery="2024-winter"), "8"),
    ],
)
def test_what_a_symbol_takes(keys, rows, value):
    assert symbol(keys, rows) == D(value)


def test_a_symbol_with_its_own_days_of_change_stays_between_them():
    assert symbol('month = -1\nchanges = ["01-01"]', MONTHS, when="2025-08-01") == 12


@pytest.mark.parametrize(
    ("keys", "rows", "cause"),
    [
        ("mean_of_months = [-2, 0]", MONTHS, "series x has no value for 2025-01"),
        ("mean_of_months = [-4, -2]", QUARTERS, "no value for 2024-09, 2024-10, 2024-11"),
        ("quarter = -5", QUARTERS, "no value for 2023-Q4"),
        ("year = -1", MONTHS[1:], "no value for 2024-01"),
        ("year = -1", [], "no value for 2024"),
        ('mean_of_months = [-8, -6]\ndelivery = "year"', DAYS, r"x \(delivery 2025\) has no value for 2024-05"),
        ('in_force = "change"', values("x", {"2025-01-02": 1}), "no value in force on 2025-01-01"),
        ('in_force = "change"', values("x", {"2024": 1}), "no value for 2025 .* ended on 2024-12-31"),
        ('in_force = "change"', values("x", {"2024-01-01": 1}, until=day("2024-06-30")), "ended on 2024-06-30"),
        ("year = -1\nbase_year = 2015", values("x", {"2024": 1}, base=2021), "2015 = 100.*2021 = 100.*chain factor"),
    ],
)
def test_a_missing_value_is_named_by_series_and_period(keys, rows, cause):
    with pytest.raises(MissingValueError, match=cause):
        symbol(keys, rows)


def test_two_bases_are_never_mixed():
    rows = [*values("x", {"2024-11": 120}, base=2015), *values("x", {"2024-12": 101}, base=2021)]
    with pytest.raises(BillingError, match="bases 2015 = 100 and 2021 = 100"):
        symbol("mean_of_months = [-2, -1]", rows)
    chained = "mean_of_months = [-2, -1]\nbase_year = 2015\nchain = { base_year = 2021, factor = 1.2 }"
    assert symbol(chained, rows) == D("120.6")


def test_a_chained_clause_reads_old_and_new_from_the_series_of_now():
    text = """[symbols.X]
        series = "old"
        year = -1
        periods = [{ from = 2025-01-01, series = "new" }]
        [prices.P]
        unit = "EUR/a"
        price = 100
        first_change = 2024-01-01
        changes = "yearly"
        formula = "previous(P) * X/previous(X)"
        round = 2"""
    book = book_of(text, values("old", {"2022": 200, "2023": 220}), values("new", {"2023": 100, "2024": 105}))
    assert price_on(book, "2025-01-01", "P").price == D("115.50")


def emission_bill(reach, last, today):
    known = [each for each in made_up_values() if each.series != "eua_spot" or each.period <= reach]
    return bill_of(book_of("hoyerswerda", known, today=day(today)), "2026-01-01", last, kwh=1000)


@pytest.mark.parametrize(
    ("reach", "last", "today"),
    [
        ("2026-06-30", "2026-06-30", "2026-01-01"),
        ("2026-05-29", "2026-05-31", "2026-05-30"),  # a Friday, and the Sunday after it
        ("2026-06-26", "2026-06-30", "2026-07-01"),
        ("2026-12-31", "2026-02-01", "2026-12-21"),  # the only day of February is a Sunday
    ],
)
def test_a_window_has_ended_once_the_data_reach_its_end_or_it_is_past(reach, last, today):
    bill = emission_bill(reach, last, today)
    again = PriceBook(shipped_book("hoyerswerda").tariff, Indices(bill.index_values, shipped=False), day(today))
    assert not bill.provisional
    assert bill_of(again, "2026-01-01", last, kwh=1000) == bill


@pytest.mark.parametrize(
    ("reach", "today", "cause"),
    [
        ("2026-06-29", "2026-06-30", "eua_spot is not complete for 2026-06: the window has not ended"),
        ("2026-06-10", "2026-12-21", "break off on 2026-06-10"),
        ("2026-05-29", "2026-12-21", "eua_spot has no value for 2026-06"),
    ],
)
def test_no_mean_is_taken_over_an_incomplete_window(reach, today, cause):
    with pytest.raises(MissingValueError, match=cause):
        emission_bill(reach, "2026-06-30", today)


@pytest.mark.parametrize(
    ("series", "when", "value"),
    [
        ("vat_heat", "2020-06-30", "19"),
        ("vat_heat", "2020-12-31", "16"),
        ("vat_heat", "2022-10-01", "7"),
        ("vat_heat", "2024-03-31", "7"),
        ("vat_heat", "2040-01-01", "19"),
        ("vat_standard", "2023-01-01", "19"),
        ("co2_price", "2025-12-31", "55"),
        ("co2_cost_price", "2026-12-31", "60"),
        ("ets_average", "2024-01-01", "83.68"),
        ("base_rate", "2022-12-31", "-0.88"),
        ("base_rate", "2026-07-01", "1.52"),
        ("gas_storage_levy", "2025-07-01", "2.89"),
        ("gas_storage_levy", "2026-01-01", "0"),
        ("rlm_balancing_levy", "2023-09-30", "3.90"),
    ],
)
def test_statutory_values_come_with_their_source(series, when, value):
    found = Indices().in_force(series, day(when))
    assert (str(found.value), bool(found.source)) == (value, True)


@pytest.mark.parametrize(
    ("series", "when"),
    [
        ("co2_price", "2026-01-01"),
        ("co2_cost_price", "2027-01-01"),
        ("base_rate", "2027-01-01"),
        ("rlm_balancing_levy", "2024-10-01"),
    ],
)
def test_what_is_not_confirmed_is_not_shipped(series, when):
    with pytest.raises(MissingValueError, match=series):
        Indices().in_force(series, day(when))


def test_only_statutory_series_are_shipped_and_the_manual_has_their_dates():
    manual = (DOCS / "indices.md").read_text(encoding="utf-8").splitlines()
    assert {each.series for each in Indices()} == set(statutory_tables())
    for name in statutory_tables():
        rows = Indices().rows(name)
        until = "open" if last_day_of(rows[-1]) == LAST_DAY else last_day_of(rows[-1])
        (line,) = (line for line in manual if line.startswith(f"| `{name}` |"))
        assert line.endswith(f"| {parse_period(rows[0].period).first} | {until} |")


def test_the_users_values_win_on_the_days_that_they_cover():
    own = [
        IndexValue("gas_storage_levy", "2023-01-01", D(7), until=day("2024-02-29")),
        *values("vat_heat", {"2020-08-01": 5}),
    ]
    indices = Indices(own)
    levies = [
        indices.in_force("gas_storage_levy", day(when)).value for when in ("2022-12-31", "2024-02-29", "2024-03-01")
    ]
    assert levies == [D("0.59"), 7, D("1.86")]
    assert indices.in_force("vat_heat", day("2025-01-01")).value == 5


def test_a_value_set_for_a_term_ends_with_it_even_if_entered_by_a_day():
    indices = Indices(values("base_rate", {"2027-01-01": 2}))
    assert indices.in_force("base_rate", day("2027-06-30")).value == 2
    with pytest.raises(MissingValueError, match="2027-H2"):
        indices.in_force("base_rate", day("2027-07-01"))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (IndexValue("x", "2025-13", D(1)), "not a period"),
        (IndexValue("x", "2025-02-30", D(1)), "no day"),
        (IndexValue("x", "2025", D("Infinity")), "not a number"),
        (IndexValue("x", "2025-02-01", D(1), until=day("2025-01-31")), "cannot end"),
        (IndexValue("vat_heat", "2027", D("0.19")), "in per cent"),
    ],
)
def test_an_unusable_value_is_refused(value, cause):
    with pytest.raises(BillingError, match=cause):
        Indices([value])
