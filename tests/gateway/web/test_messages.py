"""German for what the layers below the dashboard say."""

import re

import pytest
from pydantic_core import core_schema

from billing.supplier import MissingSettings, Network, NetworkYear, Supplier, lacking_for_invoice
from gateway.settings import SettingsError, parse_settings
from gateway.web.frame.forms import causes
from gateway.web.frame.texts import WEB, message, read_catalogues
from tests.support.imports import contracts
from tests.support.messages import english_words, lacking, lacks_german, messages_in
from tests.support.web import text_of
from tests.support.web_texts import places


def test_every_message_in_the_source_has_its_german():
    """`python -m tests.support.messages` prints what to add."""
    assert lacking() == {}


def test_a_new_message_is_found_in_each_of_its_forms():
    source = """
def check(name, late):
    "Not a message at all."
    log.warning("Nor is this one")
    hint = " Try it later." if late else ""
    faults.append(f"The tariff {name} ends on {late}.{hint}")
    raise Error(f"There is no tariff {name} or anything like it.")
"""
    assert {text: lacks_german(text) for _, text in messages_in(source)} == {
        "The tariff 7 ends on 7.": False,
        "The tariff 7 ends on 7. Try it later.": True,
        "There is no tariff 7 or anything like it.": True,
    }


def test_every_known_message_still_has_its_words_in_some_module():
    modules = [path for room in ("billing", "drivers", "gateway") for path in (WEB.parents[1] / room).rglob("*.py")]
    vocabularies = [set(re.findall("[a-z]{4,}", path.read_text("utf-8").lower())) for path in modules]
    ours = (patterns for path, patterns in read_catalogues("messages.toml").items() if path.parent.name != "frame")
    for patterns in ours:
        for pattern, wording in patterns.items():
            words = set(re.findall("[a-z]{4,}", re.sub(r"\{\w+\}", " ", pattern).lower()))
            assert any(words <= vocabulary for vocabulary in vocabularies), pattern
            assert places(wording) <= places(pattern), pattern


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("It may be used until 2026-12-31.", "Er darf bis 31.12.2026 verwendet werden."),
        (
            "Cannot connect to socket://a:1: connection refused.",
            "Keine Verbindung zu socket://a:1: Verbindung abgelehnt.",
        ),
        ("the shares add up to 90.5 %, not 100 %.", "Die Anteile ergeben 90,5 %, nicht 100 %."),
        ("power_low, error_flags_0x01", "Batterie schwach, Fehlerbits 0x01"),
        ("received: 7, bad crc: 1", "empfangen: 7, Prüfsumme falsch: 1"),
        (
            "The tariff Dorf has no price for 2027-01-01: it ends on 2026-12-31. "
            "Load its successor with `heatledger tariff add`.",
            "Der Tarif Dorf hat für den 01.01.2027 keinen Preis: Er endet am 31.12.2026. "
            "Laden Sie seinen Nachfolger unter „Tarife“ hoch.",
        ),
        (
            "The tariff Dorf has no AP for 2020-01-01: its figures begin on 2021-01-01. "
            "Add a period under [prices.AP] and load the file with `heatledger tariff add`.",
            "Der Tarif Dorf hat für den 01.01.2020 keinen Preis AP: Seine Angaben beginnen am 01.01.2021. "
            "Ergänzen Sie einen Zeitraum unter [prices.AP], und laden Sie die Datei unter „Tarife“ hoch.",
        ),
        (
            "The series wood has no value in force on 2026-01-01. The last one ended on 2025-12-31. "
            "Add it with `heatledger import indices`.",
            "Die Reihe wood hat keinen Wert, der am 01.01.2026 gilt. Der letzte endete am 31.12.2025. "
            "Tragen Sie ihn unter „Tarife“, „Indexwerte“ ein.",
        ),
        (
            "The tariff Dorf ends on 2026-12-31. Load its successor with `heatledger tariff add`.",
            "Der Tarif Dorf endet am 31.12.2026. Laden Sie seinen Nachfolger unter „Tarife“ hoch.",
        ),
        ("Something new. See `heatledger clock`.", "Something new. Siehe „Einstellungen“, „Uhr“."),
        (
            "The series power (delivery 2026) is not complete for 2025-03: its daily values break off on 2025-03-14.",
            "Die Reihe power (Lieferung 2026) ist für 2025-03 unvollständig: Ihre Tageswerte brechen am 14.03.2025 ab.",
        ),
        (
            'The tariff St. Anna 1.5 has no term "error". Known here: date, power.',
            'Der Tarif St. Anna 1.5 kennt keine Vertragsgröße "error". Bekannt ist hier: date, power.',
        ),
        (
            "Telegram of 2026-02-01 00:10:05 UTC: 41824.5 m3 in its history for 2026-01-31",
            "Telegramm vom 01.02.2026, 00:10:05 UTC: 41.824,5 m³ in seinem Speicher zum 31.01.2026",
        ),
        ("Price: 7.00 EUR/month, from 7.000 × L0/1200", "Preis: 7,00 €/Monat, aus 7,000 × L0/1.200"),
        ('"" is not possible here.', '"" ist hier nicht möglich.'),
        ("1,200 faults, so nothing was taken.", "1.200 Fehler; darum wurde nichts übernommen."),
        ("This could be 007 or 07.", "Gemeint sein könnte 007 oder 07."),
        ("This meter has no held value for 2026-03.", "Dieser Zähler hat für März 2026 keinen angehaltenen Wert."),
        ("a: b. " * 300, "a: b. " * 300),
        ("Malformed: truncated", "Fehlerhaft aufgebaut: truncated"),
        ("Something {new}, error", "Something {new}, error"),
    ],
)
def test_messages_from_the_service_become_german_where_they_are_known(speak, english, expected):
    assert message(english) == english
    speak("de")
    assert message(english) == expected


