"""Figures about the whole network, kept ready where there are too many meters to count them at every view.

They are counted again in the background, and at once after any change made through the dashboard or the API.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlmodel import Session, func, select

from gateway.store.database import Database
from gateway.store.tables.meters import Meter

T = TypeVar("T")
KEPT_FROM_METERS = 1000
_RENEWED_EVERY_S = 30
_GOOD_FOR_S = 120
_MOST_KEPT = 16
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tally:
    count: Callable[[Session], object]
    value: Any
    counted_at: float


class Tallies:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._kept: dict[Hashable, _Tally] = {}  # those last asked for come last
        self._changed_at = 0.0
        self._lock = threading.Lock()

    def get(self, key: Hashable, count: Callable[[Session], T]) -> T:
        """`count` must depend on nothing but the database and what `key` says, and so not on the language."""
        with self._db.read() as session:
            if (session.exec(select(func.max(Meter.pk))).one() or 0) < KEPT_FROM_METERS:
                return count(session)
        tally = self._kept.get(key)
        if tally is None or tally.counted_at <= max(self._changed_at, time.monotonic() - _GOOD_FOR_S):
            tally = self._count(count)
        with self._lock:
            self._kept.pop(key, None)
            self._kept[key] = tally
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
        value: T = tally.value
        return value

    def note_change(self) -> None:
        self._changed_at = time.monotonic()

    def renew(self) -> None:
        for key, tally in self._kept.copy().items():
            renewed = self._count(tally.count)
            with self._lock:
                if key in self._kept:
                    self._kept[key] = renewed

    def keep_renewed(self, stop: threading.Event) -> None:
        while not stop.wait(_RENEWED_EVERY_S):
            try:
                self.renew()
            except Exception:  # the next view counts for itself, and shows the failure
                log.debug("Cannot renew the dashboard's figures", exc_info=True)

    def _count(self, count: Callable[[Session], object]) -> _Tally:
        started = time.monotonic()
        with self._db.read() as session:
            return _Tally(count, count(session), started)
