"""The head-end's subscriber. Any number of them may run: the broker deals the messages out."""

import hashlib
import secrets
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait

from paho.mqtt.client import MQTTMessage

from gateway.fleet import protocol
from gateway.fleet.reception import DATABASE_DOWN, Reception
from gateway.fleet.sorting import Message
from gateway.mqtt.broker import ROOT, Broker, BrokerError
from gateway.mqtt.connection import Connection, Role, connect
from gateway.mqtt.reconnecting import keep_trying, report
from gateway.site import Site

NAME = "ingest"
BATCH = 2000
BATCH_BYTES = 20_000_000
GATHER_S = 0.05
_TOPICS = (*(f"meters/+/{kind}" for kind in protocol.READING_KINDS), "up/#")


def ingest(site: Site, stop: threading.Event) -> None:
    with ThreadPoolExecutor(1, "ingest-store") as storer:
        keep_trying(site, NAME, stop, _Ingest(site, stop, storer).attempt)


class _Ingest:
    """One batch is committed in a second thread while the next is received."""

    def __init__(self, site: Site, stop: threading.Event, storer: ThreadPoolExecutor) -> None:
        self._site, self._stop, self._storer = site, stop, storer
        self._reception = Reception(site)

    def attempt(self) -> None:
        try:
            self._site.db.engine.connect().close()  # without a database, leave the messages to the others
            self._subscribe_and_work()
        except DATABASE_DOWN as error:
            cause = " ".join(str(error.orig).split())
            raise BrokerError(f"Cannot take in messages, as the database fails: {cause}") from None

    def _subscribe_and_work(self) -> None:
        mqtt = self._site.settings.mqtt
        if not mqtt.url:
            raise BrokerError("A head-end needs [mqtt] url. `heatledger fleet init` sets up a broker.")
        broker = Broker.from_settings(mqtt)
        # No session is kept: the broker would go on dealing messages to a process that is gone. What it drops
        # meanwhile, gateways send again.
        connection = connect(broker, Role(f"{ROOT}-ingest-{secrets.token_hex(6)}", takes=2 * BATCH), self._stop)
        try:
            if not connection.speaks_5:
                raise BrokerError(f"{broker} speaks only MQTT 3.1.1, and a head-end needs MQTT 5.")
            # An ACL does not keep a client from joining a group and swallowing its share. An unknown name does.
            group = hashlib.sha256(f"{ROOT} {broker.password}".encode()).hexdigest()[:16]
            for topic in _TOPICS:
                connection.subscribe(f"$share/{group}/{ROOT}/+/{topic}", lambda why: self._subscribed(broker, why))
            self._work(connection)
        finally:
            connection.close()

    def _subscribed(self, broker: Broker, refusal: str | None) -> None:
        if refusal:
            raise BrokerError(f"{broker} refuses the head-end's subscription: {refusal}.")
        report(self._site, NAME, ok=True, detail=f"Taking in gateways' messages from {broker}.")

    def _work(self, connection: Connection) -> None:
        gathered: list[MQTTMessage] = []
        while not self._stop.is_set():
            batch = gathered or connection.poll(0.2, BATCH)
            if batch:
                self._gather(connection, batch, until=time.monotonic() + GATHER_S)
                gathered = self._commit(connection, batch)

    def _gather(self, connection: Connection, batch: list[MQTTMessage], until: float) -> None:
        while not _is_full(batch) and (left_s := until - time.monotonic()) > 0:
            batch += connection.poll(left_s, min(100, BATCH - len(batch)))

    def _commit(self, connection: Connection, batch: list[MQTTMessage]) -> list[MQTTMessage]:
        """Returns the messages that have come meanwhile."""
        committed: Future[list[Message]] = self._storer.submit(self._reception.take, self._of_gateways(batch))
        following: list[MQTTMessage] = []
        while not committed.done():
            if _is_full(following):
                wait([committed], 1)
                following += connection.poll(0, 1)  # keeps the connection alive
            else:
                following += connection.poll(0.005, 100)
        for gateway, topic, payload in committed.result():
            while not connection.has_room:
                following += connection.poll(0.2)
            connection.publish(f"{ROOT}/{gateway}/{topic}", payload, retain=False)
        connection.acknowledge(batch)
        return following

    def _of_gateways(self, batch: list[MQTTMessage]) -> list[Message]:
        own = self._site.settings.gateway.name
        split = ((message.topic.removeprefix(f"{ROOT}/").partition("/"), message.payload) for message in batch)
        return [Message(gateway, topic, bytes(payload)) for (gateway, _, topic), payload in split if gateway != own]


def _is_full(batch: list[MQTTMessage]) -> bool:
    return len(batch) >= BATCH or sum(len(message.payload) for message in batch) >= BATCH_BYTES
