"""Walking through a large table."""

from collections.abc import Iterator
from typing import TypeVar

from sqlalchemy import ColumnElement, literal, tuple_
from sqlmodel import SQLModel, select

from gateway.site import Site
from gateway.store.database import table_of

R = TypeVar("R", bound=SQLModel)

_PAGE = 2000


def pages(site: Site, model: type[R], order: tuple[str, ...], *where: ColumnElement[bool]) -> Iterator[list[R]]:
    """`order` must be unique and indexed. No transaction stays open while a slow reader takes its time."""
    columns = [table_of(model).c[name] for name in order]
    query = rest = select(model).where(*where).order_by(*columns).limit(_PAGE)
    while True:
        with site.db.read() as session:
            page = list(session.exec(rest))
        yield page
        if len(page) < _PAGE:
            return
        last = (literal(getattr(page[-1], column.name), column.type) for column in columns)
        rest = query.where(tuple_(*columns) > tuple_(*last))