def test_every_complaint_of_pydantic_about_a_form_is_german(speak):
    speak("de")
    limits = dict.fromkeys(("min_length", "max_length", "gt", "ge", "lt", "le", "decimal_places"), 1)
    for kind in set(core_schema.ErrorType.__args__) - {"value_error"}:
        error = {"type": kind, "loc": ("a",), "msg": "Input should be", "ctx": {**limits, "expected": "'1' or '2'"}}
        assert english_words(causes([error])["a"]) == set(), kind


def test_faulty_and_lacking_settings_are_told_in_german(speak, tmp_path):
    text = '[mail]\nport = 0\nsecurity = "x"\nhots = 1\n[[bus]]\nbaud = "x"\n[supplier]\ncolour = "x"\nname = 1\n'
    with pytest.raises(SettingsError) as refused:
        parse_settings(text, tmp_path / "heatledger.toml")
    speak("de")
    told = [message(line).partition(": ")[2] for line in str(refused.value).splitlines()]
    assert (len(told), english_words(" ".join(told)) - {"host", "starttls", "tls", "none"}) == (7, set())
    for network in (Network(), Network(years=[NetworkYear(year=2025)])):
        german = message(str(MissingSettings("An invoice", lacking_for_invoice(Supplier(), network))))
        assert (english_words(german), re.findall(r"\w[._]\w", german)) == (set(), [])


PRICE = 'name = "Dorf"\n[prices.AP]\nunit = "EUR/MWh"\n'


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (
            f"{PRICE}price = 85,79",
            ["Zeile 4", "`price = 85,79` ist kein gültiges TOML. Die Zeile hat ein Dezimalkomma."],
        ),
        (f"{PRICE}[prices.AP]", ["Zeile 4", "steht zweimal in der Datei."]),
        (f"{PRICE}preis = 1", ["prices.AP.preis", 'Unbekannter Schlüssel. Meinten Sie "price"?']),
        (f'{PRICE}formula = "2 * (3 + 4"', ["Die Formel endet, wo eine schließende Klammer folgen müsste."]),
        (f'{PRICE}formula = "2 * power"', ["Unbekanntes Symbol power."]),
        (
            PRICE + "periods = [{ until = 2025-12-31, price = 1 }, { from = 2026-02-01, price = 2 }]",
            ["Vom 01.01.2026 bis 31.01.2026 bleibt eine Lücke."],
        ),
        ("\0\0\0a", ["Speichern Sie den Tarif als reinen Text in UTF-8."]),
    ],
)
def test_a_bad_tariff_file_is_refused_in_german(web, content, told):
    page = text_of(web.user("clerk", "de").submit("/tariffs", files={"file": ("dorf.toml", content.encode())}))
    assert [text for text in told if text not in page] == []


@pytest.mark.parametrize(
    ("kind", "content", "told"),
    [
        (
            "contracts",
            contracts({"tariff": "eisenah", "postcode": "no", "start": "31.02.2026", "meter": "7.1E+07"}),
            ['Es gibt keinen Tarif "eisenah". Meinten Sie "eisenach"?', '"no" ist keine deutsche', "ist kein Datum"],
        ),
        ("meters", "Zähler;Primäradresse\n1;300\n", ["Erwartet wird eine Primäradresse von 0 bis 250."]),
        ("meters", "Zähler;fernablesbar\n1;maybe\n", ['"maybe" passt nicht. Erwartet wird Ja oder Nein']),
        ("readings", "%PDF-1.7", ["Das ist ein PDF. Speichern Sie die Tabelle als .xlsx oder CSV."]),
    ],
)
def test_a_bad_import_is_refused_in_german(web, kind, content, told):
    page = text_of(web.user("clerk", "de").submit(f"/import?kind={kind}", files={"file": ("a.csv", content.encode())}))
    assert [text for text in told if text not in page] == []
