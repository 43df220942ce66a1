"""The part of a price change that is due to fuel costs (AVBFernwärmeV § 24 (4) sentence 3).

The statute gives no method. Here the clause is worked out with only its fuel inputs moved, and that change is divided
by the whole change, both before the price is rounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction

from billing.errors import BillingError
from billing.tariff.evaluation import Evaluator
from billing.tariff.formula import Name
from billing.tariff.results import IndexValue
from billing.tariff.values import Facts, Place, Value


@dataclass
class _Trial:
    """A clause worked out again with other inputs. `moved` gives an input's value from its place and true value."""

    moved: Callable[[Place, Value], Fraction]
    year: int | None = None
    _known: dict[Place, Fraction] = field(default_factory=dict)

    def result(self, value: Value) -> Fraction:
        place = value.place
        if place is None or place.formula is None:
            return value.amount
        return place.formula.evaluate(lambda name: self._input(name, value.named[name])) * place.rule.scale

    def _input(self, name: Name, value: Value) -> Fraction:
        place = value.place
        if place is None or name.previous:
            return Fraction(self.year) if name.key == "year" and self.year else value.amount
        if place not in self._known:
            composed = place.formula and not place.definition.fuel and value.amount == value.clause
            self._known[place] = place.rule.rounding.apply(self.result(value)) if composed else self.moved(place, value)
        return self._known[place]


def fuel_share(
    evaluator: Evaluator, new: Value, old: Value, eve: date, facts: Facts, used: set[IndexValue]
) -> Fraction | None:
    """None where the price did not change through its clause. Further index values that it reads go into `used`."""
    place = new.place
    if place is None or place.formula is None or new.amount != new.clause or not isinstance(old.clause, Fraction):
        return None
    earlier = place.moment.earlier(eve)
    from_printed = old.unrounded is None

    old_inputs = _inputs_of(old, {})

    def as_before(input_: Place, value: Value) -> Fraction:
        base, then = input_.rule.rows[input_.cell.row].base, old_inputs.get(input_.definition.key)
        if from_printed and base is not None:
            return Fraction(base)
        if then and then.place and then.place.rule.source == input_.rule.source:
            return then.amount
        then = evaluator.value(evaluator.locate(input_.definition, input_.moment.earlier(eve), facts), facts)
        used.update(then.used)
        return then.amount

    def fuel_only(input_: Place, value: Value) -> Fraction:
        return value.amount if input_.definition.fuel else as_before(input_, value)

    try:
        start = _Trial(as_before, earlier.change.year).result(new)
        moved = _Trial(fuel_only, earlier.change.year).result(new)
    except BillingError:
        return None
    same_clause = not from_printed and old.place is not None and old.place.formula == place.formula
    rebuilt = (same_clause and not place.rule.chains(place.definition.key)) or (
        place.rule.rounding.apply(start) in (old.clause, old.amount)
    )
    if not rebuilt or new.unrounded is None or new.unrounded == start:
        return None
    return (moved - start) / (new.unrounded - start)


def _inputs_of(value: Value, found: dict[str, Value]) -> dict[str, Value]:
    for name, named in value.named.items():
        if not name.previous and name.key not in found:
            found[name.key] = named
            _inputs_of(named, found)
    return found


class _NoBaseError(BillingError):
    """An index has no base value, so the clause has no fixed weights."""


def fuel_weight(new: Value) -> Fraction | None:
    """The fixed weight of fuel in the clause: how much it rises, from its base values, if fuel doubles."""
    if new.place is None or new.place.formula is None:
        return None

    def at_base(input_: Place, value: Value) -> Fraction:
        if (base := input_.rule.rows[input_.cell.row].base) is not None:
            return Fraction(base)
        if before := new.named.get(Name(input_.definition.key, previous=True)):
            return before.amount
        if input_.rule.source:
            raise _NoBaseError
        return value.amount

    try:
        start = _Trial(at_base).result(new)
        doubled = _Trial(lambda input_, value: at_base(input_, value) * (1 + input_.definition.fuel)).result(new)
    except BillingError:
        return None
    return (doubled - start) / start if start else None
