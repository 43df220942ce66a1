"""How a month stands, for the dashboard and the compliance report."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement
from sqlmodel import Session, col, func, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from billing.days import Month
from gateway.store.tables.contracts import Contract, Installation
from gateway.store.tables.meters import Meter
from gateway.store.tables.months import Document, MonthProblem, MonthValue


@dataclass(frozen=True, slots=True)
class MonthStatus:
    """`meters` counts those with a value, held or not, and those `missing` one. `owed` letters are not written yet."""

    meters: int
    by_source: dict[str, int]
    held: int
    missing: int
    letters: int
    owed: int
    problems: int

    @property
    def complete(self) -> bool:
        return self.meters > 0 and not (self.held or self.missing or self.owed)


def month_status(session: Session, month: Month) -> MonthStatus:
    good = col(MonthValue.held).is_(None)
    counts = select(col(MonthValue.source), good, func.count()).where(
        MonthValue.month == str(month), MonthValue.current
    )
    rows = session.exec(counts.group_by(col(MonthValue.source), good)).all()
    missing = session.exec(select(func.count()).select_from(Meter).where(lacks_value(month))).one()
    return MonthStatus(
        meters=sum(count for _, _, count in rows) + missing,
        by_source={source: count for source, is_good, count in rows if is_good},
        held=sum(count for _, is_good, count in rows if not is_good),
        missing=missing,
        letters=session.exec(select(func.count()).where(*_letters_of(month), ~col(Document.superseded))).one(),
        owed=session.exec(select(func.count()).select_from(owed_letters(month).subquery())).one(),
        problems=session.exec(select(func.count()).where(MonthProblem.month == str(month))).one(),
    )


def lacks_value(month: Month) -> ColumnElement[bool]:
    """A condition on `Meter`: it was in use at the month's end, as far as is known, and has no value for it."""
    day = (month + 1).first_day
    value = select(MonthValue.pk).where(
        MonthValue.meter_pk == Meter.pk, MonthValue.month == str(month), MonthValue.current
    )
    ever = select(Installation.pk).where(Installation.meter_pk == Meter.pk)
    then = ever.where(
        col(Installation.fitted) < day, or_(col(Installation.removed).is_(None), col(Installation.removed) >= day)
    )
    return ~value.exists() & (then.exists() | (~ever.exists() & ~col(Meter.retired)))


def owed_letters(month: Month) -> SelectOfScalar[Contract]:
    """The contracts with a remotely read meter in this month (FFVAV § 4 (4)) that have no information for it."""
    remote = (
        select(Installation.pk)
        .join(Meter)
        .where(
            Installation.delivery_point_pk == Contract.delivery_point_pk, Installation.purpose == "heat", Meter.remote
        )
        .where(col(Installation.fitted) <= month.last_day)
        .where(or_(col(Installation.removed).is_(None), col(Installation.removed) > month.first_day))
    )
    letter = select(Document.pk).where(Document.contract_pk == Contract.pk, *_letters_of(month))
    running = (
        col(Contract.start) <= month.last_day,
        or_(col(Contract.end).is_(None), col(Contract.end) >= month.first_day),
    )
    return select(Contract).where(*running, remote.exists(), ~letter.exists())


def held_values(session: Session, *, limit: int | None = None, offset: int = 0) -> Sequence[tuple[Meter, MonthValue]]:
    query = select(Meter, MonthValue).join(MonthValue).where(col(MonthValue.held).is_not(None), MonthValue.current)
    return session.exec(
        query.order_by(col(Meter.number), col(Meter.pk), col(MonthValue.month)).limit(limit).offset(offset)
    ).all()


def flagged_documents(session: Session, *, limit: int | None = None) -> Sequence[tuple[Contract, Document]]:
    query = select(Contract, Document).join(Document).where(col(Document.needs_correction).is_not(None))
    return session.exec(query.order_by(col(Contract.number), col(Document.last_day)).limit(limit)).all()


def _letters_of(month: Month) -> tuple[ColumnElement[bool], ...]:
    return col(Document.kind) == "information", col(Document.last_day).between(month.first_day, month.last_day)
