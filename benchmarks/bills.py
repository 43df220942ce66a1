"""Yearly `erfurt` bills a second on one core, for 1,000 and for 10,000 contracts. The index values are made up."""

import random
import time
from datetime import date
from decimal import Decimal

from billing import IndexValue, Indices, PriceBook, Supply, shipped_tariffs
from billing.days import Month

FIRST, LAST = date(2024, 1, 1), date(2024, 12, 31)  # four price changes and one of VAT
ROUNDS = 3
MONTHLY = ("capital_goods_2021", "household_gas_2021", "heating_oil", "egix", "ecarbix")
STEPS = {"wage": 3104, "free_allowances": 41250, "rlm_balancing_levy": 0}


def made_up_indices(chance: random.Random) -> Indices:
    months = list(Month(2023, 1).through(Month(2024, 12)))
    monthly = [
        IndexValue(name, str(month), Decimal(chance.randint(600, 1400)) / 10) for name in MONTHLY for month in months
    ]
    return Indices([*monthly, *(IndexValue(name, "2023-01-01", Decimal(value)) for name, value in STEPS.items())])


def contract(chance: random.Random) -> Supply:
    """Read once a year, so that three registers have to be placed by season."""
    capacity, start = chance.randint(100, 25_000), chance.randint(0, 900_000)
    registers = {FIRST: Decimal(start), date(2025, 1, 1): Decimal(start + capacity * chance.randint(120, 240))}
    return Supply({FIRST: Decimal(capacity) / 10}, registers)


def seconds_for(contracts: list[Supply], indices: Indices) -> float:
    """From a new price book, so working out the prices counts too."""
    started = time.process_time()
    book = PriceBook(shipped_tariffs()["erfurt"], indices, date(2025, 1, 15))
    for supply in contracts:
        book.bill(FIRST, LAST, supply)
    return time.process_time() - started


def main() -> None:
    chance = random.Random(1)
    indices, contracts = made_up_indices(chance), [contract(chance) for _ in range(10_000)]
    rounds = [(seconds_for(contracts[:1000], indices), seconds_for(contracts, indices)) for _ in range(ROUNDS)]
    few, many = map(min, zip(*rounds, strict=True))
    print(f" 1,000 contracts: {few:6.2f} s, {1000 / few:,.0f} bills a second")
    print(f"10,000 contracts: {many:6.2f} s, {10_000 / many:,.0f} bills a second")
    print(f"Ten times the contracts take {many / few:.1f} times as long.")


if __name__ == "__main__":
    main()
