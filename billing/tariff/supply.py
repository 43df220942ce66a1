"""What one delivery point took: the input of a bill."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from billing.tariff.seasons import Weights

Terms = Mapping[str, Decimal | str]


@dataclass(frozen=True, slots=True)
class FeeCharge:
    """One of the tariff's fees, due on a day. `amount` is net, and needed only for a fee charged at cost."""

    fee: str
    day: date
    count: int = 1
    amount: Decimal | None = None


@dataclass(frozen=True, slots=True)
class Supply:
    """One delivery point under one contract.

    `capacities_kw` holds each contracted capacity by the day from which it applies; the first is the start of supply.
    `registers_kwh` holds the register at 00:00 of each day. It never falls: after a meter exchange, or with several
    meters, pass the running sum. Days without a reading are placed between their neighbours by `weights`.
    Zones that run through the billing year need the register at its start too.
    `water_m3` and `fees` are those of the billed period.
    """

    capacities_kw: Mapping[date, Decimal]
    registers_kwh: Mapping[date, Decimal]
    terms: Terms = field(default_factory=dict)
    meters: int = 1
    water_m3: Decimal = Decimal(0)
    fees: tuple[FeeCharge, ...] = ()
    weights: Weights | None = None
