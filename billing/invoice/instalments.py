"""Instalments: those paid, with the VAT in them (UStG § 14 (5)), and the next ones (AVBFernwärmeV § 25)."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction

from billing.days import ONE_DAY, Month
from billing.tariff import PriceBook, Supply, Tariff, VatSum
from billing.tariff.errors import MissingValueError, NoPriceError
from billing.tariff.numbers import round_half_up
from billing.tariff.seasons import share_of_year

_USUAL_DUE_DAY = 15
# A summer month or two says too little about a year.
_LEAST_TELLING_SHARE = Fraction(1, 10)
_FULL_LOAD_HOURS = 1800


@dataclass(frozen=True, slots=True)
class Payment:
    """An instalment as it was received; a returned debit is negative."""

    day: date
    gross: Decimal
    vat_percent: Decimal


@dataclass(frozen=True, slots=True)
class Plan:
    """The instalments until the next invoice. `from_own_use` is false where a standard customer had to stand in."""

    gross: Decimal
    vat_percent: Decimal
    days: tuple[date, ...]
    yearly_kwh: Decimal
    yearly_gross: Decimal
    parts: int
    from_own_use: bool = True


def vat_in(gross: Decimal, percent: Decimal) -> Decimal:
    return round_half_up(Fraction(gross) * Fraction(percent) / Fraction(100 + percent), 2)


def paid_by_rate(payments: Iterable[Payment]) -> tuple[VatSum, ...]:
    """The VAT is that of each payment, as it was owed when the payment came in."""
    groups: dict[Decimal, list[Decimal]] = defaultdict(list)
    for payment in payments:
        groups[payment.vat_percent].append(payment.gross)
    sums = []
    for percent, amounts in sorted(groups.items()):
        vat = sum((vat_in(amount, percent) for amount in amounts), Decimal(0))
        sums.append(VatSum(percent, sum(amounts, Decimal(0)) - vat, vat))
    return tuple(sums)


def propose_instalments(
    book: PriceBook,
    tariff: Tariff,
    supply: Supply,
    used: tuple[date, date, Decimal],
    *,
    not_before: date,
    contract_end: date | None = None,
) -> Plan | None:
    """`used` is the first day, last day and kWh of the newest consumption, a year of it if there is as much.

    None where the tariff has no instalments, none falls due before the next invoice, or no price is known.
    """
    rule, (first, last, kwh) = tariff.instalments, used
    start = last + ONE_DAY
    days = _due_days(tariff, start, not_before, contract_end)
    if rule is None or not days:
        return None
    share = share_of_year(first, last, supply.weights)
    capacity = supply.capacities_kw[max(day for day in supply.capacities_kw if day <= start)]
    own = share >= _LEAST_TELLING_SHARE
    yearly_kwh = round_half_up(Fraction(kwh) / share if own else capacity * _FULL_LOAD_HOURS, 0)
    end = (Month.of(start) + 11).last_day
    year = replace(supply, registers_kwh={start: Decimal(0), end + ONE_DAY: yearly_kwh}, water_m3=Decimal(0), fees=())
    try:
        bill = book.bill(start, end, year, provisional=True)
    except (MissingValueError, NoPriceError):
        return None
    rate = next((line.vat_percent for line in bill.lines if line.first <= days[0] <= line.last), Decimal(0))
    return Plan(rule.amount(bill.gross), rate, days, yearly_kwh, bill.gross, rule.parts, own)


def _due_days(tariff: Tariff, start: date, not_before: date, contract_end: date | None) -> tuple[date, ...]:
    """No instalment is asked for before the customer has had two weeks; a first one is moved within its month."""
    rule = tariff.instalments
    if rule is None:
        return ()
    end = min(tariff.billing_period(start)[1], contract_end or date.max)
    months = [month for month in Month.of(start).through(Month.of(end)) if month.number in rule.months]
    usual = (date(month.year, month.number, min(rule.due_day or _USUAL_DUE_DAY, month.days)) for month in months)
    return tuple(max(day, not_before) for day in usual if Month.of(day) >= Month.of(not_before))
