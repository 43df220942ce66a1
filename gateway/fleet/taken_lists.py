"""On the head-end: taking in a gateway's lists of meters, problems, heard meters and layouts."""

from datetime import UTC, datetime
from typing import TypeVar

import msgspec
from sqlalchemy import delete, func
from sqlmodel import Session, col, select

from gateway.fleet import protocol
from gateway.fleet.arrivals import Namesakes
from gateway.fleet.protocol import Heard, Layout, ListedMeter, Listing, Problem
from gateway.fleet.secret import Secret, WrongSecretError
from gateway.fleet.sorting import Message
from gateway.site import Site
from gateway.store.audit import audit
from gateway.store.database import upsert
from gateway.store.meters import set_key
from gateway.store.readings import lock_states, unsettle
from gateway.store.tables.fleet import EnrolledGateway
from gateway.store.tables.meters import CompactLayout, HeardMeter, Meter, MeterState

MAX_FORMER_KEYS = 20
KEY_BYTES = 16
UNASSIGNED = "unassigned"  # among the digests: `newest_unassigned` when the heard meters were last gone through
_EVER = datetime(2000, 1, 1, tzinfo=UTC)
_Entry = TypeVar("_Entry")


def newest_unassigned(session: Session) -> int:
    return session.exec(select(func.max(Meter.pk)).where(col(Meter.gateway).is_(None))).one() or 0


def secret_of(site: Site, gateway: EnrolledGateway) -> Secret:
    return Secret(site.vault.unseal(gateway.sealed_secret or "").decode())


