"""Takes a symbol's figure from its series: the value in force on a day, or the mean over a window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from billing.days import Month
from billing.tariff.errors import Gap, MissingValueError, NoPriceError
from billing.tariff.indices import Indices, Series, nothing_in_force
from billing.tariff.periods import LAST_DAY, MONTHS_IN, Grain, first_month, parse_period, period_name
from billing.tariff.read_sources import WEEKDAYS
from billing.tariff.results import IndexValue, Method
from billing.tariff.rules import Source

# "afterwards" allows a provisional figure only where the clause itself looks ahead and its window is still open.
Leniency = Literal["final", "afterwards", "provisional"]

_DAILY_ROWS_A_MONTH = 10
_LONGEST_HOLIDAY = timedelta(days=8)


class _Figure(NamedTuple):
    row: IndexValue
    factor: Decimal | None

    @property
    def value(self) -> Fraction:
        return Fraction(self.row.value) * Fraction(self.factor or 1)


@dataclass(frozen=True, slots=True)
class Taken:
    """`used` is `rows` with whatever else was consulted, so that the same figure can be taken again from it alone."""

    value: Fraction
    method: Method
    first: date
    last: date
    rows: tuple[IndexValue, ...]
    used: frozenset[IndexValue]
    chain_factor: Decimal | None
    provisional: bool


@dataclass
class _Harvest:
    """A window's figures, period by period, and what it lacks."""

    groups: list[tuple[date, list[_Figure]]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    cause: str = ""


class Taking:
    """One symbol on one day of change."""

    def __init__(self, source: Source, indices: Indices, change: date, today: date, leniency: Leniency) -> None:
        self._source, self._indices, self._change = source, indices, change
        self._today, self._leniency = today, leniency
        self._consulted: set[IndexValue] = set()
        self._products = [_product(kind, offset, change) for kind, offset in source.deliveries] or [""]
        self._chain_row: IndexValue | None = None
        if source.chain and isinstance(source.chain.factor, str):
            self._chain_row = indices.series(source.chain.factor).latest(LAST_DAY)

    def take(self, billed: tuple[date, date]) -> Taken:
        source = self._source
        if source.take == "billed_period":
            return self._mean(*billed)
        if source.grain == "day":
            return self._in_force(self._change)
        start = first_month(source.grain, self._change, source.span[0])
        if source.take == "in_force":
            return self._in_force(start.first_day.replace(day=min(int(source.pick or 1), start.days)))
        return self._mean(start.first_day, (first_month(source.grain, self._change, source.span[1] + 1) - 1).last_day)

    def _links(self, product: str) -> Iterator[tuple[Series, Decimal | None]]:
        """The series, and then its continuation on a newer base, each with the factor to the clause's base."""
        source, chain = self._source, self._source.chain
        yield self._indices.series(source.series, product, source.base_year), source.chain_factor
        factor = self._chain_row.value if self._chain_row else chain.factor if chain else None
        if chain and isinstance(factor, Decimal) and factor > 0:
            yield self._indices.series(chain.series, product, chain.base_year), factor

    def _in_force(self, day: date) -> Taken:
        figures = [self._step(product, day) for product in self._products]
        provisional = not all(figures)
        if provisional:
            figures = [
                figure or self._latest(product, day) for figure, product in zip(figures, self._products, strict=True)
            ]
            if not (all(figures) and self._may_guess(day)):
                error = nothing_in_force(next(self._links(self._products[0]))[0], day)
                gaps = [Gap(gap.series, gap.period, product) for gap in error.gaps for product in self._products]
                raise MissingValueError(error.message + self._base_hint(), gaps)
        found = list(filter(None, figures))
        return self._taken(_mean_of(found), "in_force", day, day, found, provisional)

    def _step(self, product: str, day: date) -> _Figure | None:
        found = ((series.in_force(day), factor) for series, factor in self._links(product))
        return next((_Figure(row, factor) for row, factor in found if row), None)

    def _latest(self, product: str, day: date) -> _Figure | None:
        """The newest known figure, of the nearest other product if need be."""
        others = sorted({row.delivery for row in self._indices.rows(self._source.series)}, reverse=True)
        for each in (product, *(other for other in others if other < product)):
            found = [_Figure(row, factor) for series, factor in self._links(each) if (row := series.latest(day))]
            if found:
                return max(found, key=lambda figure: parse_period(figure.row.period).first)
        return None

    def _may_guess(self, last: date) -> bool:
        looks_ahead = self._source.take == "billed_period" or last > self._change
        still_open = self._leniency == "afterwards" and looks_ahead and last >= self._today
        return still_open or self._leniency == "provisional"

    def _mean(self, first: date, last: date) -> Taken:
        harvests = [self._harvest(product, first, last) for product in self._products]
        groups = [group for harvest in harvests for group in harvest.groups]
        lacking = [harvest for harvest in harvests if harvest.gaps]
        if lacking and not groups and (latest := self._latest(self._products[0], last)):
            groups = [(first, [latest])]
        if lacking and not (groups and self._may_guess(last)):
            raise self._incomplete(lacking, first, last)
        figures = [figure for _, group in groups for figure in group]
        source = self._source
        if (source.weights or source.month_weights or source.pick == "monthly_mean") and len(groups) > 1:
            weights = [self._weight(start, first) for start, _ in groups]
            if not any(weights):
                raise NoPriceError(f"The weights for the mean of {source.series} from {first} to {last} are all 0.")
            total = sum(
                (weight * _mean_of(group) for weight, (_, group) in zip(weights, groups, strict=True)), Fraction()
            )
            method: Method = "mean" if len(set(weights)) == 1 else "weighted_mean"
            return self._taken(total / sum(weights), method, first, last, figures, bool(lacking))
        single = len(figures) == 1 and source.take == "window" and source.span[0] == source.span[1]
        return self._taken(_mean_of(figures), "value" if single else "mean", first, last, figures, bool(lacking))

    def _weight(self, start: date, first: date) -> Fraction:
        source = self._source
        if source.month_weights:
            return Fraction(source.month_weights[start.month - 1])
        if isinstance(source.weights, str):
            self._consulted.add(row := self._indices.in_force(source.weights, start))
            return Fraction(row.value)
        if source.weights:
            months = (start.year - first.year) * 12 + start.month - first.month
            return Fraction(source.weights[months // MONTHS_IN[source.grain]])
        return Fraction(1)

    def _harvest(self, product: str, first: date, last: date) -> _Harvest:
        """Of the grains in which the series is published, the first that fills the window."""
        source = self._source
        if source.pick:
            return self._of_days(product, first, last)
        own: Grain = "month" if source.grain == "day" else source.grain
        published = {parse_period(period).grain for series, _ in self._links(product) for period in series.by_period}
        others: tuple[Grain, ...] = ("month", "quarter", "half-year", "year")
        fitting = [
            grain
            for grain in dict.fromkeys((own, *others))
            if grain in published and (grain == "month" or self._fits(grain, first, last))
        ]
        harvests = [self._of_periods(product, grain, first, last) for grain in fitting]
        if "day" in published:
            harvests.insert(0 if source.take == "billed_period" else len(harvests), self._of_days(product, first, last))
        harvests = harvests or [self._of_periods(product, own, first, last)]
        return min(harvests, key=lambda harvest: (bool(harvest.gaps), not harvest.groups))

    def _fits(self, grain: Grain, first: date, last: date) -> bool:
        source = self._source
        if source.month_weights or (source.weights and grain != source.grain):
            return False
        return (
            parse_period(period_name(grain, first)).first == first
            and parse_period(period_name(grain, last)).last == last
        )

    def _of_periods(self, product: str, grain: Grain, first: date, last: date) -> _Harvest:
        harvest = _Harvest()
        for month in list(Month.of(first).through(Month.of(last)))[:: MONTHS_IN[grain]]:
            period = period_name(grain, month.first_day)
            found = [_Figure(row, f) for series, f in self._links(product) if (row := series.by_period.get(period))]
            if found:
                harvest.groups.append((month.first_day, found[:1]))
            else:
                harvest.gaps.append(Gap(self._source.series, period, product))
        return harvest

    def _of_days(self, product: str, first: date, last: date) -> _Harvest:
        harvest, pick = _Harvest(), self._source.pick
        for month in Month.of(first).through(Month.of(last)):
            if pick == "in_force":
                published = picked = list(filter(None, [self._step(product, month.first_day)]))
            else:
                published = self._trading_days(product, month)
                picked = _picked([each for each in published if str(first) <= each.row.period <= str(last)], pick)
            if picked:
                harvest.groups.append((month.first_day, picked))
            elif published and (min(last, month.last_day) - max(first, month.first_day)).days < 4:
                self._consulted.add(published[0].row)  # the window holds only a weekend or holidays of this month
            else:
                harvest.gaps.append(Gap(self._source.series, str(month), product))
        if not harvest.gaps and not harvest.groups:
            harvest.cause = "it holds no trading day"
        elif not harvest.gaps and pick not in ("first", "in_force") and not isinstance(pick, int):
            harvest.cause = self._why_still_open(product, harvest.groups[-1][1][-1].row, last)
        if harvest.cause:
            harvest.gaps.append(Gap(self._source.series, str(Month.of(last)), product))
        return harvest

    def _trading_days(self, product: str, month: Month) -> list[_Figure]:
        for series, factor in self._links(product):
            if rows := series.days_by_month.get(str(month)):
                return [_Figure(row, factor) for row in rows]
        return []

    def _why_still_open(self, product: str, newest: IndexValue, last: date) -> str:
        """A window has ended once the data reach its last weekday, or it is past and they do not visibly break off."""
        last_weekday = str(last - timedelta(max(0, last.weekday() - 4)))
        if newest.period >= last_weekday:
            return ""
        rows = [row for row in self._indices.rows(newest.series) if parse_period(row.period).grain == "day"]
        if later := [row for row in rows if row.period >= last_weekday]:
            self._consulted.add(min(later, key=lambda row: (row.period, row.delivery)))
            return ""
        reach = max(row.period for row in rows)
        if last >= self._today:
            return f"it has not ended, and the values reach only to {reach}"
        months = self._indices.series(newest.series, product, newest.base).days_by_month
        recent = (months.get(str(Month.of(last) - back), ()) for back in (0, 1))
        if max(map(len, recent)) >= _DAILY_ROWS_A_MONTH and last - date.fromisoformat(reach) > _LONGEST_HOLIDAY:
            return f"its daily values break off on {reach}"
        return ""

    def _incomplete(self, harvests: list[_Harvest], first: date, last: date) -> MissingValueError:
        gaps = harvests[0].gaps
        periods = (
            ", ".join(gap.period for gap in gaps) if len(gaps) <= 24 else f"{gaps[0].period} and {len(gaps) - 1} more"
        )
        series = self._source.series + (f" (delivery {gaps[0].delivery})" if gaps[0].delivery else "")
        if harvests[0].cause:
            message = f"The series {series} is not complete for {periods}: {harvests[0].cause}. The window is {first} to {last}."
        else:
            message = f"The series {series} has no value for {periods}. The window is {first} to {last}."
        advice = self._base_hint() or " Add the values with `heatledger import indices`."
        return MissingValueError(message + advice, [gap for harvest in harvests for gap in harvest.gaps])

    def _base_hint(self) -> str:
        source, chain = self._source, self._source.chain
        if chain and isinstance(chain.factor, str) and not self._chain_row and self._indices.rows(chain.series):
            return (
                f" To go on with {chain.series}, which is on another base, "
                f"import its chain factor as the series {chain.factor}."
            )
        known = (None, source.base_year, chain.base_year if chain and chain.series == source.series else None)
        others = sorted({row.base or 0 for row in self._indices.rows(source.series) if row.base not in known})
        if source.base_year and others:
            return (
                f" The clause is on {source.base_year} = 100; the series has values on {others[-1]} = 100, "
                "which cannot be mixed with it without a chain factor in the tariff."
            )
        return ""

    def _taken(
        self, value: Fraction, method: Method, first: date, last: date, figures: list[_Figure], provisional: bool
    ) -> Taken:
        rows = tuple(figure.row for figure in figures)
        factor = next((figure.factor for figure in figures if figure.factor), None)
        chain_rows = [self._chain_row] if factor and self._chain_row else []
        return Taken(
            value, method, first, last, rows, frozenset((*rows, *self._consulted, *chain_rows)), factor, provisional
        )


def _mean_of(figures: Sequence[_Figure]) -> Fraction:
    return sum((figure.value for figure in figures), Fraction(0)) / len(figures)


def _picked(days: list[_Figure], pick: str | int | None) -> list[_Figure]:
    if isinstance(pick, int):
        return [figure for figure in days if int(figure.row.period[-2:]) >= pick][:1]
    if pick in WEEKDAYS:
        return [figure for figure in days if parse_period(figure.row.period).first.weekday() == WEEKDAYS.index(pick)]
    return days[:1] if pick == "first" else days[-1:] if pick == "last" else days


def _product(kind: str, offset: int, change: date) -> str:
    """The name of a future's delivery period. Seasons go by the year in which they begin."""
    for grain in MONTHS_IN:
        if grain == kind:
            return period_name(grain, first_month(grain, change, offset).first_day)
    return f"{change.year + offset}-{kind}"
