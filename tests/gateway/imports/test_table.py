"""Files as people save them, read through the table of readings."""

import io
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.imports import readings
from gateway.imports.cells.dates import read_day
from gateway.imports.cells.types import Style
from gateway.imports.files import delimited, opening, sheet
from gateway.imports.files.opening import open_sheets
from gateway.imports.headers import Column, place_columns
from gateway.imports.options import Options
from gateway.imports.report import ImportRefused, Report, Unreadable
from gateway.imports.run import KINDS
from gateway.imports.table import read_table
from tests.support.imports import workbook, zipped

JANUARY, FEBRUARY = datetime(2025, 12, 31, 23, tzinfo=UTC), datetime(2026, 2, 12, 23, tzinfo=UTC)
EXPECTED = [("01234567", JANUARY, Decimal(418240)), ("71234567", FEBRUARY, Decimal("4120.5"))]
CLEAN = "meter,date,energy_kwh\n01234567,2026-01-01,418240\n71234567,2026-02-13,4120.5\n"
GERMAN = "Zähler-Nr.;Ablesedatum;Zählerstand (MWh)\r\n1234567;01.01.2026;418,240\r\n71234567;13.2.26;4,1205\r\n"


def attempt(content, columns=readings.COLUMNS, **options):
    report, options = Report("f"), Options(**options)
    try:
        sheets = open_sheets("f", content.encode() if isinstance(content, str) else content, options)
        return read_table(sheets, columns, options, report), report
    except Unreadable as error:
        report.refuse(error)
        return [], report


def read(content, **options):
    records, report = attempt(content, **options)
    report.raise_faults()
    return [(record["meter"][1], readings.instant_of(record), record["energy_kwh"]) for record in records]


def fault(content, **options):
    (only,) = attempt(content, **options)[1].faults
    return only


def edited(book, part, edit):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    return zipped(files | {part: edit(files[part])})


