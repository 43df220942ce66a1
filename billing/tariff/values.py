"""What the evaluation of a price works with: facts, moments, places in the tariff, and values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from billing.tariff.errors import MissingValueError, NoPriceError
from billing.tariff.formula import Formula, Name
from billing.tariff.periods import DayOfYear, latest_of
from billing.tariff.results import IndexValue
from billing.tariff.rules import Announcement, Cell, Definition, Rule
from billing.tariff.scope import BILLED_PERIOD
from billing.tariff.windows import Taken


class UnknownFactError(NoPriceError):
    """A price depends on a capacity, a consumption or a term that was not given."""


class Facts(NamedTuple):
    """What is known of the contract and the bill, by the names that formulas use."""

    values: Mapping[str, Fraction | Decimal | str]
    billed: tuple[date, date]

    def key(self, names: tuple[str, ...]) -> tuple[object, ...]:
        return tuple([self.billed if name == BILLED_PERIOD else self.values.get(name) for name in names])


class Moment(NamedTuple):
    """A day of delivery, and the last change before it. The other two days choose among a symbol's periods."""

    day: date
    change: date
    changes: tuple[DayOfYear, ...]
    constants_on: date
    series_on: date

    def earlier(self, day: date) -> "Moment":
        """The series stay those of now, so that a ratio of new to old never spans two bases."""
        change = latest_of(self.changes, day) if self.changes and day < self.change else min(self.change, day)
        return self._replace(day=day, change=change, constants_on=change if day < self.change else self.constants_on)


class Place(NamedTuple):
    """One figure of a price or symbol at one moment."""

    definition: Definition
    rule: Rule
    cell: Cell
    moment: Moment

    @property
    def formula(self) -> Formula | None:
        return self.rule.formula_on(self.moment.change, self.cell)


@dataclass(frozen=True, slots=True)
class Value:
    """`amount` is what counts. `clause` is what the formula gave, before a cap or an announced price."""

    amount: Fraction
    place: Place | None = None
    clause: Fraction | MissingValueError | None = None
    unrounded: Fraction | None = None
    cap: Fraction | None = None
    floor: Fraction | None = None
    announcement: Announcement | None = None
    taken: Taken | None = None
    named: Mapping[Name, "Value"] = field(default_factory=dict, repr=False)
    used: frozenset[IndexValue] = frozenset()
    provisional: bool = False
    written: Decimal | None = None  # a base value or an agreed price, with the places that the sheet gives it
