import subprocess
import sys
from datetime import date
from decimal import Decimal

import pytest

from gateway.imports.indices import read_index_values
from gateway.imports.options import Options
from gateway.imports.report import ImportRefused
from gateway.store.indices import indices_revision, load_indices, stored_index_value
from gateway.store.tables.series import IndexVersion
from tests.support.imports import attempt, counts, refused, stored, take

HEADER = "series,period,value\n"
# Made-up figures, in the layout that GENESIS gives tables of many series.
ACROSS = """GENESIS-Tabelle: 61111-0006
Verbraucherpreisindex: Deutschland, Monate;;;;;;;
Verbraucherpreisindex (2020=100);;;;;;;
;;2024;;2025;;;
;;Dezember;;Januar;;Februar;
CC13-04;"Wohnung; Wasser";101,0;e;102,5;p;...;
CC13-77;Wärmepreisindex;171,8;e;-;;173,4;e
__________
© Statistisches Bundesamt (Destatis), 2025
"""
QUARTERS = """Table: 61261-0006
Construction price indices;;;
;;Maintenance;Change on previous year
;;2021=100;in (%)
2024;4th quarter;130.5;+3.1
2025;1st quarter;132.0;+3.0
__________
"""
PRICES = """Tabelle: 61241-0101
Erzeugerpreise für leichtes Heizöl;;;
;;Rheinschiene;Deutschland
;;Preis;Preis
;;EUR/hl;EUR/hl
2025;Januar;85,12;86,00
__________
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "index.csv").write_text(text)
        values = read_index_values(path, Options(**options))
        return {(value.series, value.period): (str(value.value), value.base) for value in values}

    return read


@pytest.mark.parametrize(
    ("name", "series", "base", "known"),
    [
        ("61111-0002_de.csv", "61111-0002", 2020, {"2023-01": "114.3", "2024-10": "120.2", "2024-11": None}),
        ("61111-0002_de.csv", "61111-0002", 2020, {"2021-06": "102.9"}),
        ("61111-0002_en_2021.csv", "61111-0002", 2015, {"2021-06": "109.1", "2021-08": None}),
        ("61111-0002_de_flat.zip", "61111-0002", 2020, {"2009-05": "87.0"}),
        (
            "61111-0006_en_flat.csv",
            "61111-0006/CC13-04",
            2020,
            {"2025-12": "118.2", "2026-05": "119.0", "2026-06": None},
        ),
        ("61241-0004_de_flat_excerpt.csv", "61241-0004/GP19-35", 2021, {"2025-02": "164.6", "2025-03": "160.0"}),
        ("61241-0004_de_flat_excerpt.csv", "61241-0004/GP19-38", 2021, {"2025-09": None}),
        ("61111-0021_flat_old.csv", "61111-0021/11", 2020, {"2024-01": "106.0", "2024-03": "106.7", "2024-04": None}),
    ],
)
def test_real_downloads_give_their_published_values(site, corpus, name, series, base, known):
    attempt(site, "indices", (corpus / "samples" / name).read_bytes(), name).raise_faults()
    with site.db.read() as session:
        rows = {row.period: (str(row.value), row.base) for row in load_indices(session).rows(series)}
    assert {period: rows.get(period) for period in known} == {
        period: value and (value, base) for period, value in known.items()
    }


def test_three_layouts_of_one_table_are_the_same_values_and_another_base_stands_beside_them(site, corpus):
    names = ("de.csv", "de_flat.csv", "de_flat.zip", "en_2021.csv")
    files = [corpus / "samples" / f"61111-0002_{name}" for name in names]
    reports = [attempt(site, "indices", file.read_bytes(), file.name) for file in files]
    assert list(map(counts, reports)) == [(406, 0, 0), (0, 0, 406), (0, 0, 406), (366, 0, 0)]
    assert "2015 = 100 and 2020 = 100" in refused(site, "indices", HEADER + "61111-0002,2024-11,119.9")[0].cause


def test_time_may_run_across_or_by_quarters(read):
    assert read(ACROSS) == {
        ("61111-0006/CC13-04", "2024-12"): ("101.0", 2020),
        ("61111-0006/CC13-04", "2025-01"): ("102.5", 2020),
        ("61111-0006/CC13-77", "2024-12"): ("171.8", 2020),
        ("61111-0006/CC13-77", "2025-02"): ("173.4", 2020),
    }
    assert read(PRICES.replace(";", "\t")) == read(PRICES)
    assert read(QUARTERS, series="i") == {("i", "2024-Q4"): ("130.5", 2021), ("i", "2025-Q1"): ("132.0", 2021)}
    assert read(PRICES, codes=("rheinschiene=oil",)) == {("oil", "2025-01"): ("85.12", None)}


def test_a_series_is_chosen_by_code_or_label_and_named(read):
    for options in ({"codes": ("cc13-77=heat",)}, {"codes": ("Wärmepreisindex",), "series": "heat"}):
        assert list(read(ACROSS, **options)) == [("heat", "2024-12"), ("heat", "2025-02")]
    for options in ({"series": "heat"}, {"codes": ("CC13-7",)}, {"codes": ("CC13-04=a", "CC13-77=a")}):
        with pytest.raises(ImportRefused, match="61111-0006/CC13-77"):
            read(ACROSS, **options)


def test_the_name_under_which_a_tariff_wants_a_series_is_pointed_out(site):
    assert any("--code 61111-0006/CC13-77=heat_price_index" in note for note in take(site, "indices", ACROSS).notes)


@pytest.mark.parametrize("text", [ACROSS[: ACROSS.index(",4;e")], ACROSS.replace("102,5", "02. Mai")])
def test_a_download_that_is_cut_short_or_spoilt_is_refused(read, text):
    with pytest.raises(ImportRefused, match=r"(?i)download"):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ACROSS.replace("Januar", "Janur"), "2025, .*Janur"),
        (ACROSS.replace(";2025;", ";2O25;"), "2O25"),
        (QUARTERS.replace("1st quarter", "1st qarter"), "1st qarter"),
        (QUARTERS.replace("2024;", "224;"), "224"),
    ],
)
def test_a_period_that_was_typed_over_is_refused(read, text, cause):
    with pytest.raises(ImportRefused, match=f"{cause}.* names no period"):
        read(text)


def test_a_years_figure_may_stand_among_its_quarters(read):
    values = read(QUARTERS.replace("2025;", ";Total;129.0;+3.0\n2025;"))
    assert values[("61261-0006/Total", "2024")] == ("129.0", 2021)
    assert values[("61261-0006", "2024-Q4")] == ("130.5", 2021)


def test_periods_are_read_as_people_write_them(read):
    spellings = {"01/2025": "2025-01", "Mrz 25": "2025-03", "Q2 2025": "2025-Q2", "2. Halbjahr 2025": "2025-H2"}
    spellings |= {"2025": "2025", "1.8.2025": "2025-08-01", "2025-4": "2025-04"}
    table = "Reihe;Zeitraum;Wert;Basisjahr\n" + "".join(f"i;{text};1,5;2021=100\n" for text in spellings)
    assert read(table) == {("i", period): ("1.5", 2021) for period in spellings.values()}


def test_a_revised_value_is_a_new_version_and_the_old_one_stays(any_site):
    take(
        any_site, "indices", "series,period,value,delivery,base\ni,2025-01,100.5,,2021\nf,2025-01-02,31.250,2026-Q1,\n"
    )
    with any_site.db.read() as session:
        (old,), revision = load_indices(session).rows("i"), indices_revision(session)
    assert counts(take(any_site, "indices", HEADER + "i,2025-01,100.7\n")) == (0, 1, 0)
    with any_site.db.read() as session:
        (new,) = load_indices(session).rows("i")
        assert (new.value, new.base, stored_index_value(session, old.ref)) == (Decimal("100.7"), 2021, old)
        assert indices_revision(session) > revision
    assert [(row.delivery, row.version) for row in stored(any_site, IndexVersion)] == [("", 1), ("2026-Q1", 1), ("", 2)]


def test_an_operator_extends_a_statutory_table(site):
    take(site, "indices", "series,period,value,until\nvat_heat,2027-01-01,7,2027-06-30\n")
    with site.db.read() as session:
        rates = [load_indices(session).in_force("vat_heat", date(2027, month, 1)).value for month in (6, 7)]
    assert rates == [7, 19]


def test_faulty_values_are_all_named(site):
    faults = refused(site, "indices", HEADER + "i,2025-13,1\ni,2025-01,1\ni,2025-01,2\nvat_heat,2027-01-01,0.19\n")
    assert [fault.row for fault in faults] == [2, 4, 5]


def test_reading_a_file_for_a_quote_needs_no_database():
    code = "import sys, gateway.imports.indices, gateway.imports.readings; sys.exit('sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
