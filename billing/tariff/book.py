"""One tariff with its index values: prices, bills, and what is about to run out."""

from datetime import date
from decimal import Decimal

from billing.tariff.indices import Indices
from billing.tariff.model import Tariff
from billing.tariff.results import Bill, Derivation, Missing, VatModel
from billing.tariff.supply import Supply, Terms


class PriceBook:
    def __init__(self, tariff: Tariff, indices: Indices, today: date) -> None:
        self.tariff, self.indices, self.today = tariff, indices, today

    def prices(
        self, day: date, *, capacity_kw: Decimal | None = None, terms: Terms | None = None, provisional: bool = False
    ) -> tuple[Derivation, ...]:
        raise NotImplementedError

    def bill(
        self, first: date, last: date, supply: Supply, *, provisional: bool = False, vat_model: VatModel = "split"
    ) -> Bill:
        raise NotImplementedError

    def missing(self, until: date, since: date | None = None) -> tuple[Missing, ...]:
        raise NotImplementedError
