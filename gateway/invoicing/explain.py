"""Walks from an invoice's lines down to the telegrams and index values behind them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from billing.consumption import Fix, Point, Span
from billing.days import ONE_DAY
from billing.tariff import Derivation, IndexValue, Input, Line
from billing.tariff.indices import SHIPPED
from gateway.exact_json import plain
from gateway.invoicing.evidence import Evidence
from gateway.invoicing.listing import find_invoice
from gateway.invoicing.record import InvoiceError, Record, load_record
from gateway.site import Site

_VALUES_IN_OVERVIEW = 3
_UNITS = {"energy_kwh": "kWh", "volume_m3": "m3"}
_METHODS = {"in_force": "value of", "value": "value of", "mean": "mean of", "weighted_mean": "weighted mean of"}
_SOURCES = {
    "due_date": "the meter's due-date value",
    "reading": "a reading near midnight",
    "manual": "read by hand",
    "interpolated": "interpolated by season between two readings",
    "estimated": "estimated",
}


@dataclass(frozen=True, slots=True)
class Step:
    text: str
    steps: tuple["Step", ...] = ()


def explain_invoice(site: Site, number: str, line: int | str | None = None) -> Step:
    """`line` is a position, counted from 1, or a component such as AP. Only then is every index value listed."""
    with site.db.read() as session:
        record = load_record(session, find_invoice(session, number))
        explainer, content = _Explainer(record, Evidence(site, session), line is not None), record.content
        steps = [
            explainer.line(position, each)
            for position, each in enumerate(content.bill.lines, 1)
            if line is None or str(line).casefold() in (str(position), each.component.casefold())
        ]
    if line is None:
        steps += _totals(record)
    elif not steps:
        known = ", ".join(f"{position} ({each.component})" for position, each in enumerate(content.bill.lines, 1))
        raise InvoiceError(f"{content.number} has no line {line}. Its lines are {known}.")
    bill, basis = content.bill, record.basis
    cancels = f", which cancels {content.cancels.number}" if content.cancels else ""
    return Step(
        f"{content.number} of {content.dated}{cancels}: contract {content.account.contract}, {bill.first} to "
        f"{bill.last}, {bill.gross} EUR, tariff {basis.tariff} (SHA-256 {basis.tariff_sha256[:12]})",
        tuple(steps),
    )


def _totals(record: Record) -> Iterator[Step]:
    content = record.content
    for part in content.bill.vat_sums:
        yield Step(f"VAT: {part.percent} % of {part.net} EUR = {part.vat} EUR")
    if content.payments:
        paid = (Step(f"{each.day}: {each.gross} EUR with {each.vat_percent} % VAT") for each in content.payments)
        yield Step(f"Set off: {content.paid} EUR", tuple(paid))
    yield Step(f"Balance: {content.balance} EUR")


@dataclass(frozen=True)
class _Explainer:
    record: Record
    evidence: Evidence
    in_full: bool
    _first_line_for: dict[tuple[date, date], int] = field(default_factory=dict)

    def line(self, position: int, line: Line) -> Step:
        factors = (f"{plain(line.quantity)} {line.quantity_unit}".strip(), f"{line.price} {line.unit}", line.duration)
        return Step(
            f"Line {position}, {line.component} {line.name}, {line.first} to {line.last}: "
            f"{' × '.join(filter(None, factors))} = {line.net} EUR",
            (*self._quantity(position, line), *map(self._price, self._derivations(line))),
        )

    def _quantity(self, position: int, line: Line) -> Iterator[Step]:
        basis = self.record.basis
        if line.kind == "energy":
            if (earlier := self._first_line_for.setdefault((line.first, line.last), position)) != position:
                yield Step(f"The same registers as in line {earlier}")
                return
            yield from map(self._heat_on, (line.first, line.last + ONE_DAY))
            yield from self._exchanges(line)
        elif line.kind == "water":
            if basis.water_m3:
                yield Step(f"Entered by hand: {plain(basis.water_m3)} m3")
            spans = (span for span in basis.measured.spans if span.register == "volume_m3")
            yield from (self._fix(span, fix) for span in spans for fix in (span.fixes[0], span.fixes[-1]))
        elif line.quantity_unit == "kW":
            since = max(day for day in basis.capacities_kw if day <= line.first)
            yield Step(f"Contracted since {since}: {plain(basis.capacities_kw[since])} kW")

    def _exchanges(self, line: Line) -> Iterator[Step]:
        """Meters that were fitted or removed within the line's days."""
        for span in self.record.basis.measured.heat:
            ends = (span.fixes[0], span.fixes[-1])
            yield from (self._fix(span, fix) for fix in ends if line.first < fix.day <= line.last)

    def _heat_on(self, day: date) -> Step:
        known = self.record.basis.measured.registers_kwh
        if day in known:
            fixes = self._fixes_on(day)
            return fixes[0] if len(fixes) == 1 else Step(f"All meters at the start of {day}", fixes)
        around = max(each for each in known if each < day), min(each for each in known if each > day)
        placed = next(
            (f": {each.energy_kwh} kWh" for each in self.record.content.bill.registers if each.day == day), ""
        )
        return Step(
            f"At the start of {day}{placed}, placed by season between {around[0]} and {around[1]}",
            (*self._fixes_on(around[0]), *self._fixes_on(around[1])),
        )

    def _fixes_on(self, day: date) -> tuple[Step, ...]:
        spans = self.record.basis.measured.heat
        return tuple(self._fix(span, fix) for span in spans for fix in span.fixes if fix.day == day)

    def _fix(self, span: Span, fix: Fix) -> Step:
        unit, steps = _UNITS[span.register], [self._point(span, point) for point in fix.points]
        if estimate := fix.estimate:
            method = estimate.method.replace("_", " ")
            steps.append(Step(f"Estimate for {estimate.first} to {estimate.last}: {estimate.kwh} {unit} ({method})"))
        if fix.added:
            steps.append(Step(f"Not shown by the register, as after a rollover or a review: {plain(fix.added)} {unit}"))
        value = "" if fix.value is None else f"{plain(fix.value)} {unit}, "
        return Step(f"Meter {span.meter} at the start of {fix.day}: {value}{_SOURCES[fix.source]}", tuple(steps))

    def _point(self, span: Span, point: Point) -> Step:
        value, witness = f"{plain(point.value)} {_UNITS[span.register]}", self.evidence.witness(point.ref)
        if witness is None:
            return Step(f"{value} from a reading that is no longer stored")
        row = witness.row
        if row.telegram is None:
            by = "Reported by the customer" if row.origin == "customer" else "Entered by hand"
            return Step(f"{by} for {row.time:%Y-%m-%d %H:%M} UTC: {value}")
        where = f" in its history for {point.due_day}" if point.due_day else ""
        return Step(
            f"Telegram of {row.time:%Y-%m-%d %H:%M:%S} UTC: {value}{where}", (Step(row.telegram.hex().upper()),)
        )

    def _derivations(self, line: Line) -> list[Derivation]:
        """The line's own price or, for a sum of zones, all that it is made of."""
        own = [each for each in self.record.content.bill.derivations if each.component == line.component]
        begun = [each for each in own if (each.since or date.min) <= line.first] or own
        newest = [each for each in begun if each.since == max(begun, key=lambda one: one.since or date.min).since]
        return [each for each in newest if each.price == line.price][:1] or newest

    def _price(self, price: Derivation) -> Step:
        label, since = f" ({price.label})" if price.label else "", f" since {price.since}" if price.since else ""
        if not price.formula:
            return Step(f"Price{label}{since}: {price.price} {price.unit}, as the tariff states it")
        how = "as announced, in place of" if price.announced else "from"
        steps = (Step(f"{price.calculation} = {price.unrounded}"), *map(self._input, price.inputs))
        return Step(f"Price{label}{since}: {price.price} {price.unit}, {how} {price.formula}", steps)

    def _input(self, used: Input) -> Step:
        days = f" on {used.first}" if used.first == used.last else f" from {used.first} to {used.last}"
        origin = " ".join(filter(None, (_METHODS.get(used.method, used.method), used.series, used.formula)))
        shown = used.values if self.in_full else used.values[:_VALUES_IN_OVERVIEW]
        steps = [_index_value(value) for value in shown]
        if len(shown) < len(used.values):
            steps.append(Step(f"and {len(used.values) - len(shown)} more; name the line to see all"))
        return Step(f"{used.symbol} = {used.value}: {origin}{days if used.first else ''}", tuple(steps))


def _index_value(value: IndexValue) -> Step:
    kept = "shipped table" if value.ref == SHIPPED else f"stored row {value.ref}"
    name = " ".join(filter(None, (value.series, value.period, value.delivery and f"for {value.delivery}")))
    return Step(f"{name} = {value.value} ({'; '.join(filter(None, (kept, value.source)))})")
