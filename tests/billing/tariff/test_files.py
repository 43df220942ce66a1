import codecs
import contextlib
import tomllib
from decimal import Decimal

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from billing import BillingError, Indices, PriceBook, TariffError, check_tariff, parse_tariff, shipped_tariffs
from billing.tariff.read_prices import PRICE_KEYS, SYMBOL_KEYS
from tests.support.manual import DOCS, examples
from tests.support.tariffs import TODAY, bill_of, book_of, day, price_on, values

AP = '[prices.AP]\nunit = "ct/kWh"\n'
LP = '[prices.LP]\nunit = "EUR/kW/a"\n'
G = '[symbols.G]\nseries = "gas"\nyear = -1\nbase = 100\n'
CLAUSE = f'{G}{AP}changes = ["01-01"]\nround = 2\n'
SAVED = 'name = "Fernwärme €"\n[prices.AP]\nunit = "ct/kWh"\nformula = "4,5 × (3 – 1)"\n'


def faults_of(text):
    return [str(fault) for fault in check_tariff(f'name = "T"\n{text}', "t.toml")]


@pytest.mark.parametrize(
    "content",
    [
        SAVED.encode("utf-8-sig"),
        SAVED.encode("utf-16"),
        codecs.BOM_UTF16_BE + SAVED.encode("utf-16-be"),
        SAVED.encode("utf-16-le"),
        SAVED.encode("cp1252"),
        SAVED.replace("\n", "\r\n").encode(),
        SAVED.replace("\n", "\r").encode(),
        SAVED.replace(" = ", "\u00a0=\u00a0").replace("–", "−").encode(),
        "\ufeff" + SAVED,
    ],
)
def test_a_file_as_editors_save_it_gives_the_same_tariff(content):
    tariff = parse_tariff(content, "C:\\Tarife\\mein.toml.txt")
    assert (tariff.name, tariff.title) == ("mein", "Fernwärme €")
    assert price_on(PriceBook(tariff, Indices(), TODAY), "2025-01-01", "AP").price == 9


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (f"{AP}price = 8,19", "line 4: `price = 8,19` is not TOML. It has a decimal comma."),
        (f"{AP}name = „Arbeitspreis“", "typographic quotes"),
        (f"{AP}formula = 2 * G", "Put text and formulas in quotes"),
        (f"valid_from = 01.10.2025\n{AP}price = 1", "Write a date as 2026-01-31"),
        (f"{AP}price = –1", "dash in place of a minus"),
        (f"{AP}price = 1\nprice = 2", "Cannot overwrite a value"),
        (f"{AP}price = 1\nrond = 2", 'prices.AP.rond: Unknown key. Did you mean "round"?'),
        (f'biled = "yearly"\n{AP}price = 1', 'biled: Unknown key. Did you mean "billed"?'),
        (f"{AP}price = 1\nvalid_from = 2025-01-01", "belongs at the top of the file"),
        (f'billed = "quaterly"\n{AP}price = 1', 'Did you mean "quarterly"?'),
        (f"{AP}price = nan", "prices.AP.price: NaN is not a number"),
        (f"{AP}price = 1e400", "15 digits"),
        (f"{AP}price = {'9' * 5000}", "far too large"),
        (f'{AP}price = "1,234"', "Write 1234 or 1.234"),
        (f"{AP}price = {'[' * 2000}{']' * 2000}", "nested too deeply"),
        ("#" * 300_000, "256 kB at most"),
        ("\0", "not a text file"),
        ("", "prices: A tariff needs at least one price"),
        (AP, "prices.AP: It needs a price, a formula or bands"),
        ('[prices.AP]\nunit = "EUR/kW"\nprice = 1', '"EUR/kW" is not a unit'),
        ('[prices.AP]\nunit = "EUR/m2/a"\nprice = 1', "prices.AP.quantity: Name the term"),
        (f'{AP}formula = "2"\nformula_unit = "EUR/a"', "EUR/a cannot be turned into ct/kWh"),
        (f'{CLAUSE}formula = "2 * g"', 'prices.AP.formula: Unknown symbol g. Did you mean "G"?'),
        (f'{CLAUSE}formula = "AP0 * G/G0"', "Unknown symbol AP0. Give AP a base."),
        (f'{CLAUSE}formula = "open(G)"', "prices.AP.formula: There is no function open"),
        (f'{CLAUSE}formula = "AP * G"', "cycle: AP → AP. For its last value, write previous(AP)"),
        (f'[symbols]\nA = {{ formula = "B" }}\nB = {{ formula = "A" }}\n{AP}formula = "A"', "These form a cycle"),
        (f'{G}{AP}formula = "G"', "prices.AP.changes: Say on which days the price changes"),
        (f'{CLAUSE}formula = "previous(AP) * G/previous(G)"', "first_change: A chained clause needs"),
        (f'{CLAUSE}formula = "G"\nprice = 3', "The printed price is never used"),
        (f'{CLAUSE}formula = "G"\nfirst_change = 2025-01-01', "Give the price that holds before it"),
        (f'{G}{AP}price = 1\nfactor = "G"', "not on index values or prices"),
        (f'[symbols.G]\nseries = "gas"\n{AP}price = 1', "Say which of its values count"),
        (f"{G}mean_of_months = [-4, -2]\n{AP}price = 1", "It cannot stand beside year"),
        (f"{G}month_weights = [1, 2]\n{AP}price = 1", "This needs 12 numbers"),
        (f'{G}periods = [{{ from = 2025-01-01, series = "new" }}]\n{AP}price = 1', "This would mix two bases"),
        (f"[symbols]\nAP = 1\n{AP}price = 1", "prices.AP: This name is already taken"),
        (f'{AP}price = 1\nchanges = ["02-29"]', "not a day of every year"),
        (f'{AP}price = 1\nchanges = ["01.07"]', 'like "07-01" or "01.07."'),
        (f'{AP}price = 1\nchanges = ["01-01", "01-07"]', '"01-07" is 7 January, as the month comes first'),
        (f"{LP}zones = [{{ up_to = 20.000, price = 2 }}, {{ price = 1 }}]", "Write 20000 or 20."),
        (f'{LP}bands = [{{ below = "1.500", price = 2 }}, {{ price = 1 }}]', "Write 1500 or 1.5."),
        (f'{LP}bands = [{{ is = "1,5", price = 2 }}]', "Write a number without quotes"),
        (f"{AP}preis = 1", 'Did you mean "price"?'),
        (f"{AP}per_meter = ja", "Write true or false"),
        ("[prices.Wärme]", "without umlauts"),
        (f'{CLAUSE}formula = "G/GO"', 'Did you mean "G0", with a zero?'),
        (f'{CLAUSE}formula = "G/Galt"', "write previous(G)"),
        (f'{CLAUSE}formula = "9,50 ct/kWh * G/G0"', "Leave units out"),
        (f'{CLAUSE}formula = "0,4xG"', "an x between spaces"),
        (
            f"{LP}bands = [{{ up_to = 50, price = 1 }}, {{ from = 51, price = 2 }}]",
            "bands[2].from: It leaves a gap between 50 and 51",
        ),
        (
            f"{LP}bands = [{{ up_to = 50, price = 1 }}, {{ above = 40, price = 2 }}]",
            "overlaps the row before it from 40 to 50",
        ),
        (f"{LP}bands = [{{ up_to = 50, price = 1 }}, {{ from = 50, price = 2 }}]", "overlaps at exactly 50"),
        (f"{LP}zones = [{{ up_to = 50, price = 1 }}, {{ up_to = 50, price = 2 }}]", "Limits must rise"),
        (f"{LP}bands = [{{ price = 1 }}, {{ price = 2 }}]", "which has no upper limit"),
        (f"{AP}bands = [{{ price = 1 }}]", "prices.AP.by: Say what chooses the band"),
        (f"{AP}zones = [{{ price = 1 }}]", 'need by = "yearly_kwh"'),
        (f'{AP}seasons = [{{ from = "01-01", until = "11-30", price = 1 }}]', "They leave a gap from 12-01"),
        (f'[terms.DN]\nchoices = ["a", "b"]\n{AP}by = "DN"\nbands = [{{ is = "a", price = 1 }}]', 'none has is = "b"'),
        (
            f"{AP}periods = [{{ until = 2025-01-30, price = 1 }}, {{ from = 2025-02-01, price = 2 }}]",
            "gap from 2025-01-31 to 2025-01-31",
        ),
        (
            f"{AP}periods = [{{ until = 2025-02-01, price = 1 }}, {{ from = 2025-02-01, price = 2 }}]",
            "periods[2].from: It overlaps",
        ),
        (f"{AP}price = 1\nfrom = 2025-02-01\nuntil = 2025-01-01", "until: It lies before 2025-02-01"),
        (f"{AP}price = 1\nannounced = [{{ from = 2025-01-01, price = [1, 2] }}]", "Give 1, one for each figure"),
        (f"{AP}price = 1\n[fees.x]\namount = 1", "fees.x.vat: This key is required"),
        (f'{CLAUSE}formula = "8 * (0.3 + 0.6 * G/G0)"', "gives 7.2, not its base price 8"),
        (f'{CLAUSE}base = 8\nformula = "AP0 * (0.3 + 0.7 * G/10)"', "gives 58.4, not its base price 8"),
        (f'{CLAUSE}base = 65\nformula = "(AP0 - 9.71) * G/G0 + 9.17"', "gives 64.46, not its base price 65"),
        (
            f'{CLAUSE}price = 8\nfirst_change = 2025-01-01\nformula = "previous(AP) * (0.5 + 0.4 * G/previous(G))"',
            "gives 7.2",
        ),
    ],
    ids=lambda text: text[-40:].replace("\0", ""),
)
def test_a_fault_is_named_with_its_file_key_and_cause(text, fault):
    found = faults_of(text)
    assert any(fault in each and each.startswith("t.toml") for each in found), found


