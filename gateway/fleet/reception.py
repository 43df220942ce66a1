"""On the head-end: committing a batch of messages, and what to answer."""

import random
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from sqlalchemy.exc import DBAPIError, IntegrityError, InterfaceError, OperationalError
from sqlmodel import Session, col, select

from gateway.fleet import protocol
from gateway.fleet.arrivals import store_arrivals
from gateway.fleet.meter_list import for_the_broker, meters_of, moved_away
from gateway.fleet.protocol import Confirmation, Listing, Report
from gateway.fleet.ranges import without
from gateway.fleet.receipts import confirm, note_received
from gateway.fleet.set_aside import set_aside
from gateway.fleet.sorting import Arrival, Message, Sorted, sort_messages
from gateway.fleet.taken_lists import UNASSIGNED, ListTaker, newest_unassigned, secret_of
from gateway.site import Site
from gateway.store.meters import meters_revision
from gateway.store.tables.fleet import EnrolledGateway
from gateway.store.vault import VaultError

DATABASE_DOWN = (OperationalError, InterfaceError)
TRIES = 8
_LOST_A_RACE = ("40001", "40P01")  # PostgreSQL's serialization failure and deadlock
_Result = TypeVar("_Result")


class Reception:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._revision: int | None = None  # of the meters, for which the next two hold
        self._meter_list_digests: dict[str, str] = {}
        self._newest_unassigned = 0

    def store(self, messages: Sequence[Message]) -> Sorted:
        """Commit readings and lists; several threads may do so at once. It raises only if the database is at fault."""
        with self._site.db.read() as session:
            active = select(EnrolledGateway.name).where(col(EnrolledGateway.sealed_secret).is_not(None))
            enrolled = set(session.exec(active))
        batch = sort_messages(messages, enrolled)
        for message, listing in batch.lists:
            self._take_list(batch, message, listing)
        self._take_readings(batch)
        return batch

    def answer(self, batch: Sorted) -> list[Message]:
        """Once this returns too, each message is committed or set aside."""
        answers = [answer for name, report in batch.reports for answer in self._answer(batch, name, report)]
        if batch.refused:
            self._commit(lambda session: set_aside(session, self._site.clock.now(), batch.refused, batch.enrolled))
        return answers

    def _take_readings(self, batch: Sorted) -> None:
        def store(session: Session) -> None:
            store_arrivals(session, batch.arrivals)
            session.flush()
            note_received(session, batch.numbers)

        if (batch.arrivals or batch.numbers) and self._failure_of(store):
            self._take_singly(batch)

    def _take_singly(self, batch: Sorted) -> None:
        """A reading that fails here stays unconfirmed, because the fault may be ours."""
        failed: list[Arrival] = []
        for arrival in batch.arrivals:
            if failure := self._failure_of(partial(store_arrivals, arrivals=[arrival])):
                batch.refused.append((arrival.message, failure))
                failed.append(arrival)
        for arrival in failed:
            for (gateway, stream), spans in batch.numbers.items():
                if gateway == arrival.message.gateway and arrival.reading.sequence:
                    batch.numbers[gateway, stream] = without(spans, arrival.reading.sequence)
        self._commit(partial(note_received, numbers=batch.numbers))

    def _take_list(self, batch: Sorted, message: Message, listing: Listing) -> None:
        def take(session: Session) -> None:
            taker = ListTaker(self._site, session, message, listing)
            taker.take()
            batch.refused += taker.refused

        if failure := self._failure_of(take):
            batch.refused.append((message, failure))

    def _answer(self, batch: Sorted, name: str, report: Report) -> list[Message]:
        clock = self._site.clock

        def note(session: Session) -> tuple[EnrolledGateway, Confirmation]:
            gateway = session.get_one(EnrolledGateway, name, with_for_update=True)
            confirmation = confirm(gateway, report, clock.now())
            confirmation.moved = moved_away(session, name, report.unlisted)
            return gateway, confirmation

        gateway, confirmation = self._commit(note)
        try:
            answers = self._meter_list_if_due(gateway, report)
        except VaultError as error:
            answers = []
            batch.refused.append((Message(name, protocol.REPORT, b""), f"The meter list cannot be sent. {error}"))
        confirmation.lists = dict(gateway.list_digests)
        if int(confirmation.lists.pop(UNASSIGNED, 0)) < self._newest_unassigned:
            confirmation.lists.pop("heard", None)  # one of those that it hears may have become ours
        confirmation.time = clock.now() if clock.trusted() else None
        return [Message(name, protocol.CONFIRMATION, protocol.encode(confirmation)), *answers]

    def _meter_list_if_due(self, gateway: EnrolledGateway, report: Report) -> list[Message]:
        with self._site.db.read() as session:
            if (revision := meters_revision(session)) != self._revision:
                self._revision, self._meter_list_digests = revision, {}
                self._newest_unassigned = newest_unassigned(session)
            if report.meter_list and report.meter_list == self._meter_list_digests.get(gateway.name):
                return []
            meters = meters_of(session, gateway.name)
        self._meter_list_digests[gateway.name] = protocol.digest(meters)
        if report.meter_list == self._meter_list_digests[gateway.name] or not gateway.sealed_secret:
            return []
        payload = for_the_broker(self._site, secret_of(self._site, gateway), meters)
        return [Message(gateway.name, protocol.METER_LIST, payload)]

    def _failure_of(self, work: Callable[[Session], None]) -> str | None:
        """Whatever a message may set off, it must not stop the others."""
        try:
            self._commit(work)
        except DATABASE_DOWN:
            raise
        except Exception as error:
            return f"Cannot be stored: {getattr(error, 'orig', None) or repr(error)}"
        return None

    def _commit(self, work: Callable[[Session], _Result]) -> _Result:
        """Another process may add the same meter at the same moment, or take locks in another order."""
        tries = 0
        while True:
            try:
                with self._site.db.write() as session:
                    return work(session)
            except DBAPIError as error:
                tries += 1
                lost_a_race = isinstance(error, IntegrityError) or getattr(error.orig, "sqlstate", "") in _LOST_A_RACE
                if not lost_a_race or tries == TRIES:
                    raise
                time.sleep(random.uniform(0, 0.01 * tries))
