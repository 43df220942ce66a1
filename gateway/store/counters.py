"""Numbers without gaps: a counter moves only if its transaction commits, and transactions take turns at it."""

from sqlmodel import Session, select

from gateway.store.database import table_of, upsert
from gateway.store.tables.operations import Counter


def count_up(session: Session, name: str, by: int = 1) -> int:
    """The counter's new value. The first is `by`."""
    value = table_of(Counter).c.value
    insert = upsert(session, Counter).values(name=name, value=by)
    statement = insert.on_conflict_do_update(index_elements=["name"], set_={"value": value + by}).returning(value)
    return int(session.connection().execute(statement).scalar_one())


def counted(session: Session, name: str) -> int:
    return session.exec(select(Counter.value).where(Counter.name == name)).first() or 0
