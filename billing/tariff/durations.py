"""How much of a year or month a stretch of days is."""

from calendar import isleap
from datetime import date
from fractions import Fraction
from functools import lru_cache

from billing.days import ONE_DAY, Month
from billing.tariff.rules import PartYear, Proration
from billing.tariff.seasons import Weights, share_of_year


@lru_cache(maxsize=4096)
def duration(first: date, last: date, time: str, proration: Proration) -> tuple[Fraction, str]:
    """The number of years, months or days, and the same as a sum that a customer can check."""
    days = (last - first).days + 1
    if time == "day":
        return Fraction(days), str(days)
    if time == "a" and proration == "days/365":
        return Fraction(days, 365), f"{days}/365"
    if time == "a" and proration == "days":
        years = range(first.year, last.year + 1)
        return _sum_of([(_days_within(first, last, date(y, 1, 1), date(y, 12, 31)), 365 + isleap(y)) for y in years])
    months = Month.of(first).through(Month.of(last))
    count, text = _sum_of(
        [(_days_within(first, last, month.first_day, month.last_day), month.days) for month in months]
    )
    if time == "month":
        return count, text
    return count / 12, f"{text}/12" if text.isdigit() else f"({text})/12"


def _days_within(first: date, last: date, start: date, end: date) -> int:
    return (min(last, end) - max(first, start)).days + 1


def _sum_of(parts: list[tuple[int, int]]) -> tuple[Fraction, str]:
    terms: list[str] = []
    for days, whole in parts:
        if days < whole:
            terms.append(f"{days}/{whole}")
        else:
            terms.append(str(int(terms.pop()) + 1) if terms and terms[-1].isdigit() else "1")
    return sum((Fraction(*part) for part in parts), Fraction(0)), " + ".join(terms)


def part_of_year(first: date, last: date, how: PartYear, weights: Weights | None) -> Fraction:
    """By how much yearly limits shrink for a billed period. Twelve months are one year, leap day or not."""
    after = last + ONE_DAY
    if how in ("whole", "running"):
        return Fraction(1)
    if (after.month, after.day) == (first.month, first.day):
        return Fraction(after.year - first.year)
    by_season = share_of_year(first, last, weights) if how == "season" else None
    return by_season or duration(first, last, "a", "days")[0]
