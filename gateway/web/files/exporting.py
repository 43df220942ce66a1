"""Tables to download."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import TYPE_CHECKING, Literal

from fastapi import Response

from gateway.site import Site
from gateway.web.frame.answers import download

if TYPE_CHECKING:
    from gateway.exports import Export

Table = Literal["readings", "months", "meters", "invoices"]
Format = Literal["csv", "xlsx", "plain", "json"]
_INVOICE_COLUMNS = (
    *("number", "kind", "contract", "delivery_point", "customer", "first", "last", "issued_on", "due_on"),
    *("energy_kwh", "net_eur", "gross_eur", "due_eur", "state"),
)
_INVOICES_A_PAGE = 2000


def table_file(site: Site, table: Table, format_: Format, meter: str | None = None) -> Response:
    from gateway import exports

    match table:
        case "readings":
            export = exports.readings_table(site, meter)
        case "months":
            export = exports.months_table(site, meter)
        case "meters":
            export = exports.meters_table(site)
        case "invoices":
            export = exports.Export("invoices", _INVOICE_COLUMNS, _invoices(site))
    return _file(site, export, format_)


def keys_file(site: Site, actor: str, format_: Format) -> Response:
    from gateway.exports import meters_table

    return _file(site, meters_table(site, with_keys=True, actor=actor), format_)


def history_file(site: Site, contract_pks: Iterable[int], format_: Format) -> Response:
    from gateway.exports import history_table

    return _file(site, history_table(site, contract_pks), format_)


def _file(site: Site, export: "Export", format_: Format) -> Response:
    from gateway.exports import MEDIA_TYPES, SUFFIXES, render

    name = f"{export.name}_{site.clock.today()}{SUFFIXES[format_]}"
    return download(render(export, format_), name, MEDIA_TYPES[format_])


def _invoices(site: Site) -> Iterator[dict[str, object]]:
    """Newest first. One that is issued meanwhile shifts the pages, so a number is written only once."""
    from gateway.invoicing.listing import list_invoices

    seen: set[str] = set()
    for offset in count(step=_INVOICES_A_PAGE):
        with site.db.read() as session:
            page = list_invoices(session, limit=_INVOICES_A_PAGE, offset=offset)
        if not page:
            return
        yield from (
            {name: getattr(each, name) for name in _INVOICE_COLUMNS} for each in page if each.number not in seen
        )
        seen.update(each.number for each in page)
