import subprocess
from dataclasses import replace
from datetime import date
from decimal import Decimal as D

import pytest
import zxingcpp
from PIL import Image

from billing.documents import render_invoice, render_preview
from billing.documents.prices import derivation_blocks
from billing.information import Address, Estimate
from billing.information.metering import WaterSpan
from billing.invoice import Payment, Reference, cancellation
from billing.supplier import Network
from billing.tariff import Indices
from tests.support import needs
from tests.support.letters import (
    ACCOUNT,
    FIGURES,
    JANUARY,
    NETWORK,
    SUPPLIER,
    invoice,
    made_up_indices,
    metering_of,
    pages_of,
    priced,
    read_pdf,
    text_of,
    yearly_invoice,
)
from tests.support.tariffs import made_up_values

DUTIES = {
    "FFVAV 5 (1) 1": ["Tatsächliche Preise", "Tatsächlicher Verbrauch", "94,20 €/MWh 19 % 112,10 €/MWh"],
    "FFVAV 5 (1) 2a": [
        "Gesamtenergiemix",
        "Energieträger",
        "Erdgas 70 %",
        "Wärmegewinnungstechnologien",
        "Heizkessel 40 %",
    ],
    "FFVAV 5 (1) 2b": ["Treibhausgasemissionen", "182 g", "5.460 t"],
    "FFVAV 5 (1) 2c": ["Steuern, Abgaben und Zölle", "Energiesteuer: 0,55 ct/kWh", "34,32 €"],
    "FFVAV 5 (1) 3": ["Witterungsbereinigter Verbrauch", "Vorjahres 6.410 kWh"],
    "FFVAV 5 (1) 4": [
        "Kontaktinformationen",
        "Verbraucherorganisationen",
        "www.verbraucherzentrale-energieberatung.de",
    ],
    "FFVAV 5 (1) 5": ["Beschwerdeverfahren", "www.universalschlichtungsstelle.de", "vor dieser Stelle nicht teil"],
    "FFVAV 5 (1) 6": ["Durchschnittskunden derselben Nutzerkategorie", "Durchschnittskunde 6.890 kWh"],
    "FFVAV 5 (1) 7": ["Herkunftsnachweise entfallen, weil"],
    "FFVAV 5 (3)": ["Primärenergiefaktor des Fernwärmesystems 0,62", "erneuerbaren Energien 30 %"],
    "FFVAV 4 (2)": [
        "fernablesbare Messeinrichtungen",
        "24,00 €",
        "Vor-Ort-Ablesung",
        "spartenübergreifende Fernablesung",
    ],
    "CO2KostAufG 3": [
        "Brennstoffemissionen 1.566,9 kg",
        "Preisbestandteil der Kohlendioxidkosten, mit Umsatzsteuer 111,87 €",
        "Heizwertbezogener Emissionsfaktor 0,20088",
        "Energiegehalt des eingesetzten Brennstoffs (Heizwert) 7.800 kWh",
        "Erstattungsanspruch",
    ],
    "UStG 14 (4)": [
        "Stadtwerke Musterstadt GmbH Am Heizwerk 1 99999 Musterstadt",
        "Max Mustermann Lindenstraße 12 99999 Musterstadt",
        "USt-IdNr. DE123456789",
        "Rechnungsnummer RE-2026-000001 Rechnungsdatum 05.02.2026 Lieferzeitraum 01.01.2026 – 31.01.2026",
        "Umsatzsteuer 19 % auf 776,54 € 147,54 €",
    ],
    "MessEG 33 (3)": ["KAM-71234567 01.01.2026 412.000 kWh 01.02.2026 418.240 kWh"],
}


@pytest.fixture(scope="module")
def monthly():
    return text_of(render_invoice(invoice()))


@pytest.fixture(scope="module")
def yearly():
    return pages_of(render_invoice(yearly_invoice()))


def girocodes(pdf, tmp_path):
    (tmp_path / "invoice.pdf").write_bytes(pdf)
    command = [needs.program("pdftoppm"), "-r", "130", "-singlefile", "-gray", "invoice.pdf", "page"]
    subprocess.run(command, cwd=tmp_path, check=True)
    return [code.bytes.decode().split("\n") for code in zxingcpp.read_barcodes(Image.open(tmp_path / "page.pgm"))]


@pytest.mark.parametrize("duty", DUTIES)
def test_an_invoice_states_what_the_law_asks_under_its_own_term(monthly, duty):
    assert [words for words in DUTIES[duty] if words not in monthly] == []


def test_the_first_page_says_what_to_pay_by_when_and_why(yearly):
    for expected in (
        "Zu zahlen 771,23 €",
        "fällig am 23.01.2025",
        "108.000 kWh Wärme verbraucht",
        "Rechnungsbetrag 17.571,23 €",
        "Gezahlte Abschläge, darin 2.286,54 € Umsatzsteuer -16.800,00 €",
        "Ihr neuer Abschlag",
    ):
        assert expected in yearly[0]


def test_a_yearly_invoice_shows_its_split_its_instalments_and_its_clauses(yearly):
    text = " ".join(yearly)
    for expected in (
        "Zum 01.04.2024 und 01.07.2024 wurde der Verbrauch ohne Ablesung",
        "Summe 7 % 3.925,23 € 274,77 € 4.200,00 €",
        "893,21 € netto und -121,98 € Umsatzsteuer",
        "LP = LP0 × (0,29 × L/L0 + 0,71 × I/I0)",
        "Mittel Jan 22 – Aug 23 (20 Werte) 105,03 115,12",
        "Anteil des Brennstoffkostenfaktors an dieser Preisänderung: 100,00 %",
        "Nachfüllwasser",
    ):
        assert expected in text
    assert text.count("Arbeitspreis ab 01.01.2024") == 1
    assert "Gasbeschaffung" not in text


