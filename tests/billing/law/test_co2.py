from datetime import date
from decimal import Decimal as D

import pytest

from billing.law.co2 import Delivery, co2_statement
from billing.supplier import Network
from billing.tariff import IndexValue, Indices, MissingValueError
from tests.support.letters import FIGURES


def statement(*deliveries, issued=date(2026, 12, 21), indices=None, connected_on=None, last=False, **figures):
    network = Network(years=[FIGURES | figures], use_last_ets_price=last)
    heat = [Delivery(year, D(kwh), D(rate)) for year, kwh, rate in deliveries]
    return co2_statement(heat, network, indices or Indices(), issued, connected_on)


def test_27_mwh_from_gas_in_2026_cost_484_euros_and_7_cents():
    co2 = statement((2026, 27000, 19))
    assert (co2.years[0].fuel_kwh, co2.years[0].kg) == (33750, D("6779.7"))
    assert (co2.net, co2.gross) == (D("406.78"), D("484.07"))


def test_a_period_across_new_year_has_two_prices():
    co2 = statement((2025, 10000, 19), (2026, 10000, 19))
    assert [(cost.price.value, cost.net) for year in co2.years for cost in year.costs] == [
        (55, D("138.11")),
        (60, D("150.66")),
    ]


def test_each_vat_rate_applies_to_its_own_heat():
    assert statement((2024, 5000, 7), (2024, 5000, 19)).vat == D("14.69")  # 13 % of 113.00


def test_the_ets_share_is_priced_by_the_year_of_the_invoice_and_not_of_the_delivery():
    costs = statement((2025, 10000, 19), issued=date(2026, 1, 10), ets_percent=40).years[0].costs
    assert [(cost.kg, cost.price.value) for cost in costs] == [(D("1506.6"), 55), (D("1004.4"), D("73.86"))]


@pytest.mark.parametrize(("connected_on", "exempt_kg"), [(date(2023, 1, 1), 0), (date(2023, 1, 2), 2511)])
def test_ets_heat_for_a_building_connected_after_1_january_2023_is_outside_the_act(connected_on, exempt_kg):
    co2 = statement((2026, 10000, 19), connected_on=connected_on, ets_percent=100)
    assert co2.years[0].exempt_kg == exempt_kg
    assert bool(co2.net) != bool(exempt_kg)


def test_a_price_that_is_not_published_is_asked_for_and_can_be_entered():
    with pytest.raises(MissingValueError, match="co2_cost_price has no value for 2099"):
        statement((2099, 10000, 19))
    entered = Indices([IndexValue("co2_cost_price", "2099", D(100))])
    assert statement((2099, 10000, 19), indices=entered).net == D("251.10")


def test_last_years_ets_price_stands_in_only_where_that_is_allowed():
    given = {"issued": date(2099, 1, 10), "indices": Indices([IndexValue("ets_average", "2098", D(80))])}
    with pytest.raises(MissingValueError, match=r"network\.use_last_ets_price"):
        statement((2098, 10000, 19), ets_percent=100, **given)
    (cost,) = statement((2098, 10000, 19), ets_percent=100, last=True, **given).years[0].costs
    assert (cost.price.value, cost.outdated) == (80, True)


def test_heat_without_fuel_or_from_before_the_act_needs_no_price():
    assert statement((2099, 10000, 19), fuel_kwh_per_kwh=0).gross == 0
    assert statement((2022, 10000, 7)).years == ()
