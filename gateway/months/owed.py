"""Which monthly informations are owed and not yet written."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date

from sqlalchemy import func, select
from sqlmodel import Session

from billing.days import Month
from gateway.months.problems import clear_problems
from gateway.months.setups import FOREVER
from gateway.months.values import VALUES
from gateway.site import Site
from gateway.store.database import table_of
from gateway.store.tables.contracts import Contract, Installation
from gateway.store.tables.meters import Meter
from gateway.store.tables.months import Document, MonthProblem

_PAGE = 1000
_CONTRACT, _DOCUMENT = table_of(Contract).c, table_of(Document).c


@dataclass(frozen=True, slots=True)
class Owed:
    contract_pk: int
    month: Month
    replaces_pk: int | None = None


@dataclass(frozen=True, slots=True)
class _Stay:
    fitted: date
    removed: date
    remote: bool
    first_value: Month | None


def find_owed(site: Site, through: Month) -> Iterator[Owed]:
    """For `through`, and for each earlier month since the meters were first read (FFVAV § 4 (4))."""
    after = 0
    while True:
        with site.db.read() as session:
            query = select(_CONTRACT.pk, _CONTRACT.delivery_point_pk, _CONTRACT.start, _CONTRACT.end)
            page = (
                session.connection()
                .execute(query.where(_CONTRACT.pk > after).order_by(_CONTRACT.pk).limit(_PAGE))
                .all()
            )
            if not page:
                return
            after, pks = page[-1].pk, [row.pk for row in page]
            stays, written = _stays(session, {row.delivery_point_pk for row in page}), _written(session, pks)
            problems = _problems(session, pks)
        moot = []
        for pk, point_pk, start, end in page:
            days = start, end or FOREVER
            for month in _months_owed(*days, stays[point_pk], through, written.get(pk, _NONE_WRITTEN)):
                yield Owed(pk, month)
            moot += [(pk, str(month)) for month in problems[pk] if not _is_due(*days, stays[point_pk], month)]
        if moot:
            with site.db.write() as session:
                clear_problems(session, moot)


@dataclass(frozen=True, slots=True)
class _Written:
    first: Month
    last: Month
    gaps: frozenset[Month]


_NONE_WRITTEN = _Written(Month.of(FOREVER), Month.of(date.min), frozenset())


def _months_owed(start: date, end: date, stays: list[_Stay], through: Month, written: _Written) -> list[Month]:
    first = min(through, _first_month_read(start, stays) or through)
    before = first.through(min(through, written.first - 1))
    months = {*before, *written.gaps, *max(first, written.last + 1).through(through)}
    return sorted(month for month in months if first <= month <= through and _is_due(start, end, stays, month))


def _first_month_read(start: date, stays: list[_Stay]) -> Month | None:
    """A month's start is the value of the month before, unless the supply or the meter began within it."""
    months = []
    for stay in stays:
        if stay.first_value is not None and stay.removed > start:
            begins = max(start, stay.fitted)
            within = begins > stay.first_value.first_day
            months.append(Month.of(begins) if within else stay.first_value + 1)
    return min(months, default=None)


def _is_due(start: date, end: date, stays: list[_Stay], month: Month) -> bool:
    first, last = max(start, month.first_day), min(end, month.last_day)
    remote = [stay.remote for stay in stays if stay.fitted <= last and stay.removed > first]
    return first <= last and (any(remote) or not remote)


def _stays(session: Session, point_pks: Collection[int]) -> dict[int, list[_Stay]]:
    fitting, meter = table_of(Installation).c, table_of(Meter).c
    first_value = select(VALUES.c.month).where(VALUES.c.meter_pk == meter.pk).order_by(VALUES.c.month).limit(1)
    query = select(
        fitting.delivery_point_pk, fitting.fitted, fitting.removed, meter.remote, first_value.scalar_subquery()
    )
    query = query.join(table_of(Meter)).where(fitting.delivery_point_pk.in_(point_pks), fitting.purpose == "heat")
    stays = defaultdict(list)
    for point_pk, fitted, removed, remote, month in session.connection().execute(query):
        stays[point_pk].append(_Stay(fitted, removed or FOREVER, remote, month and Month.parse(month)))
    return stays


def _written(session: Session, contract_pks: Collection[int]) -> dict[int, _Written]:
    """Most contracts have an unbroken run of letters, which its two ends describe."""
    first_issues = (_DOCUMENT.kind == "information", _DOCUMENT.revision == 1)
    query = select(_DOCUMENT.contract_pk, func.min(_DOCUMENT.last_day), func.max(_DOCUMENT.last_day), func.count())
    query = query.where(_DOCUMENT.contract_pk.in_(contract_pks), *first_issues).group_by(_DOCUMENT.contract_pk)
    written = {}
    for pk, oldest, newest, count in session.connection().execute(query).all():
        first, last, gaps = Month.of(oldest), Month.of(newest), frozenset[Month]()
        if first + (count - 1) != last:
            days = session.connection().execute(
                select(_DOCUMENT.last_day).where(_DOCUMENT.contract_pk == pk, *first_issues)
            )
            gaps = frozenset(first.through(last)) - set(map(Month.of, days.scalars()))
        written[pk] = _Written(first, last, gaps)
    return written


def _problems(session: Session, contract_pks: Collection[int]) -> dict[int, list[Month]]:
    problem = table_of(MonthProblem).c
    months = defaultdict(list)
    query = select(problem.contract_pk, problem.month).where(problem.contract_pk.in_(contract_pks))
    for pk, month in session.connection().execute(query):
        months[pk].append(Month.parse(month))
    return months