@pytest.mark.parametrize(("source", "printed"), [("", "Destatis"), ("frei erfunden", "frei erfunden")])
def test_a_derivation_names_the_source_of_the_values_that_it_used(source, printed):
    indices = Indices(replace(value, source=source) for value in made_up_values())
    _, _, bill = priced("erfurt", {date(2025, 7, 1): D(0), date(2025, 10, 1): D(1)}, 50, indices)
    assert f"Investitionsgüterindex; {printed}" in str(list(derivation_blocks(bill.derivations)))


def test_a_banking_app_reads_the_girocode_from_the_printed_page(tmp_path):
    supplier = SUPPLIER.model_copy(update={"name": "Dorfwärme Süd eG"})
    (code,) = girocodes(render_invoice(invoice(supplier=supplier)), tmp_path)
    assert code[:8] == ["BCD", "002", "1", "SCT", "BYLADEM1001", "Dorfwärme Süd eG", SUPPLIER.iban, "EUR924.08"]
    assert code[8:] == ["", "", "RE-2026-000001 Vertrag V-1001"]


def test_a_final_invoice_with_a_refund_asks_for_nothing(tmp_path):
    pdf = render_invoice(invoice(final=True, payments=(Payment(date(2026, 1, 5), D(1000), D(19)),)))
    first = pages_of(pdf)[0]
    assert "Schlussrechnung" in first
    assert "Ihr Guthaben 75,92 €" in first
    assert "Gutschrift" not in text_of(pdf)
    assert girocodes(pdf, tmp_path) == []


def test_a_cancellation_and_its_successor_name_the_invoice_and_the_reason():
    text = text_of(render_invoice(cancellation(invoice(), "RE-2", date(2026, 3, 2), "Falscher Stand", SUPPLIER)))
    assert "stornieren die Rechnung RE-2026-000001 vom 05.02.2026 in voller Höhe. Grund: Falscher Stand." in text
    assert "Umsatzsteuer 19 % auf -776,54 € -147,54 € Stornierter Rechnungsbetrag -924,08 €" in text
    successor = replace(invoice(), replaces=Reference("RE-1", date(2026, 2, 1)))
    assert "ersetzt die stornierte Rechnung RE-1 vom 01.02.2026" in pages_of(render_invoice(successor))[0]


def test_an_estimated_invoice_explains_the_estimate():
    estimate = Estimate(date(2026, 1, 1), date(2026, 1, 31), D(6240), "comparable")
    text = text_of(render_invoice(invoice(metering=replace(metering_of(JANUARY, "estimated"), estimates=(estimate,)))))
    assert "Tatsächlicher Verbrauch" not in text
    assert "nach unserer Schätzung 6.240 kWh" in text
    assert "Grundlage ist der Verbrauch vergleichbarer Kunden" in text


def test_an_estimate_between_two_real_registers_leaves_the_total_actual():
    estimate = Estimate(date(2026, 1, 1), date(2026, 1, 15), D(3000), "comparable")
    text = text_of(render_invoice(invoice(metering=replace(metering_of(JANUARY), estimates=(estimate,)))))
    assert "Tatsächlicher Verbrauch" in text
    assert "Zwischenstand geschätzt" in text


def test_what_varies_by_customer_and_supplier_is_printed():
    registers = {date(2025, 7, 1): D(0), date(2025, 10, 1): D(4120)}
    content = invoice(
        priced("erfurt", registers, 50, made_up_indices(), water_m3=D("1.5")),
        account=replace(
            ACCOUNT, billing_address=Address("Verwaltung", "Weg 2", "12345", "Stadt"), buyer_reference="04-1"
        ),
        network=NETWORK.model_copy(update={"guarantees_of_origin": "30 % aus Holz, Nachweis 4711."}),
        water=(WaterSpan("KAM-5", date(2025, 7, 1), D(10), date(2025, 10, 1), D("11.5"), D("1.5")),),
    )
    text = text_of(render_invoice(content))
    for expected in (
        "Leistungsempfänger: Max Mustermann, Lindenstraße 12, 99999 Musterstadt",
        "Ihre Referenz 04-1",
        "30 % aus Holz, Nachweis 4711.",
        "KAM-5 01.07.2025 10 m³ 01.10.2025 11,5 m³ 1,5 m³",
    ):
        assert expected in text


def test_the_mix_is_last_years_and_the_co2_statement_this_years():
    this_year = FIGURES | {"year": 2026, "renewable_percent": 99, "fuel_kwh_per_kwh": 1}
    network = Network(remote_meter_cost_eur=1, remote_reading_saving_eur=1, years=[FIGURES, this_year])
    text = text_of(render_invoice(invoice(network=network)))
    assert "Durchschnitt des Jahres 2025" in text
    assert "erneuerbaren Energien 30 %" in text
    assert "(Heizwert) 6.240 kWh" in text


def test_a_draft_cannot_pass_for_an_invoice(tmp_path):
    pdf = render_preview(invoice())
    assert "Dies ist keine Rechnung" in pages_of(pdf)[0]
    assert not read_pdf(pdf).attachments
    assert girocodes(pdf, tmp_path) == []