@pytest.mark.parametrize(
    "clause",
    [
        'base = 8\nformula = "AP0 * (0.3 + 0.7 * G/G0) + 1.50"',
        'base = 8\nformula = "min(AP0 * G/G0, 7.12)"',
        'formula = "8 * (0.3333 + 0.3333 * G/G0 + 0.3333 * G/G0)"',
        'formula = "0.5 * (G + 3)"',
        'formula = "8 * (0.3 + 0.6 * G/G0)"\ncheck_base = false',
    ],
)
def test_sound_clauses_are_not_reported(clause):
    assert faults_of(CLAUSE + clause) == []


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("erfurt", "0.6 * G/G0", "0.5 * G/G0"),
        ("bautzen", "0.19 * CO2", "0.91 * CO2"),
        ("eberswalde", "+ 0.54", "+ 0.45"),
    ],
)
def test_a_mistyped_weight_in_a_real_clause_is_found(name, right, wrong):
    (fault,) = check_tariff(shipped_tariffs()[name].text.replace(right, wrong), name)
    assert "not its base price" in fault.cause


def test_a_stray_byte_does_not_garble_a_utf_8_file_in_silence():
    (fault,) = check_tariff(SAVED.encode() + b"# \xe4\n", "t.toml")
    assert (fault.key, "UTF-8" in fault.cause) == ("line 5", True)


