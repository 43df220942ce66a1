from dataclasses import replace
from datetime import date
from decimal import Decimal as D

import pytest

from billing.days import Month
from billing.documents import render_information
from billing.information import (
    Average,
    Comparison,
    CostSoFar,
    Estimate,
    Forecast,
    Metering,
    MeterSpan,
    MonthUse,
    Register,
)
from billing.supplier import MissingSettings, Supplier
from tests.support.letters import COMPARISON, JANUARY, information, metering_of, pages_of, priced, text_of

FIRST, MIDDLE, LAST, END = date(2026, 1, 1), date(2026, 1, 12), date(2026, 1, 31), date(2026, 2, 1)


def text(**changes):
    return text_of(render_information(information(**changes)))


def test_25_kw_and_6240_kwh_in_january_2026_cost_924_euros_and_8_cents():
    first, second = pages_of(render_information(information()))
    for expected in (
        "Abrechnungs- und Verbrauchsinformation Januar 2026",
        "tatsächlichen Verbrauch",
        "KAM-71234567 01.01.2026 412.000 kWh 01.02.2026 418.240 kWh 6.240 kWh",
        "25 kW × 85,79 €/kW/Jahr × 1/12 Jahr",
        "6.240 kWh 94,20 €/MWh 587,81 €",
        "Kosten mit Umsatzsteuer 924,08 €",
    ):
        assert expected in first
    for expected in ("7 % mehr verbraucht als im Vormonat", "5 % weniger verbraucht als im Vorjahr", "Mittel aus 14"):
        assert expected in second


def test_it_needs_no_setting_that_only_invoices_need():
    assert "924,08 €" in text(supplier=Supplier(name="Dorfwärme eG", street="Weg 1", postcode="12345", city="Dorf"))
    with pytest.raises(MissingSettings, match=r"supplier\.name, supplier\.street"):
        information(supplier=Supplier())


@pytest.mark.parametrize(("instalments", "outcome"), [(6600, "Nachzahlung 209,12 €"), (7000, "Guthaben 190,88 €")])
def test_the_forecast_is_held_against_the_instalments(instalments, outcome):
    letter = text(
        so_far=CostSoFar(FIRST, LAST, D(6240), D("924.08"), D(550)),
        forecast=Forecast(FIRST, date(2026, 12, 31), D("36700.4"), D("6809.12"), D(instalments)),
    )
    assert "36.700 kWh 6.809,12 €" in letter
    assert "Bisher gezahlte Abschläge 550,00 €" in letter
    assert outcome in letter


def test_an_estimate_is_marked_and_explained_and_never_called_actual():
    estimate = Estimate(FIRST, LAST, D(6240), "year_before", D(6020), D("1.041"))
    letter = text(metering=replace(metering_of(JANUARY, "estimated"), estimates=(estimate,)))
    assert "tatsächlich" not in letter.lower()
    assert "§ 4 Abs. 4" not in letter
    assert "Sie haben" not in letter
    assert "Nach unserer Schätzung haben Sie" in letter
    for expected in (
        "Verbrauch (geschätzt)",
        "des Vorjahres (6.020 kWh)",
        "Faktor 1,041",
        "dena",
        "Beschwerdeverfahren",
    ):
        assert expected in letter


def test_a_meter_exchange_and_a_rollover_can_be_followed():
    old = MeterSpan("KAM-1", Register(FIRST, D(999000), "reading"), Register(MIDDLE, D(1240), "manual"), D(2240))
    new = MeterSpan("KAM-2", Register(MIDDLE, D(0), "manual"), Register(END, D(4000), "interpolated"), D(4000))
    letter = text(metering=Metering((old, new)))
    assert "KAM-1 01.01.2026 999.000 kWh 12.01.2026 1.240 kWh 2.240 kWh" in letter
    assert "um 1.000.000 kWh berichtigt" in letter
    assert "Verbrauch gesamt 6.240 kWh" in letter
    assert "zwischen zwei echten Ablesungen" in letter


@pytest.mark.parametrize(
    ("comparison", "reason"),
    [
        (Comparison(), "kein vollständiger Verbrauch aus dem gleichen Zeitraum des Vorjahres"),
        (Comparison(), "weniger als fünf Kunden"),
        (Comparison(year_before_kwh=D(1)), "Wetterdaten"),
        (Comparison(year_before_kwh=D(1), unadjusted_because="no_heating_days"), "Heiztage"),
        (replace(COMPARISON, unadjusted_months=(Month(2026, 1),)), "nicht bereinigt: Januar 2026"),
    ],
)
def test_a_comparison_that_cannot_be_given_says_why(comparison, reason):
    assert reason in text(comparison=comparison)


def test_a_month_without_any_heat_is_drawn():
    registers, zero = {FIRST: D(5), END: D(5)}, D(0)
    months = (MonthUse(Month(2025, 12), zero), MonthUse(Month(2026, 1), zero))
    comparison = Comparison(previous_month_kwh=zero, year_before_kwh=zero, average=Average(zero, "", 5), months=months)
    letter = text(metering=metering_of(registers), bill=priced(registers=registers)[2], comparison=comparison)
    assert "Januar 2026 0 kWh" in letter
    assert "% mehr" not in letter


def test_unknown_and_provisional_prices_and_a_revision_are_said_to_be_so():
    assert "stehen noch nicht fest" in text(bill=None)
    assert "Kosten (vorläufig)" in text(bill=replace(priced()[2], provisional=True))
    assert "Berichtigte Fassung 2" in text(revision=2)
