"""Programs and data of every earlier release still work. Never remove a line or a backup from this folder."""

from decimal import Decimal

import pytest

from gateway.invoicing.verify import verify_invoice
from gateway.jobs.archive import read_document
from gateway.store.schema import known_revisions
from gateway.store.tables.months import Document
from gateway.store.tables.readings import StoredReading
from gateway.upkeep.restore import restore
from gateway.web.access.users import check_password
from tests.support.invoicing import bill, stored_invoices
from tests.support.promises import KEPT, NAMES, PASSWORD, public_names
from tests.support.sites import open_site
from tests.support.stores import rows


def test_no_public_name_has_gone():
    assert set(NAMES.read_text().splitlines()) - public_names() == set()


@pytest.mark.parametrize("revision", known_revisions())
def test_a_backup_of_each_format_opens_whole(revision, tmp_path):
    restore(KEPT / f"format-{revision}.tar.gz", config := tmp_path / "heatledger.toml")
    with open_site(config) as site:
        assert check_password(site, "office", PASSWORD)
        assert [reading.energy_kwh for reading in rows(site, StoredReading)] == [412_080, 418_320]
        assert [read_document(site, each)[:5] for each in rows(site, Document)] == [b"%PDF-"] * 2
        [invoice] = stored_invoices(site)
        assert invoice.gross_eur == Decimal("924.08")
        assert verify_invoice(site, invoice.number).problems == []
        assert bill(site) == []