SHEET = "xl/worksheets/sheet1.xml"
HEADER = ["Zählernummer", "Datum", "Stand in MWh"]
SAME = {
    "clean": CLEAN,
    **{name: GERMAN.encode(name) for name in ("utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "a stray Windows byte": GERMAN.encode().replace("Zählers".encode(), "Zählers".encode("cp1252")),
    "decomposed umlauts": GERMAN.replace("ä", "a\u0308"),
    "spelt-out umlauts in capitals": GERMAN.replace("ä", "ae").upper(),
    "tabs": GERMAN.replace(";", "\t"),
    "bars and old Mac lines": GERMAN.replace(";", "|").replace("\n", ""),
    "sep line": "sep=~\n" + GERMAN.replace(";", "~"),
    "titles and gaps": "Ablesung, Netz Süd;;\nStand:;13.02.2026;\n\n" + GERMAN.replace("\r\n", "\n;;\n  \n"),
    "sum": GERMAN + "Summe;;422,3605\n",
    "two files in one": GERMAN.replace("71234567", GERMAN.split("\r")[0] + "\n71234567"),
    "invisible signs": GERMAN.replace(";", "\u00a0;\u200b").replace("\r", "\0\r") + "\x1a",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "quotes and spaces": CLEAN.replace(",2026-01-01,418240", ', "2026-01-01" , "418,240.0"'),
    "Excel's text marks": CLEAN.replace("01234567", '="01234567"').replace("\n7", "\n'7"),
    "thousands points": "Zähler;Datum;Stand kWh\n1.234.567;01.01.2026;418.240\n71234567;13.02.2026;4.120,5\n",
    "thousands spaces": "meter;date;energy_kwh\n01234567;1 Jan 2026;418\u202f240\n71234567;13. Februar 2026;4'120.5\n",
    "slashes": CLEAN.replace("2026-01-01", "1/1/2026").replace("2026-02-13", "2/13/2026 12:00 AM"),
    "serials and exponents": CLEAN.replace("2026-01-01", "46023").replace("418240", "4.1824E+05"),
    "unit in cells": "meter;date;Stand\n01234567;20260101;418,24 MWh\n71234567;2026/02/13;4120,5 kWh\n",
    "unit column": "meter;date;Stand;Einheit\n01234567;2026-01-01;1505,664;GJ\n71234567;2026-02-13;4120,5;kWh\n",
    "unit row": GERMAN.replace(" (MWh)\r\n", "\n;;[MWh]\n"),
    "a column for each unit": "meter,date,energy_kwh,energy_mwh\n"
    "1234567,2026-01-01,,418.240\n71234567,2026-02-13,4120.5,\n",
    "times": "id;Datum;Uhrzeit;kWh\n1234567;31.12.2025;24:00;418240\n71234567;12.02.2026;23:00 UTC;4120,5\n",
    "a better column wins": "Seriennummer,meter,date,energy_kwh\n"
    "9,1234567,2026-01-01,418240\n9,71234567,2026-02-13,4120.5",
    "dashes and a total": CLEAN.replace("kwh\n", "kwh\n-,,-\n") + "Total,92089,422360.5",
    "more columns": "Nr.;Zähler;Zähler-Nr.;Datum;Ablesedatum;Zählerstand (m³);Zählerstand (alt) kWh;Zählerstand (kWh)\n"
    "1;MC 603;1234567;;01.01.2026;9;1;418240\n2;MC 603;71234567;;13.02.2026;9;1;4120,5",
    "zip": zipped({"__MACOSX/._a.csv": "x", "liesmich.txt": "Hallo", "a.csv": GERMAN}),
    "xlsx": workbook(["Ablesung"], [], HEADER, [1234567, date(2026, 1, 1), 418.24], [71234567, 46066, 0.1205 + 4.0]),
    "xlsx of text": workbook(HEADER, ["01234567 ", "01.01.2026", "418,240"], ["71234567", "2026-02-13", "4,1205"]),
    "xlsx from 1904": workbook(HEADER, [1234567, date(2026, 1, 1), 418.24], [71234567, 44604, 4.1205], date_1904=True),
    "xlsx with times": workbook([*HEADER, "Zeit"], [1234567, 46023, 418.24, time(0)], [71234567, 46065, 4.1205, 1]),
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_the_same_as_the_clean_file(name):
    assert read(SAME[name]) == EXPECTED


@pytest.mark.parametrize(
    ("table", "kwh"),
    [
        ("meter,date,energy_mwh\n1,2026-01-01,412.345", "412345"),
        ("meter\tdate\tenergy_mwh\n1\t2026-01-01\t412.345", "412345"),
        ("meter;date;energy_mwh\n1;2026-01-01;412,345", "412345"),
        ("Zähler\tDatum\tStand (MWh)\n1\t2026-01-01\t412,345", "412345"),
        ("meter;date;energy_kwh;volume_m3\n1;2026-01-01;4.120;7,5", "4120"),
        ("meter;date;energy_kwh;volume_m3\n1;2026-01-01;4.120;7.5", "4.12"),
        ("meter,date,energy_gj\n1,2026-01-01,3.6", "1000"),
        ("meter,date,energy_gj\n1,2026-01-01,1", "277.777778"),
        ("meter,date,energy_mwh\n1,2026-01-01,0.1234567891", "123.4567891"),
    ],
)
def test_marks_and_units_are_settled_exactly(table, kwh):
    assert read(table)[0][2] == Decimal(kwh)


@pytest.mark.parametrize(
    "table",
    [
        "Zähler;Datum;Stand (kWh)\n1;01.01.2026;4.120\n1;02.01.2026;980",
        "Zähler,Datum,Stand (kWh)\n1,2026-01-01,4.120",
        "meter;date;energy_kwh\n1;2026-01-01;4.120",
        "meter\tdate\tenergy_kwh\n1\t01.01.2026\t4.120",
        "meter;date;energy_kwh\n1;2026-01-01;4.120\n1;2026-01-02;5,5\n1;2026-01-03;5.5",
        workbook(["Zähler", "Datum", "Stand (kWh)"], [1, 46023, "4.120"], [1, 46024, 5000.5]),
    ],
)
def test_an_ambiguous_number_is_not_guessed(table):
    found = fault(table)
    assert (found.row, found.option) == (2, "decimal")
    assert found.cause == "4.120 could mean 4120 or 4.12. Name the decimal mark with --decimal."


@pytest.mark.parametrize(
    ("text", "year"), [("1.10.65", 1965), ("1.10.50", 1950), ("1.10.49", 2049), ("1 Okt 05", 2005)]
)
def test_a_year_of_two_digits_is_the_one_that_excel_shows(text, year):
    assert read_day(text, Style()) == date(year, 10, 1)


def test_a_quoted_comma_is_decimal_only_beside_german_dates():
    table = 'Zähler,Datum,Stand (kWh)\n1,{},"4,120"'
    assert fault(table.format("2026-01-01")).option == "decimal"
    assert read(table.format("01.01.2026"))[0][2] == Decimal("4.12")


def test_the_user_settles_what_the_file_cannot():
    table = "Zähler;Datum;Stand\n1;01/02/2026;4.120\n"
    faults = attempt(table)[1].faults
    assert [(each.row, each.column, each.option) for each in faults] == [
        (2, "Datum", "date_order"),
        (2, "Stand", "decimal"),
    ]
    assert fault(table, date_order="dmy", decimal="comma").option == "unit"
    assert read(table, date_order="mdy", decimal="point", unit="MWh") == [
        ("00000001", datetime(2026, 1, 1, 23, tzinfo=UTC), 4120)
    ]
    assert read(table + "1;13/02/2026;5,5", unit="kWh")[0][1:] == (datetime(2026, 1, 31, 23, tzinfo=UTC), 4120)
    assert "decimal comma" in fault(CLEAN, decimal="comma").cause


@pytest.mark.parametrize("encoding", ["cp850", "mac_roman"])
def test_another_code_page_is_not_taken_for_windows(encoding):
    assert fault(GERMAN.encode(encoding)).option == "encoding"
    assert read(GERMAN.encode(encoding), encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Шевченко", "cp1251"), ("Wałęsa Bułgar", "cp1250"), ("山田太郎さん", "cp932"), ("夜茄表イアエキ", "cp932")],
)
def test_another_script_is_not_taken_for_windows(text, encoding):
    table = f"{text}\n{CLEAN}".encode(encoding)
    assert fault(table).option == "encoding"
    assert read(table, encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        *((f"1,2026-01-01,{cell}", "not a number") for cell in ("NaN", "inf", "ca. 5", "1.2.3", "12 34", "1_000", "٣")),
        ("1,2026-01-01,412¹", "no unit"),
        ("1,2026-01-01,1E+400", "15 digits"),
        ("1,2026-01-01,-5", "too small"),
        ("1,2026-01-01,5 MWh", "its column is not"),
        ("1,2026-01-01,#NV", "error #NV"),
        ("1,2026-01-01,", "needed"),
        ("1,2026-01-01", "needed"),
        ("1,2026-01-01,412,345", "more cells"),
        ("1,2026-01-01,412,345,", "more cells"),
        ("1,30.02.2026,5", "not a date"),
        ("1,2026-01,5", "not a date"),
        ("1,0001-01-01,5", "not a date"),
        ("1,2026-01-01 25:00,5", "not a time"),
        ("1,2025-10-26 02:30,5", "clocks were changed"),
        ("1,2025-03-30 02:30,5", "clocks were changed"),
        ("7.12346E+07,2026-01-01,5", "rounded"),
        ("123456789,2026-01-01,5", "eight digits"),
        ('1,2026-01-01,"5\n2,2026-01-01,6\n', "quotation mark"),
    ],
)
def test_a_bad_cell_is_named_with_its_row(row, cause):
    found = fault(CLEAN + row)
    assert (found.row, cause in found.cause) == (4, True), found


def test_a_decimal_comma_does_not_slip_into_an_empty_column():
    assert "more cells" in fault("meter,date,energy_kwh,note\n1,2026-01-01,412,345,\n").cause


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Zähler;Datum;Verbrauch (kWh)", "energy_kwh"),
        ("Zähler;Datum;Stand (Gcal)", "no unit"),
        ("Zähler;Datum;Stand (kW)", "no unit"),
        ("Zähler;Datum;Stand (Vorjahr) kWh", "energy_kwh"),
        ("Nr.;Datum;Stand (kWh)", "meter"),
        ("Zähler;Datum;Ablesewert (kWh);Zählerstand (kWh)", "means the same"),
        ("1;01.01.2026;5", "No row is a header"),
    ],
)
def test_a_header_that_does_not_fit_is_named(header, cause):
    assert cause in fault(f"{header}\n1;01.01.2026;5").cause


