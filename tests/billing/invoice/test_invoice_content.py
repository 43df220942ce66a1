from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal as D

import pytest

from billing.errors import BillingError
from billing.invoice import Payment, cancellation, due_day, propose_instalments
from billing.invoice.instalments import paid_by_rate
from billing.supplier import MissingSettings, Network
from billing.tariff import VatSum
from tests.support.letters import ACCOUNT, SUPPLIER, invoice, made_up_indices, metering_of, priced, yearly_invoice

QUARTER = {date(2025, 1, 1): D(0), date(2025, 4, 1): D(45000)}


def test_payment_is_never_due_before_two_weeks_after_the_letter_can_have_arrived_nor_at_a_weekend():
    for day in (date(2026, 2, 1) + timedelta(offset) for offset in range(7)):
        assert 18 <= (due_day(day, 0) - day).days <= 20
        assert due_day(day, 0).weekday() < 5
    assert due_day(date(2026, 2, 5), 30) == date(2026, 3, 11)


def test_instalments_are_set_off_with_the_vat_that_each_contained():
    content = yearly_invoice()
    assert paid_by_rate(content.payments) == (
        VatSum(D(7), D("3925.23"), D("274.77")),
        VatSum(D(19), D("10588.23"), D("2011.77")),
    )
    assert content.balance == content.bill.gross - 16800 == D("771.23")


def test_a_returned_debit_takes_back_its_vat_to_the_cent():
    paid = (Payment(date(2026, 1, day), D(amount), D(19)) for day, amount in ((2, "100.01"), (9, "-100.01")))
    assert paid_by_rate(paid) == (VatSum(D(19), D(0), D(0)),)


def test_a_cancellation_turns_the_balance_round_and_proposes_nothing():
    original = yearly_invoice()
    taken_back = cancellation(original, "RE-2", date(2025, 2, 1), "", SUPPLIER)
    assert (taken_back.balance, taken_back.plan) == (-original.balance, None)
    assert (taken_back.cancels.number, taken_back.cancels.dated) == (original.number, original.dated)


def test_the_co2_statement_follows_the_seasonal_split_at_a_change_of_vat():
    co2 = yearly_invoice().co2
    assert (co2.net, co2.vat) == (D("1220.35"), D("165.97"))  # 45 % of the heat at 7 %, the rest at 19 %


def test_a_period_across_new_year_is_split_for_the_co2_prices():
    registers = {date(2025, 12, 1): D(0), date(2026, 2, 1): D(3300)}
    years = invoice(priced(registers=registers)).co2.years
    assert [(year.year, year.heat_kwh) for year in years] == [(2025, 1600), (2026, 1700)]


def test_a_quarterly_tariff_has_instalments_in_the_first_two_months_of_the_next_quarter():
    book, supply, _ = priced("erfurt", QUARTER, 60, made_up_indices())
    plan = propose_instalments(book, supply, date(2025, 3, 31), D(100000), date(2025, 4, 23))
    assert [day.month for day in plan.days] == [4, 5]
    assert plan.days[0] == date(2025, 4, 23)
    assert abs(plan.gross * plan.parts - plan.yearly_gross) <= plan.parts
    assert (plan.yearly_kwh, plan.vat_percent, plan.from_own_use) == (100000, 19, True)


def test_without_a_history_the_instalment_follows_a_standard_customer():
    book, supply, _ = priced("erfurt", QUARTER, 60, made_up_indices())
    plan = propose_instalments(book, supply, date(2025, 3, 31), None, date(2025, 4, 23))
    assert (plan.yearly_kwh, plan.from_own_use) == (60 * 1800, False)


def test_no_instalment_falls_after_the_contract_in_the_past_or_into_monthly_billing():
    book, supply, _ = priced("erfurt", QUARTER, 60, made_up_indices())
    until_april = propose_instalments(book, supply, date(2025, 3, 31), D(9), date(2025, 4, 23), date(2025, 4, 30))
    assert len(until_april.days) == 1
    assert propose_instalments(book, supply, date(2025, 3, 31), D(9), date(2026, 1, 1)) is None
    book, supply, _ = priced()
    assert propose_instalments(book, supply, date(2026, 1, 31), D(9), date(2026, 2, 23)) is None


def test_an_invoice_is_refused_rather_than_left_with_a_blank_or_a_wrong_figure():
    with pytest.raises(MissingSettings, match=r"network\.remote_meter_cost_eur"):
        invoice(network=Network())
    with pytest.raises(BillingError, match="street is empty"):
        invoice(account=replace(ACCOUNT, customer=replace(ACCOUNT.customer, street=" ")))
    with pytest.raises(BillingError, match="provisional"):
        invoice(bill=replace(priced()[2], provisional=True))
    with pytest.raises(BillingError, match="show 6241 kWh, but 6240"):
        invoice(metering=metering_of({date(2026, 1, 1): D(0), date(2026, 2, 1): D(6241)}))