def test_all_faults_come_at_once():
    with pytest.raises(TariffError) as raised:
        parse_tariff(f'nmae = "T"\n{AP}formula = "X"\n{LP}price = "viel"', "t.toml")
    assert [fault.key for fault in raised.value.faults] == ["nmae", "name", "prices.LP.price", "prices.AP.formula"]


@pytest.mark.parametrize(
    "text",
    [
        f"{LP}bands = [{{ to = 50, price = 1 }}, {{ above = 50, price = 2 }}]",
        f"{LP}bands = [{{ up_to = 1.000, price = 1 }}, {{ above = 1000, price = 2 }}]",
        f'{LP}zones = [{{ up_to = 50, base = 2 }}, {{ base = 1 }}]\nformula = "LP = LP0"',
    ],
)
def test_one_slip_in_a_table_is_one_fault(text):
    assert len(faults_of(text)) == 1


def test_days_and_formulas_can_be_copied_as_a_german_sheet_prints_them():
    formula = "8 ∗ {0,5 + 0,5 ∙ \U0001d43a/\U0001d43a₀}"
    text = (
        f'{G}{AP}changes = ["1.7.", "07.01."]\nformula = "{formula}"\nseason = {{ from = "01.10.", until = "29.02." }}'
    )
    price = price_on(book_of(text, values("gas", {"2024": 150})), "2025-10-01", "AP")
    assert (price.since, price.formula, price.price) == (day("2025-10-01"), "8 × (0.5 + 0.5 × G/G0)", 10)
    assert price.label == "01.10. bis Ende Februar"
    assert book_of(text).tariff.components["AP"].rules[0].changes == ((1, 7), (7, 1))


