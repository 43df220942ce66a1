"""The part of the service that publishes."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import suppress
from weakref import WeakKeyDictionary

from gateway.mqtt.broker import ROOT, Broker, BrokerError
from gateway.mqtt.companion import Companion
from gateway.mqtt.connection import Connection, Role, connect
from gateway.mqtt.drain import LOOK_S, Drain
from gateway.mqtt.home_assistant import HomeAssistant
from gateway.mqtt.reconnecting import keep_trying, report
from gateway.mqtt.retained import retained_messages
from gateway.site import Site
from gateway.store import outbox
from gateway.store.outbox import Queued

NAME = "mqtt"
FAREWELL_S = 1.0
_drains: WeakKeyDictionary[Site, Drain] = WeakKeyDictionary()


def publish(site: Site, stop: threading.Event) -> None:
    publisher = _Publisher(site, stop)
    _drains[site] = publisher.drain
    try:
        keep_trying(site, NAME, stop, publisher.to_broker if site.settings.mqtt.url else publisher.to_embedded_broker)
    finally:
        publisher.close()
        del _drains[site]


def backlog(site: Site) -> int:
    """How many messages the broker lacks. Outside the service, it counts those of the last minute too."""
    drain = _drains.get(site)
    acknowledged = len(drain.acknowledged) if drain else 0
    with site.db.read() as session:
        return max(0, outbox.count(session) - acknowledged)


class _Publisher:
    def __init__(self, site: Site, stop: threading.Event) -> None:
        self.drain = Drain(site, self._prepare)
        self._site, self._stop = site, stop
        self._mqtt, self._name = site.settings.mqtt, site.settings.gateway.name
        self._status_topic = f"{ROOT}/{self._name}/status"
        self._companion = self._choose_companion()

    def to_broker(self) -> None:
        # With a fixed id, the broker ends a dead connection of ours before its last will can overwrite `online`.
        self._connect(Broker.from_settings(self._mqtt), f"{ROOT}-{self._name}", iter(()))

    def to_embedded_broker(self) -> None:
        from gateway.mqtt.embedded import embedded_broker

        self.drain.clear(now=True)
        with embedded_broker(self._mqtt) as broker:
            self._connect(broker, f"{ROOT}-{secrets.token_hex(6)}", retained_messages(self._site))

    def close(self) -> None:
        self.drain.clear(now=True)
        if self._companion:
            self._companion.close()

    def _choose_companion(self) -> Companion | None:
        role = self._site.settings.fleet.role
        if role == "gateway":
            from gateway.fleet.uplink import Uplink

            return Uplink(self._site, self.drain)
        return HomeAssistant(self._site) if role == "site" and self._mqtt.home_assistant else None

    def _prepare(self, message: Queued) -> str:
        return self._companion.outgoing(message) if self._companion else message.payload

    def _connect(self, broker: Broker, client_id: str, forgotten: Iterator[tuple[str, str]]) -> None:
        self.drain.clear()
        connection = connect(broker, Role(client_id, will=(self._status_topic, "offline")), self._stop)
        try:
            connection.publish(self._status_topic, "online", retain=True)
            self._restore(connection, forgotten)
            self._work(connection)
            with suppress(BrokerError):
                connection.settle(FAREWELL_S)
                connection.publish(self._status_topic, "offline", retain=True)
                connection.settle(FAREWELL_S)
                connection.close()
        finally:
            connection.drop()

    def _restore(self, connection: Connection, forgotten: Iterator[tuple[str, str]]) -> None:
        self._report(connection)
        for topic, payload in forgotten:
            while not connection.has_room and not self._stop.is_set():
                connection.poll(LOOK_S)
            if self._stop.is_set():
                return
            connection.publish(topic, payload, retain=True)

    def _work(self, connection: Connection) -> None:
        self.drain.rewind()
        if self._companion:
            self._companion.connected(connection)
        while not self._stop.is_set():
            if self._companion:
                self._companion.work(connection)
            more = self.drain.send(connection)
            for message in connection.poll(0 if more else LOOK_S):
                if self._companion:
                    self._companion.received(message)
            self.drain.clear()
            self._report(connection)

    def _report(self, connection: Connection) -> None:
        broker, refusals = connection.broker, self.drain.refusals
        if refusals:
            topic, reason = next(iter(refusals.items()))
            others = f" and {len(refusals) - 1} more topics" if len(refusals) > 1 else ""
            detail = f"{broker} refuses {topic}{others}: {reason}. The messages are kept. Check its ACL and limits."
        else:
            detail = f"Publishing to {'the embedded broker at ' if broker.embedded else ''}{broker}."
        report(self._site, NAME, ok=not refusals, detail=detail)
