"""Driving receivers in tests: without a port, or through `listen` in a thread."""

import queue
import threading

from drivers.radio import Received, listen
from drivers.radio.listening import RECEIVERS, Timing
from drivers.radio.receiver import Response

BODY = "442D2C7856341201047A01000000040639300000"
TELEGRAM = bytes.fromhex("14" + BODY)
QUICK = Timing(answer_s=30, first_retry_s=0.01, longest_retry_s=0.08)


def numbered(number):
    return TELEGRAM[:-4] + number.to_bytes(4, "little")


def telegrams(events):
    return [event.telegram for event in events if isinstance(event, Received)]


def feed(receiver, data, piece_size=None):
    size = piece_size or len(data) or 1
    return [each for at in range(0, len(data), size) for each in receiver.feed(data[at : at + size])]


class Pair:
    """A receiver object that has set up a simulated stick."""

    def __init__(self, kind, stick, mode=None, piece_size=None):
        self.receiver, self.sent, self.early = RECEIVERS[kind](), [], []
        steps, payload = self.receiver.set_up(mode or self.receiver.modes[0]), None
        try:
            while request := steps.send(payload):
                self.sent.append(request.data)
                heard = self.hear(stick.receive(request.data), piece_size)
                self.early += [each for each in heard if not isinstance(each, Response)]
                answers = (each for each in heard if isinstance(each, Response) and each.kind == request.awaits)
                payload = next((answer.payload for answer in answers), None)
        except StopIteration as finished:
            self.note = finished.value
        self.early += self.receiver.feed(b"")

    def hear(self, data, piece_size=None):
        return feed(self.receiver, data, piece_size) + self.receiver.pause()


class Listening:
    def __init__(self, kind, port, timing=QUICK, **options):
        self.events, self._queue, self._stop = [], queue.Queue(), threading.Event()
        source = listen(kind, port, stop=self._stop, timing=timing, **options)
        self._thread = threading.Thread(target=lambda: [self._queue.put(event) for event in source])

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join(30)
        assert not self._thread.is_alive()

    def next(self, kind):
        while True:
            self.events.append(self._queue.get(timeout=30))
            if isinstance(self.events[-1], kind):
                return self.events[-1]
