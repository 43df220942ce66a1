"""Readings and contracts to prices, consumption information and invoices.

What is exported here is the public API, and lasts. It is loaded on first use, as every command imports this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from billing.errors import BillingError

if TYPE_CHECKING:
    from billing.tariff import (
        Bill,
        Derivation,
        FeeCharge,
        IndexValue,
        Indices,
        Line,
        MissingValueError,
        NoPriceError,
        PriceBook,
        Supply,
        Tariff,
        TariffError,
        check_tariff,
        parse_tariff,
        shipped_tariffs,
    )

__all__ = [
    "Bill",
    "BillingError",
    "Derivation",
    "FeeCharge",
    "IndexValue",
    "Indices",
    "Line",
    "MissingValueError",
    "NoPriceError",
    "PriceBook",
    "Supply",
    "Tariff",
    "TariffError",
    "check_tariff",
    "parse_tariff",
    "shipped_tariffs",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'billing' has no attribute {name!r}")
    return getattr(import_module("billing.tariff"), name)