class ListTaker:
    """For one list, in one transaction. `refused` has the entries that were left out."""

    def __init__(self, site: Site, session: Session, message: Message, listing: Listing) -> None:
        self.refused: list[tuple[Message, str]] = []
        self._site, self._session = site, session
        self._message, self._listing = message, listing
        self._gateway = message.gateway

    def take(self) -> None:
        kind = self._message.topic.removeprefix(protocol.LISTS)
        takers = {"meters": self._meters, "problems": self._problems, "heard": self._heard, "layouts": self._layouts}
        if kind not in takers:
            self.refused.append((self._message, "This head-end knows no such list."))
            return
        digests = {kind: self._listing.digest}
        if kind == "heard":
            digests[UNASSIGNED] = str(newest_unassigned(self._session))
        takers[kind]()
        self._session.flush()
        row = self._session.get_one(EnrolledGateway, self._gateway, with_for_update=True, populate_existing=True)
        row.list_digests = row.list_digests | digests

    def _entries(self, kind: type[_Entry]) -> list[_Entry]:
        entries = []
        for raw in self._listing.entries:
            try:
                entries.append(msgspec.json.decode(raw, type=kind))
            except protocol.MALFORMED as error:
                self.refused.append((self._message._replace(payload=bytes(raw)), f"Malformed entry: {error}"))
        return entries

    def _meters(self) -> None:
        """The head-end owns the meters: a gateway adds new ones, and fills in what is open about its own."""
        entries = self._entries(ListedMeter)
        secret = secret_of(self._site, self._session.get_one(EnrolledGateway, self._gateway))
        namesakes = Namesakes(self._session, [entry.id for entry in entries])
        wrapping = []
        for entry in entries:
            known = namesakes.find(entry.id, entry.manufacturer)
            if entry.retired and known and known.gateway != self._gateway:
                continue
            meter = namesakes.adopt(entry.id, entry.manufacturer, entry.medium, self._gateway)
            self._keep_key(meter, secret, entry)
            if meter.gateway == self._gateway:
                _fill_in(meter, entry, new=known is None)
                wrapping += [(meter, entry.wraps_at_kwh)] if entry.wraps_at_kwh else []
        self._session.flush()
        states = lock_states(self._session, (meter.pk for meter, _ in wrapping))
        for meter, wraps_at_kwh in wrapping:
            if states[meter.pk].wraps_at_kwh != wraps_at_kwh:
                states[meter.pk].wraps_at_kwh = wraps_at_kwh
                unsettle(states[meter.pk], _EVER)

    def _keep_key(self, meter: Meter, secret: Secret, entry: ListedMeter) -> None:
        """A key that differs from ours is kept as a former one, so that the gateway's telegrams stay provable."""
        vault = self._site.vault
        try:
            key = secret.unseal(entry.key, entry.id) if entry.key else b""
        except WrongSecretError as error:
            self.refused.append((self._message._replace(payload=entry.id.encode()), str(error)))
            return
        known = (vault.unseal(sealed) for sealed in (meter.sealed_key, *meter.former_keys) if sealed)
        if len(key) != KEY_BYTES or key in known:
            return
        if meter.sealed_key is None and meter.gateway == self._gateway:
            set_key(meter, key, vault)
        elif len(meter.former_keys) < MAX_FORMER_KEYS:
            meter.former_keys = [*meter.former_keys, vault.seal(key)]

    def _problems(self) -> None:
        entries = self._entries(Problem)
        namesakes = Namesakes(self._session, [entry.id for entry in entries])
        found = ((namesakes.find(entry.id, entry.manufacturer), entry) for entry in entries)
        problems = {meter.pk: entry for meter, entry in found if meter and meter.gateway == self._gateway}
        troubled = select(MeterState.meter_pk).join(Meter).where(col(MeterState.problem).is_not(None))
        before = self._session.exec(troubled.where(Meter.gateway == self._gateway)).all()
        for meter_pk, state in lock_states(self._session, [*problems, *before]).items():
            entry = problems.get(meter_pk)
            state.problem, state.problem_detail = (entry.problem, entry.detail) if entry else (None, None)
            if entry and entry.last_heard and entry.last_heard > (state.last_heard or _EVER):
                state.last_heard, state.heard_by = entry.last_heard, self._gateway

    def _heard(self) -> None:
        entries = {(entry.id, entry.manufacturer): entry for entry in self._entries(Heard)}
        namesakes = Namesakes(self._session, [number for number, _ in entries])
        strangers = []
        for name, entry in sorted(entries.items()):
            meter = namesakes.find(*name)
            if meter is None:
                strangers.append(_sighting(entry, self._gateway))
            elif meter.gateway is None and not meter.retired:
                namesakes.adopt(*name, entry.medium, self._gateway)
                audit(self._session, self._site.clock.now(), f"gateway {self._gateway}", "meter.assign", meter.name)
        self._session.flush()
        connection = self._session.connection()
        connection.execute(delete(HeardMeter).where(col(HeardMeter.heard_by) == self._gateway))
        if strangers:
            insert = upsert(self._session, HeardMeter)
            latest = {name: insert.excluded[name] for name in strangers[0]}
            connection.execute(
                insert.on_conflict_do_update(index_elements=["number", "manufacturer"], set_=latest), strangers
            )

    def _layouts(self) -> None:
        """One that is known stays, since other gateways' telegrams may rest on it."""
        if rows := [msgspec.structs.asdict(entry) for entry in self._entries(Layout)]:
            self._session.connection().execute(upsert(self._session, CompactLayout).on_conflict_do_nothing(), rows)


def _fill_in(meter: Meter, entry: ListedMeter, *, new: bool) -> None:
    if meter.bus is None:
        meter.bus, meter.address = entry.bus, entry.address
    meter.interval_s = meter.interval_s or entry.interval_s
    meter.silence_s = meter.silence_s or entry.silence_s
    if new:
        meter.retired = entry.retired


def _sighting(entry: Heard, gateway: str) -> dict[str, object]:
    return {
        "number": entry.id,
        "manufacturer": entry.manufacturer,
        "medium": entry.medium,
        "link_number": entry.link_id,
        "encrypted": entry.encrypted,
        "heard_by": gateway,
        "rssi_dbm": entry.rssi_dbm,
        "last_heard": entry.last_heard,
    }
