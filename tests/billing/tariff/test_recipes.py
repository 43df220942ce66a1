"""The manual's recipes, taken from the page itself and held against results worked out by hand."""

from decimal import Decimal as D

import pytest

from billing.tariff import FeeCharge, Indices, MissingValueError, NoPriceError, PriceBook, check_tariff
from tests.support.manual import examples
from tests.support.tariffs import bill_of, book_of, day, lines_of, price_on, values

RECIPES = {each.heading: each.text for each in examples("tariffs.md") if each.language == "toml" and not each.file}
YEAR = ("2025-01-01", "2025-12-31")


def recipe(heading, *index_values, **options):
    return book_of(RECIPES[heading], *index_values, **options)


def year_net(book, **taken):
    return str(bill_of(book, *YEAR, **taken).net)


def monthly(series, year, figures):
    return values(series, {f"{year}-{month:02}": figure for month, figure in enumerate(figures, 1)})


@pytest.mark.parametrize("heading", RECIPES)
def test_each_passes_the_check(heading):
    assert check_tariff(f'name = "Test"\n{RECIPES[heading]}', "recipe.toml") == ()


@pytest.mark.parametrize(("kw", "net"), [(3, "554.35"), (50, "5543.50"), (120, "10093.00"), (400, "24322.00")])
def test_kiel_zones_of_2025(kw, net):
    assert year_net(recipe("Capacity zones and a minimum"), kw=kw) == net


def test_zones_are_one_line_that_shows_its_sum():
    (line,) = bill_of(recipe("Capacity zones and a minimum"), "2025-01-01", "2025-01-31", kw=120).lines
    assert (str(line.price), line.unit, line.duration, str(line.net)) == ("10093.00", "EUR/a", "31/365", "857.21")
    assert line.note == "50 kW × 110,87 + 50 kW × 68,69 + 20 kW × 55,75"


@pytest.mark.parametrize(("kw", "net"), [(30, "1800.00"), ("30.5", "1525.00"), (99, "4950.00"), (100, "4000.00")])
def test_one_level_by_the_whole_capacity(kw, net):
    assert year_net(recipe("One level by the whole capacity"), kw=kw) == net


@pytest.mark.parametrize(("kw", "net"), [(4, "472.50"), (10, "472.50"), ("12.1", "582.75")])
def test_a_flat_sum_and_every_started_kw(kw, net):
    book = recipe("A flat sum, and every started kW beyond it", values("capital_goods", {"2024": 110}))
    assert year_net(book, kw=kw) == net


@pytest.mark.parametrize(("kw", "net"), [(20, "720.00"), (24, "960.00")])
def test_a_basic_sum_in_each_band(kw, net):
    assert year_net(recipe("A basic sum in each band"), kw=kw) == net


def test_per_flow_area_or_dwelling():
    bill = bill_of(recipe("Per flow, area or dwelling"), *YEAR, terms={"flow": "350", "area": "82,5"})
    assert [(line.quantity_unit, str(line.net)) for line in bill.lines] == [
        ("l/h", "1470.00"),
        ("m2", "445.50"),
        ("WE", "30.00"),
    ]


@pytest.mark.parametrize(("celsius", "net"), [("45", "400.00"), ("55", "500.00"), ("61", "700.00")])
def test_a_factor_by_return_temperature(celsius, net):
    assert year_net(recipe("A factor by return temperature"), terms={"return_temperature": celsius}) == net


def test_zones_of_yearly_consumption():
    bill = bill_of(recipe("Zones of yearly consumption"), *YEAR, kwh=60000)
    assert [(line.quantity, str(line.net)) for line in bill.lines] == [
        (20000, "2000.00"),
        (30000, "2700.00"),
        (10000, "800.00"),
    ]


@pytest.mark.parametrize(("part_year", "first_zone"), [("days", 4932), ("season", 9000), ("whole", 12000)])
def test_zones_in_a_part_of_a_year(part_year, first_zone):
    book = book_of(f'{RECIPES["Zones of yearly consumption"]}part_year = "{part_year}"')
    assert bill_of(book, "2025-01-01", "2025-03-31", kwh=12000).lines[0].quantity == first_zone


def test_running_zones_count_on_from_earlier_bills_and_start_anew_each_year():
    book = book_of(f'{RECIPES["Zones of yearly consumption"]}part_year = "running"')
    readings = {"2025-01-01": 0, "2025-12-01": 19000, "2026-01-01": 22000}
    bill = bill_of(book, "2025-12-01", "2026-01-31", kw={"2024-01-01": 10}, kwh=26000, readings=readings)
    assert [(line.price, line.quantity) for line in bill.lines] == [(10, 1000 + 4000), (9, 2000)]


