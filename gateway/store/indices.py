"""Index values in the database. None is ever changed: a revised one is a new version."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from sqlalchemy import insert
from sqlmodel import Session, col, select

from billing.tariff import IndexValue, Indices, check_index_value
from gateway.errors import GatewayError
from gateway.store.counters import count_up, counted
from gateway.store.database import table_of
from gateway.store.tables.series import IndexVersion

_REVISION = "indices"

_Key = tuple[str, str, str, int]


@dataclass(frozen=True, slots=True)
class IndexChange:
    """What storing a value does. `before` is the newest version so far."""

    value: IndexValue
    before: IndexVersion | None

    @property
    def outcome(self) -> Literal["added", "changed", "unchanged"]:
        if self.before is None:
            return "added"
        same = self.before.value == self.value.value and self.before.until == self.value.until
        return "unchanged" if same else "changed"


def indices_revision(session: Session) -> int:
    """Moves whenever a value is added or revised, so whatever is made of `load_indices` can be kept until then."""
    return counted(session, _REVISION)


def load_indices(session: Session) -> Indices:
    """The newest version of every value, over the shipped statutory tables. `ref` is the row's `pk`."""
    return Indices(map(index_value, _newest(session).values()))


def index_value(row: IndexVersion) -> IndexValue:
    return IndexValue(
        row.series, row.period, row.value, row.delivery, row.base or None, row.until, row.source, ref=str(row.pk)
    )


def stored_index_value(session: Session, ref: str) -> IndexValue | None:
    """The very version that a bill used, whether or not it has been revised since."""
    row = session.get(IndexVersion, int(ref)) if ref.isdecimal() else None
    return index_value(row) if row else None


class StoredSeries:
    """The newest versions of some series, against which new values are held."""

    def __init__(self, session: Session, names: Collection[str]) -> None:
        self._rows = _newest(session, names)
        self._bases: dict[str, set[int]] = defaultdict(set)
        for series, _, _, base in self._rows:
            if base:
                self._bases[series].add(base)

    def compare(self, value: IndexValue) -> IndexChange:
        check_index_value(value)
        value = self._with_base(value)
        before = self._rows.get(_key(value))
        return IndexChange(replace(value, until=value.until or (before.until if before else None)), before)

    def _with_base(self, value: IndexValue) -> IndexValue:
        """Without this, a correction that states no base would lose against the value that it corrects."""
        bases = sorted(self._bases[value.series])
        known = self._rows.get(_key(value))
        if value.base or not bases or (known and known.value == value.value):
            return value
        if len(bases) > 1:
            listed = " and ".join(f"{year} = 100" for year in bases)
            raise GatewayError(f"The series {value.series} has values on the bases {listed}. Give this value's base.")
        return replace(value, base=bases[0])


def store_index_values(session: Session, values: Sequence[IndexValue], now: datetime) -> list[IndexChange]:
    """Adds the values that are new or revised, and says for each what it did. Of two alike, the later counts."""
    stored = StoredSeries(session, {value.series for value in values})
    changes = list({_key(change.value): change for change in map(stored.compare, values)}.values())
    write_index_changes(session, changes, now)
    return changes


def write_index_changes(session: Session, changes: Iterable[IndexChange], now: datetime) -> None:
    rows = [
        {
            **dict(zip(("series", "period", "delivery", "base"), _key(change.value), strict=True)),
            "version": change.before.version + 1 if change.before else 1,
            "value": change.value.value,
            "until": change.value.until,
            "source": change.value.source,
            "entered_at": now,
        }
        for change in changes
        if change.outcome != "unchanged"
    ]
    if rows:
        count_up(session, _REVISION)
        session.connection().execute(insert(table_of(IndexVersion)), rows)


def _key(value: IndexValue | IndexVersion) -> _Key:
    return value.series, value.period, value.delivery, value.base or 0


def _newest(session: Session, names: Collection[str] | None = None) -> dict[_Key, IndexVersion]:
    query = select(IndexVersion).order_by(col(IndexVersion.pk))
    return {_key(row): row for row in session.exec(query) if names is None or row.series in names}
