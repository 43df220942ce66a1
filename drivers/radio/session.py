"""One opening of a receiver's port: set it up, then listen. Telegrams are passed on throughout."""

import threading
import time
from collections.abc import Generator, Iterator

from drivers.ports import Port
from drivers.radio.events import Received, Rejected
from drivers.radio.receiver import Heard, Receiver, Request, Response

_STOP_CHECK_S = 0.15


class Session:
    def __init__(self, port: Port, receiver: Receiver, stop: threading.Event, answer_s: float) -> None:
        self.last_telegram_at: float | None = None
        self._port = port
        self._receiver = receiver
        self._stop = stop
        self._answer_s = answer_s
        self._last_byte_at: float | None = None

    def set_up(self, mode: str) -> Generator[Received | Rejected, None, str]:
        """Returns the receiver's note, or raises `SetUpFailed`."""
        steps = self._receiver.set_up(mode)
        payload = None
        while not self._stop.is_set():
            try:
                request = steps.send(payload)
            except StopIteration as finished:
                return str(finished.value)
            payload = yield from self._ask(request)
        return ""

    def hear(self) -> Iterator[Received | Rejected]:
        """What arrives within a moment."""
        return self._pass_on(self._read())

    def end(self) -> Iterator[Received | Rejected]:
        return self._pass_on(self._receiver.end())

    def _ask(self, request: Request) -> Generator[Received | Rejected, None, bytes | None]:
        for _ in range(request.attempts):
            self._port.write(request.data)
            give_up = time.monotonic() + self._answer_s
            while time.monotonic() < give_up:
                if request.awaits is None or self._stop.is_set():
                    return None
                heard = self._read()
                yield from self._pass_on(heard)
                for each in heard:
                    if isinstance(each, Response) and each.kind == request.awaits:
                        return each.payload
        return None

    def _read(self) -> list[Heard]:
        data = self._port.read(_STOP_CHECK_S)
        heard = self._receiver.feed(data)
        if data:
            self._last_byte_at = time.monotonic()
        elif self._last_byte_at and time.monotonic() - self._last_byte_at >= self._receiver.pause_s:
            self._last_byte_at = None
            heard += self._receiver.pause()
        return heard

    def _pass_on(self, heard: list[Heard]) -> Iterator[Received | Rejected]:
        for each in heard:
            if isinstance(each, Received):
                self.last_telegram_at = time.monotonic()
            if not isinstance(each, Response):
                yield each
