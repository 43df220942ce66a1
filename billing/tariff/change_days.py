"""The days on which a price may change."""

from collections.abc import Iterable
from datetime import date

from billing.days import ONE_DAY
from billing.tariff.formula import Formula
from billing.tariff.indices import Indices
from billing.tariff.periods import FIRST_DAY, LAST_DAY, DayOfYear
from billing.tariff.rules import Component, Definition, Rule
from billing.tariff.scope import Scope, charging_formulas


class ChangeDays:
    def __init__(self, scope: Scope, indices: Indices, component: Component) -> None:
        self._scope, self._indices = scope, indices
        self._once: set[date] = {scope.tariff.valid_from or FIRST_DAY, *_own_dates(component)}
        self._yearly: set[tuple[DayOfYear, date, date]] = set()
        self._add((), component.season or (), FIRST_DAY, LAST_DAY)
        for rule in component.rules:
            self._add((), _season_starts(rule), rule.first, rule.last)
            self._add_formulas(rule, charging_formulas(component), rule.first)
            self._add_formulas(rule, filter(None, (rule.cap, rule.floor)), rule.first)
            clauses = (row.formula for row in rule.rows if row.formula)
            self._add_formulas(rule, clauses, max(rule.first, rule.first_change or FIRST_DAY), always=True)
        self._once -= {FIRST_DAY, LAST_DAY + ONE_DAY}

    def _add(self, dates: Iterable[date], yearly: Iterable[DayOfYear], first: date, last: date) -> None:
        self._once.update(day for day in dates if first <= day <= last)
        self._yearly.update((day, first, last) for day in yearly)

    def _add_formulas(self, rule: Rule, formulas: Iterable[Formula], first: date, *, always: bool = False) -> None:
        """A price with days of change takes its symbols on those; one without follows them."""
        formulas = list(formulas)
        reached, names = self._scope.reached_from(formulas)
        if (always and formulas) or reached or "year" in names:
            self._add((), rule.changes or ([(1, 1)] if "year" in names else []), first, rule.last)
        for other in reached:
            if other.follows or not rule.changes:
                yearly = [day for each in other.rules for day in (*each.changes, *_season_starts(each))]
                season = other.season or () if isinstance(other, Component) else ()
                self._add((*_own_dates(other), *self._steps(other)), (*yearly, *season), first, rule.last)

    def _steps(self, symbol: Definition) -> set[date]:
        days: set[date] = set()
        for source in (rule.source for rule in symbol.rules if rule.source and symbol.follows):
            days |= self._indices.series(source.series, "", source.base_year).change_days()
            if source.chain:
                days |= self._indices.series(source.chain.series, "", source.chain.base_year).change_days()
        return days

    def within(self, first: date, last: date) -> set[date]:
        """Those after `first`, up to and including `last`."""
        yearly = (
            day
            for each, start, end in self._yearly
            for year in range(first.year, last.year + 1)
            if start <= (day := date(year, *each)) <= end
        )
        return {day for day in (*self._once, *yearly) if first < day <= last}

    def since(self, day: date) -> date | None:
        """The last one up to and including that day."""
        recent = self.within(date(day.year - 2, 12, 31), day)
        return max(recent or (each for each in self._once if each <= day), default=None)


def _own_dates(definition: Definition) -> set[date]:
    spans = [(rule.first, rule.last) for rule in definition.rules]
    spans += [(each.first, each.last) for each in definition.announced]
    if isinstance(definition, Component):
        spans.append((definition.first, definition.last))
    first_changes = (rule.first_change for rule in definition.rules if rule.first_change)
    return {*first_changes, *(day for first, last in spans for day in (first, last + ONE_DAY))}


def _season_starts(rule: Rule) -> list[DayOfYear]:
    return [row.season[0] for row in rule.rows if row.season]
