import json

import pytest
from click.testing import CliRunner

from gateway.cli import main
from tests.support.invoicing import add_customer, add_settings, archived, enter_readings
from tests.support.letters import text_of


@pytest.fixture
def invoice(site, monkeypatch):
    monkeypatch.setattr("gateway.site.machine_clock", lambda _: site.clock)
    add_customer(add_settings(site))
    return lambda *arguments: CliRunner().invoke(main, ["invoice", *map(str, arguments), "--config", str(site.config)])


def rows(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_a_clerks_way_from_the_preview_to_a_correction(site, invoice, tmp_path):
    preview = invoice("run", "--until", "31.01.2026", "--dry-run", "--drafts", tmp_path / "drafts")
    assert "Would issue 1 invoice over 924.08 EUR" in preview.stderr
    assert "Entwurf" in text_of((tmp_path / "drafts" / "V-1_AS-1_2026-01-01.pdf").read_bytes())
    assert archived(site) == []
    assert [row["gross_eur"] for row in rows(invoice("run", "--until", "2026-01-31", "--json"))] == [924.08]
    assert "No invoice is due" in invoice("run", "--until", "2026-01-31").stderr
    assert "Entered by hand for 2026-01-31 23:00 UTC: 418240 kWh" in invoice("explain", "RE-2026-000001", "AP").stdout

    enter_readings(site, {"2026-02-01": 418000}, correct=True)
    assert "flagged: The consumption is now 6000 kWh" in invoice("list", "--flagged").stdout
    assert [row["kind"] for row in rows(invoice("correct", "--flagged", "--json"))] == ["cancellation", "invoice"]
    assert [row["state"] for row in rows(invoice("list", "--json"))] == ["cancelled", "issued", "issued"]
    assert [(row["ok"], row["gross_eur"]) for row in rows(invoice("verify", "--json"))] == [
        (True, 924.08),
        (True, -924.08),
        (True, 897.18),
    ]

    archived(site)[0].write_bytes(b"%PDF")
    failed = invoice("verify")
    assert failed.exit_code == 1
    assert "1 of 3 invoices failed: RE-2026-000002" in failed.stderr


def test_contracts_that_fail_are_named_by_cause_and_the_rest_are_billed(site, invoice):
    for number in (2, 3):
        add_customer(site, number, {"2025-10-01": 0, "2026-01-01": 900}, tariff="erfurt", start="2025-10-01")
    result = invoice("run", "--until", "2026-01-31")
    assert result.exit_code == 1
    assert result.stdout.startswith("RE-2026-000001  V-1")
    assert "V-2 (2025-10-01 to 2025-12-31), V-3 (2025-10-01 to 2025-12-31): The series" in result.stderr


def test_a_wrong_call_exits_with_2_and_a_refusal_with_1(invoice):
    statuses = {
        ("run",): 2,
        ("run", "--until", "2026-02-30"): 2,
        ("run", "--until", "2026-01-31", "--drafts", "x"): 2,
        ("correct",): 2,
        ("run", "--until", "2026-01-31", "--contract", "V-9"): 1,
        ("run", "--until", "0001-01-01"): 0,
        ("verify", "RE-1"): 1,
        ("verify", ""): 1,
        ("verify",): 0,
    }
    for arguments, status in statuses.items():
        result = invoice(*arguments)
        assert (result.exit_code, type(result.exception)) == (status, SystemExit if status else type(None)), arguments
