"""Results that take a pass over a whole table, kept for as long as what they were made of stands still."""

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

from sqlalchemy import func, select

from gateway.site import Site
from gateway.store.database import table_of
from gateway.store.tables.base import Row

T = TypeVar("T")
_MOST_KEPT = 64
_kept: WeakKeyDictionary[Site, dict[Hashable, tuple[object, object]]] = WeakKeyDictionary()
_lock = threading.Lock()


def remembered(site: Site, name: Hashable, state: object, work: Callable[[], T]) -> T:
    """`state` must be read before the work is done, and differ whenever its result could."""
    with _lock:
        results = _kept.setdefault(site, {})
        known = results.get(name)
    if known is None or known[0] != state:
        known = state, work()
    with _lock:
        results.pop(name, None)
        results[name] = known
        if len(results) > _MOST_KEPT:
            del results[next(iter(results))]
    return cast(T, known[1])


def newest_rows(site: Site, *models: type[Row]) -> tuple[object, ...]:
    """Moves when one of the tables gains a row. Every change to a contract adds one to the audit log."""
    query = select(*(select(func.max(table_of(model).c.pk)).scalar_subquery() for model in models))
    with site.db.read() as session:
        return tuple(session.connection().execute(query).one())