def test_zones_fill_in_the_order_of_time_across_a_change_of_vat():
    bill = bill_of(recipe("Zones of yearly consumption"), "2024-01-01", "2024-12-31", kwh=40000)
    assert [(line.vat_percent, line.quantity) for line in bill.lines] == [(7, 18000), (19, 2000), (19, 20000)]


@pytest.mark.parametrize(("kwh", "net"), [(100000, "9500.00"), (100001, "8800.09")])
def test_one_band_by_the_whole_yearly_amount(kwh, net):
    assert year_net(recipe("One band by the whole yearly amount"), kwh=kwh) == net


def test_summer_and_winter_prices():
    book = recipe("Summer and winter prices")
    assert lines_of(bill_of(book, *YEAR, kwh=10000), "AP") == [
        ("2025-01-01", "2025-04-30", "583.00"),
        ("2025-05-01", "2025-09-30", "77.00"),
        ("2025-10-01", "2025-12-31", "396.00"),
    ]
    assert book.mixed_prices(day("2025-06-01"))[0].net_ct_per_kwh == D("10.56")


def test_meter_prices_by_terms():
    book = recipe("Meter prices by nominal flow or pipe size")
    assert year_net(book, terms={"qp": "2,5", "pipe": "dn25"}, meters=2) == "262.00"
    assert year_net(book, terms={"qp": "6", "pipe": "DN 40"}) == "300.00"
    with pytest.raises(NoPriceError, match="no band of MP for qp 15"):
        year_net(book, terms={"qp": "15", "pipe": "DN 40"})


def test_swfs_2025_keeps_an_amount_outside_the_indexed_part():
    book = recipe("An amount outside the indexed part", values("gas", {"2024": "168.7"}))
    assert str(price_on(book, "2025-01-01", "AP").price) == "80.46"


def test_base_prices_hold_until_the_first_change():
    book = recipe("Printed prices until the first change", values("capital_goods", {"2025": 110}))
    assert [str(each.price) for each in book.prices(day("2025-12-31"))] == ["80.00", "140.00"]
    assert [str(each.price) for each in book.prices(day("2026-01-01"))] == ["84.80", "148.40"]


NECHLIN = (
    values("a", {"2015": "92.6", "2016": "90.8", "2017": "45.4"}),
    values("b", {"2015": "109.6", "2016": "106.1", "2017": "106.1"}),
)


def test_nechlin_2017_is_chained_and_capped():
    price = price_on(recipe("A chained clause with a cap", *NECHLIN), "2017-06-01", "AP")
    assert (str(price.clause_price), str(price.price)) == ("0.0919", "0.0712")


@pytest.mark.parametrize(("chain_from", "price"), [("clause", "0.0689"), ("charged", "0.0526")])
def test_a_chain_goes_on_from_the_clause_or_from_what_was_charged(chain_from, price):
    book = book_of(f'{RECIPES["A chained clause with a cap"]}chain_from = "{chain_from}"', *NECHLIN)
    assert str(price_on(book, "2018-01-01", "AP").price) == price


@pytest.mark.parametrize(("oil", "price"), [(120, "126.00"), (88, "110.00")])
def test_the_lower_of_two_formulas(oil, price):
    book = recipe("The lower of two formulas", values("gas", {"2024": 150}), values("oil", {"2024": oil}))
    assert str(price_on(book, "2025-01-01", "AP").price) == price


def test_constants_that_change_on_dates():
    book = recipe("Constants that change on dates", values("co2_price", {"2026": 60}))
    assert [str(price_on(book, when, "EP").price) for when in ("2024-12-31", "2025-01-01")] == ["6.30", "8.25"]
    with pytest.raises(NoPriceError, match="no z for 2026-01-01"):
        book.prices(day("2026-01-01"))


def test_a_mean_weighted_by_month():
    book = recipe("A mean weighted by month", monthly("gas", 2024, [200] + [100] * 11))
    assert str(price_on(book, "2025-01-01", "AP").price) == "93.60"


def test_a_price_fixed_only_after_the_period():
    half = recipe("A price fixed only after the period", monthly("gas", 2025, [110] * 6), today=day("2025-08-01"))
    price = price_on(half, "2025-03-01", "AP")
    assert (str(price.price), price.provisional) == ("88.00", True)
    with pytest.raises(MissingValueError, match="gas has no value for 2025-07, 2025-08"):
        year_net(half, kwh=1000)
    whole = recipe("A price fixed only after the period", monthly("gas", 2025, [110] * 6 + [130] * 6))
    assert year_net(whole, kwh=1000) == "96.00"


