"""Watching a broker, and running parts of the service in a thread."""

import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311

from gateway import exact_json
from tests.support.servers import wait_until


class Watcher:
    """A plain paho client that keeps what it gets."""

    def __init__(self, port, topic="#", *, account=None, ca=None, v5=False):
        self.messages, self.answers, self.connected = [], {}, None
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2, uuid.uuid4().hex, protocol=MQTTv5 if v5 else MQTTv311)
        if account:
            self.client.username_pw_set(*account)
        if ca:
            self.client.tls_set(str(ca))

        def on_connect(client, _, __, reason, ___):
            self.connected = not reason.is_failure
            client.subscribe(topic, 1) if self.connected else subscribed.set()

        self.client.on_connect = on_connect
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.on_publish = lambda _, __, mid, reason, ___: self.answers.update({mid: str(reason)})
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def on(self, ending):
        return [message for message in self.messages if message.topic.endswith(ending)]

    def json(self, ending):
        return [exact_json.loads(message.payload) for message in self.on(ending)]

    def wait_for(self, ending, count=1):
        wait_until(lambda: len(self.on(ending)) >= count, f"{count} messages on {ending}")
        return self.on(ending)

    def publish(self, topic, payload, retain=False):
        """The broker's answer."""
        data = payload if isinstance(payload, str | bytes) else exact_json.dumps(payload)
        mid = self.client.publish(topic, data, 1, retain).mid
        return wait_until(lambda: self.answers.get(mid), "an acknowledgement")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


@contextmanager
def running(part, site):
    """An exception in the part fails the test."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(part, site, stop)
        try:
            yield
        finally:
            stop.set()
            work.result(60)


def wait_for_status(site, name, *, ok, saying=""):
    def found():
        parts = (part for part in site.status.parts() if (part.kind, part.name, part.ok) == ("broker", name, ok))
        return next((part.detail for part in parts if saying in part.detail), None)

    return wait_until(found, f"{name} to be {'well' if ok else 'down'}, saying {saying!r}")
