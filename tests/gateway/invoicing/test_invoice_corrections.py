from datetime import date
from decimal import Decimal as D

import pytest

from billing.documents import DocumentError
from gateway.invoicing.correct import correct_flagged, correct_invoice
from gateway.invoicing.listing import list_invoices
from gateway.invoicing.outdated import flag_outdated
from gateway.invoicing.record import InvoiceError
from gateway.invoicing.verify import verify_invoice
from gateway.settings import load_settings
from tests.support.invoicing import (
    JANUARY,
    add_customer,
    add_settings,
    archived,
    bill,
    contract_row,
    enter,
    enter_indices,
    enter_readings,
    letter,
    monthly,
    pay,
    set_day,
    stored_invoices,
)


@pytest.fixture
def office(site):
    return add_settings(site)


def flagged(site):
    flag_outdated(site)
    with site.db.read() as session:
        return {each.number: each.needs_correction for each in list_invoices(session, flagged=True)}


def test_a_better_reading_flags_the_invoice_and_a_correction_cancels_and_reissues_it(any_site):
    site = add_settings(any_site)
    add_customer(site)
    pay(site, "2026-01-10", 500)
    enter(site, "charges", {"contract": "V-1", "date": "2026-01-20", "fee": "reminder"})
    (first,) = bill(site)
    as_issued = (site.data_dir / first.path).read_bytes()
    enter_readings(site, {"2026-02-01": 418000}, correct=True)
    assert "6000 kWh instead of 6240" in flagged(site)[first.number]
    assert bill(site) == []

    cancellation, second = correct_invoice(site, first.number, "anna", "Zählerstand berichtigt")

    assert (cancellation.number, second.number) == ("RE-2026-000002", "RE-2026-000003")
    assert (cancellation.gross_eur, cancellation.due_eur) == (-first.gross_eur, -first.due_eur)
    assert (second.gross_eur, second.due_eur) == (D("898.18"), D("398.18"))
    assert "Grund: Zählerstand berichtigt" in letter(site, second)
    assert (site.data_dir / first.path).read_bytes() == as_issued
    assert (flagged(site), bill(site)) == ({}, [])
    assert all(verify_invoice(site, each.number).ok for each in (first, cancellation, second))
    with site.db.read() as session:
        assert [each.state for each in list_invoices(session, "V-1")] == ["issued", "issued", "cancelled"]


def test_what_was_paid_on_a_cancelled_invoice_is_carried_through_every_correction(office):
    add_customer(office)
    (first,) = bill(office)
    pay(office, "2026-02-05", "924.08", reference=first.number)
    enter_readings(office, {"2026-02-01": 418340}, correct=True)
    second = correct_invoice(office, first.number, "anna")[1]
    third = correct_invoice(office, second.number, "anna")[1]
    assert second.due_eur == third.due_eur == D("11.21")
    assert f"auf {first.number}" in letter(office, third, 2)
    assert verify_invoice(office, third.number).ok


def test_neither_a_cancelled_invoice_nor_a_cancellation_is_corrected(office):
    add_customer(office)
    correct_invoice(office, bill(office)[0].number, "anna")
    for number, message in (
        ("RE-2026-000001", "Correct RE-2026-000003"),
        ("re-2026-000002", "is a cancellation"),
        ("7", "no invoice"),
    ):
        with pytest.raises(InvoiceError, match=message):
            correct_invoice(office, number, "anna")


def test_a_correction_that_cannot_be_issued_cancels_nothing(office):
    add_customer(office)
    (first,) = bill(office)
    office.config.write_text(office.config.read_text().replace("[supplier]", '[supplier]\nlogo = "gone.png"'))
    office.settings = load_settings(office.config)
    assert correct_flagged(office, "anna") == ([], [])
    with pytest.raises(DocumentError, match=r"supplier\.logo"):
        correct_invoice(office, first.number, "anna")
    assert (len(stored_invoices(office)), len(archived(office))) == (1, 1)
    (office.config.parent / "gone.png").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')
    assert correct_invoice(office, first.number, "anna")[0].number == "RE-2026-000002"


def test_a_move_out_entered_late_shortens_one_invoice_and_cancels_the_next(office):
    add_customer(office, 1, monthly("2025-12", 2), start="2025-12-01")
    pay(office, "2026-01-10", 100)
    bill(office)
    enter(office, "contracts", contract_row(start="2025-12-01", end="2025-12-20"), correct=True)
    issued, refusals = correct_flagged(office, "anna")
    assert refusals == []
    assert sorted(each.kind for each in issued) == ["cancellation", "cancellation", "invoice"]
    (final,) = (each for each in issued if each.kind == "invoice")
    assert final.last == date(2025, 12, 20)
    assert final.gross_eur - final.due_eur == 100
    assert (flagged(office), bill(office)) == ({}, [])


def test_an_instalment_of_a_month_that_is_cancelled_for_good_goes_to_the_last_invoice(office):
    add_customer(office, 1, monthly("2025-12", 2), start="2025-12-01")
    pay(office, "2026-01-10", 100)
    december, _ = bill(office)
    enter(office, "contracts", contract_row(start="2025-12-01", end="2025-12-31"), correct=True)
    correct_flagged(office, "anna")
    assert "instalment is not set off" in flagged(office)[december.number]
    assert correct_invoice(office, december.number, "anna")[1].due_eur == december.due_eur - 100


def test_a_revised_index_value_flags_the_invoices_that_it_changes(office):
    enter_indices(office)
    set_day(office, "2025-07-05")
    add_customer(office, 1, monthly("2025-01", 6), start="2025-01-01", tariff="erfurt")
    _, second = bill(office, "2025-06-30")
    assert flagged(office) == {}
    enter(office, "indices", {"series": "egix", "period": "2025-01", "value": 99}, correct=True)
    assert list(flagged(office)) == [second.number]
    assert verify_invoice(office, second.number).ok
    (_, corrected), _ = correct_flagged(office, "anna")
    assert corrected.gross_eur > second.gross_eur


def test_a_fee_entered_after_the_final_invoice_is_not_forgotten(office):
    add_customer(office, 1, JANUARY, end="2026-01-31")
    (final,) = bill(office)
    enter(office, "charges", {"contract": "V-1", "date": "2026-02-02", "fee": "disconnection"})
    assert "unbilled" in flagged(office)[final.number]
    assert correct_invoice(office, final.number, "anna")[1].gross_eur == final.gross_eur + D("74.83")
    assert flagged(office) == {}