def test_symbols_may_rest_on_each_other_only_so_deep():
    symbols = "\n".join(f'S{n}x = {{ formula = "S{n + 1}x" }}' for n in range(30))
    assert "more than 10 deep" in faults_of(f'[symbols]\n{symbols}\nS30x = 1\n{AP}formula = "S0x"')[0]


def test_a_long_chain_is_worked_out_and_an_endless_one_refused():
    text = f'{AP}price = 1\nfirst_change = 2000-01-01\nchanges = "monthly"\nformula = "previous(AP) + 1"\nround = 0'
    assert price_on(book_of(text), "2039-12-01", "AP").price == 481
    with pytest.raises(BillingError, match="more than 600 changes"):
        price_on(book_of(text), "2100-01-01", "AP")


def test_a_formula_that_fails_on_a_day_names_file_key_and_day():
    book = book_of(f'{AP}formula = "1 / (year - 2025)"')
    assert price_on(book, "2026-03-01", "AP").price == 1
    with pytest.raises(BillingError, match=r"test.toml, prices.AP.formula, on 2025-01-01: The formula divides by zero"):
        book.prices(day("2025-03-01"))


def test_the_manual_names_every_key():
    manual = (DOCS / "tariffs.md").read_text(encoding="utf-8")
    assert [key for key in (*PRICE_KEYS, *SYMBOL_KEYS) if f"`{key}`" not in manual and f"`{key} =" not in manual] == []


RECIPES = [each.text for each in examples("tariffs.md") if each.language == "toml" and not each.file]
ODD_VALUES = (0, -1, 1.5, True, "", "AP", "capacity", "previous(AP)", "01-01", "delivery", day("2025-06-15"))


def tables_in(value):
    if isinstance(value, dict):
        yield value
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from tables_in(part)


@settings(max_examples=100)
@given(st.data())
def test_a_garbled_file_gives_a_result_or_a_message_and_never_a_crash(data):
    content = {"name": "T", **tomllib.loads(data.draw(st.sampled_from(RECIPES)))}
    table = data.draw(st.sampled_from(list(tables_in(content))))
    key = data.draw(st.sampled_from([*table, *table, *table, *PRICE_KEYS, *SYMBOL_KEYS]))
    table[key] = data.draw(st.sampled_from([None, [], [{}], {}, [1, 2], *ODD_VALUES]))
    text = tomlkit.dumps(without_none(content))
    faults = check_tariff(text, "t.toml")
    assert all(fault.cause for fault in faults)
    with contextlib.suppress(BillingError):
        book = PriceBook(parse_tariff(text, "t.toml"), Indices(), TODAY)
        book.missing(day("2027-03-01"))
        bill_of(book, "2025-01-01", "2025-12-31", kwh=9, terms=dict.fromkeys(book.tariff.terms, Decimal(1)))
        book.mixed_prices(day("2025-07-01"))


def without_none(content):
    for table in tables_in(content):
        for key in [key for key, value in table.items() if value is None]:
            del table[key]
    return content