@pytest.mark.parametrize("kind", KINDS)
def test_every_name_of_a_column_finds_it_and_no_other(kind):
    columns = KINDS[kind].columns
    for column in columns:
        for name in filter(None, (column.name, *column.names.split(", "))):
            assert [place.column.name for place in place_columns([name.upper()], columns)] == [column.name]


def test_rows_of_a_workbook_have_the_numbers_that_excel_shows():
    def fill(_, sheet):
        sheet.write_row("C5", HEADER)
        sheet.write_row("C7", [1, 46023])
        sheet.write_formula("E7", "=NA()", None, "#N/A")

    assert (
        str(fault(workbook(fill=fill)))
        == 'f, row 7, column "Stand in MWh": The cell holds the spreadsheet\'s error #N/A.'
    )


def test_of_several_sheets_one_must_be_named():
    def fill(book, _):
        book.add_worksheet("Notizen").write("A1", "nichts")
        other = book.add_worksheet("Februar")
        other.write_row("A1", HEADER)
        other.write_row("A2", [2, 46066, 7])

    book = workbook(HEADER, [1, 46023, 5], fill=fill)
    assert fault(book).option == fault(book, sheet="März").option == "sheet"
    assert read(book, sheet="februar") == [("00000002", FEBRUARY, 7000)]


