"""The window and the references of a letter to a customer."""

from babel import Locale

from billing.documents import german
from billing.documents.text import shortened
from billing.information.account import Account, Address

_LONGEST_LINE = 200  # what still fits the window in legible type


def window(account: Account) -> tuple[str, ...]:
    address = account.billing_address or account.customer
    care_of = (f"c/o {address.name}",) if address.name != account.customer.name else ()
    lines = (account.customer.name, *care_of, address.street, f"{address.postcode} {address.city}", _abroad(address))
    return tuple(shortened(line, _LONGEST_LINE) for line in lines if line.strip())


def _abroad(address: Address) -> str:
    if address.country == "DE":
        return ""
    return str(Locale("de").territories.get(address.country, address.country)).upper()


def one_line(address: Address) -> str:
    return ", ".join(
        filter(None, (address.name, address.street, f"{address.postcode} {address.city}", _abroad(address)))
    )


def references(account: Account) -> tuple[tuple[str, str], ...]:
    pairs = (
        ("Kundennummer", account.customer_number),
        ("Vertrag", account.contract),
        ("Abnahmestelle", account.delivery_point),
    )
    return tuple((label, shortened(value, _LONGEST_LINE)) for label, value in pairs if value)


def supply_line(account: Account) -> str:
    """Where the heat goes and on what terms, for below the subject."""
    site = account.site and f"Lieferanschrift: {shortened(account.site, _LONGEST_LINE)}"
    kw = account.capacity_kw
    capacity = f"Anschlussleistung: {german.number(kw)}{german.NO_BREAK}kW" if kw else ""
    return " · ".join(filter(None, (site, f"Tarif: {shortened(account.tariff, _LONGEST_LINE)}", capacity)))