def test_an_announced_price_overrides_the_clause_and_shows_both():
    book = recipe("An announced price", values("gas", {"2023": 100, "2024": 125}))
    price = price_on(book, "2025-02-01", "AP")
    assert (str(price.price), str(price.clause_price), price.announced) == ("80.00", "100.00", True)
    assert lines_of(bill_of(book, "2024-12-01", "2025-04-30", kwh=6900), "AP") == [
        ("2024-12-01", "2025-03-31", "488.00"),
        ("2025-04-01", "2025-04-30", "80.00"),
    ]


def test_an_announced_price_needs_no_index_values():
    assert bill_of(recipe("An announced price"), "2025-01-01", "2025-03-31", kwh=1000).net == 80


def test_a_levy_that_starts_and_ends():
    bill = bill_of(recipe("A levy that starts and ends"), "2024-01-01", "2024-12-31", kwh=100000)
    assert [(str(line.first), str(line.last), str(line.price)) for line in bill.lines] == [
        ("2024-02-15", "2024-03-31", "0.223"),
        ("2024-04-01", "2024-06-30", "0.223"),
        ("2024-07-01", "2024-09-30", "0.300"),
    ]


def test_four_ways_of_rebasing():
    old = values("capital_goods", {"2023": 126}, base=2015)
    new = values("capital_goods", {"2023": "116.9", "2024": 120}, base=2021)
    book = recipe("Rebasing", old, new, values("machinery", {"2024": 99}))
    assert [str(each.price) for each in book.prices(day("2024-06-01"))] == ["1200.00"] * 4
    assert [str(each.price) for each in book.prices(day("2025-06-01"))] == ["1232.03", "1232.00", "1232.00", "1100.00"]


def test_a_bill_after_rebasing_names_the_values_behind_its_fuel_share_too():
    old, new = (
        values("capital_goods", {"2023": 126}, base=2015),
        values("capital_goods", {"2023": 117, "2024": 120}, base=2021),
    )
    book = recipe("Rebasing", old, new, values("machinery", {"2023": 95, "2024": 99}))
    bill = bill_of(book, *YEAR)
    assert bill_of(PriceBook(book.tariff, Indices(bill.index_values, shipped=False), book.today), *YEAR) == bill


def test_rounding_of_mean_ratio_and_price():
    price = price_on(recipe("Rounding", monthly("gas", 2025, ["110.1", "110.2", "110.2"])), "2025-04-01", "AP")
    assert (price.inputs[0].value, price.unrounded) == (D("110.2"), D("87.4256"))
    assert [str(step.result) for step in price.rounding] == ["87.425", "87.43"]


def test_prices_defined_gross():
    book = recipe("Prices defined gross")
    at_19, at_7 = (book.prices(day(when)) for when in ("2025-01-01", "2023-01-01"))
    assert [(str(each.price), str(each.gross)) for each in at_19] == [("12.521", "14.90"), ("21.0084033613", "25.00")]
    assert [(str(each.price), str(each.gross)) for each in at_7] == [("12.521", "13.40"), ("23.3644859813", "25.00")]
    assert bill_of(book, *YEAR).gross == 300


def test_instalments_and_fees():
    book = recipe("Instalments and fees")
    instalments = book.tariff.instalments
    assert (instalments.months, str(instalments.amount(D("2000.00")))) == (tuple(range(2, 13)), "182")
    fees = (FeeCharge("interim_bill", day("2025-05-02")), FeeCharge("returned_debit", day("2025-06-02"), 2, D("3.10")))
    bill = bill_of(book, *YEAR, fees=fees)
    assert [(each.percent, str(each.net), str(each.vat)) for each in bill.vat_sums] == [
        (0, "6.20", "0.00"),
        (19, "15.00", "2.85"),
    ]


def test_one_clause_moves_the_base_price_of_each_zone():
    months = {f"{2019 + (9 + n) // 12}-{(9 + n) % 12 + 1:02}": "105.5" for n in range(12)}
    quarters = dict.fromkeys(("2019-Q4", "2020-Q1", "2020-Q2", "2020-Q3"), "110.9")
    book = recipe(
        "Zones whose base prices move with one clause", values("capital_goods", months), values("wage_index", quarters)
    )
    assert [str(each.price) for each in book.prices(day("2021-01-01"))] == ["97.08", "60.14", "48.82"]