def test_a_huge_sparse_sheet_is_refused_but_formatting_far_out_is_not():
    def with_rows(rows):
        return edited(workbook(HEADER), SHEET, lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>"))

    assert "limit" in fault(with_rows(b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')).cause
    assert read(with_rows(b'<row r="1048576"><c r="XFD1048576" s="0"/></row>')) == []
    unnamed = b"<row>" + b"<c><v>1</v></c>" * 1900 + b'</row><row r="1000000"><c><v>1</v></c></row>'
    assert "limit" in fault(with_rows(unnamed)).cause


def test_a_long_text_that_many_cells_share_is_refused():
    book = workbook(*[["long"] * 100] * 30)
    assert "limit" in fault(edited(book, "xl/sharedStrings.xml", lambda xml: xml.replace(b"long", b"x" * 10**5))).cause


def test_short_rows_under_a_wide_header_are_not_filled_up_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_SHEET_CELLS", 1000)
    rows = "1;1.1.26;5\n" * 20
    assert len(read(f"meter;date;energy_kwh{';x' * 100}\n{rows}")) == 20
    assert "limit of 1,000 cells" in fault(f"meter;date;energy_kwh{';x' * 100};Volumen\n{rows}").cause
    assert "limit of 1,000 cells" in fault(workbook(*[[1] * 100] * 11)).cause


def test_an_archive_is_refused_by_the_size_it_declares_and_held_to_it():
    archive = bytearray(zipped({"a.csv": CLEAN * 1000}))
    size = archive.rindex(b"PK\x01\x02") + 24
    for declared, cause in ((2**31, "limit of 256 MB"), (10, "damaged")):
        archive[size : size + 4] = declared.to_bytes(4, "little")
        assert cause in fault(bytes(archive)).cause


def test_size_rows_and_columns_have_limits(monkeypatch):
    assert "2,000 columns" in fault("a;" * 3000).cause
    monkeypatch.setattr(delimited, "MAX_ROWS", 10)
    assert "limit of 10 rows" in fault(CLEAN * 30).cause
    monkeypatch.setattr(opening, "MAX_FILE_BYTES", 10)
    assert "larger than the limit" in fault(CLEAN).cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (b'{"Code": 15}', "JSON"),
        (zipped({"content.xml": "x"}), "OpenDocument"),
        (zipped({"xl/workbook.xml": "x"}), "damaged"),
        (SAME["xlsx"][:900], "damaged"),
        (GERMAN.encode("utf-16")[:-1], "cut short"),
    ],
    ids=range(9),
)
def test_what_is_no_table_is_called_by_its_name(content, cause):
    assert cause in fault(content).cause


def test_text_is_kept_but_for_what_cannot_be_seen():
    records, _ = attempt(
        'name,x\n"  =1+1 <b>\n\x1b[31mZoë\0\u202e 👩\u200d🔬",1', [Column("name", "", required=True), Column("x", "")]
    )
    assert records[0]["name"] == "=1+1 <b> Zoë 👩\u200d🔬"


@settings(max_examples=150)
@given(st.sampled_from(list(SAME)), st.integers(0, 10**6), st.integers(0, 4), st.binary(max_size=4))
def test_damage_never_ends_in_a_traceback(name, place, dropped, put):
    data = SAME[name].encode() if isinstance(SAME[name], str) else SAME[name]
    place %= len(data)
    records, report = attempt(data[:place] + put + data[place + dropped :])
    assert records or report.faults or report.warnings


def test_registers_for_a_quote_need_no_meter(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text("date,energy_kwh\n2026-01-01,412.345\n2026-02-01,500\n")
    assert readings.read_registers(path) == {date(2026, 1, 1): Decimal("412.345"), date(2026, 2, 1): 500}
    path.write_text("date,energy_kwh\n2026-01-01,1\n2026-01-01,2\n2026-01-02 13:00,3\n")
    with pytest.raises(ImportRefused, match=r"(?s)2 faults.*row 3.*row 4"):
        readings.read_registers(path)
