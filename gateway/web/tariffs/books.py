"""Price books for pages. The index values are loaded again only when one has changed."""

from billing.tariff import Indices, PriceBook
from gateway.site import Site
from gateway.store.indices import indices_revision, load_indices
from gateway.store.tariffs import load_tariff
from gateway.web.office.memory import remembered


def current_indices(site: Site) -> Indices:
    with site.db.read() as session:
        return remembered(site, "indices", indices_revision(session), lambda: load_indices(session))


def price_book(site: Site, tariff: str) -> PriceBook:
    """A new one for each request, as a book is not made for several threads."""
    return PriceBook(load_tariff(site, tariff), current_indices(site), site.clock.today())


def state_of(book: PriceBook) -> tuple[object, ...]:
    """All that a book's answers depend on."""
    return book.tariff.text, book.indices, book.today
