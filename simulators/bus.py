"""A wired M-Bus behind its level converter: bytes from the master in, the meters' bytes out."""

import random
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import reduce
from operator import and_
from typing import Literal, Self

from drivers.mbus.crc import wired_checksum
from simulators.meter import Meter
from simulators.telegrams import secondary_address, wired_frames

ACK = b"\xe5"
_SELECTED, _ANY, _BROADCAST = 0xFD, 0xFE, 0xFF
_FCB = 0x20
_KEPT_REQUESTS = 1000

Clock = Callable[[], datetime]
Fault = Callable[[bytes], bytes]


def lose(_: bytes) -> bytes:
    return b""


def damage(answer: bytes) -> bytes:
    middle = len(answer) // 2
    return answer[:middle] + bytes(byte ^ 0x10 for byte in answer[middle : middle + 1]) + answer[middle + 1 :]


def cut_short(answer: bytes) -> bytes:
    return answer[: len(answer) // 2]


def spare(answer: bytes) -> bytes:
    return answer


class Slave:
    """A meter's side of the link. `frames` gives a whole reply, and is asked whenever a read begins."""

    def __init__(
        self,
        identity: bytes,
        primary_address: int,
        frames: Callable[[], Sequence[bytes]],
        is_reachable: Callable[[], bool] = lambda: True,
    ) -> None:
        self.identity = identity
        self.number = identity[3::-1].hex()
        self.primary_address = primary_address
        self.is_reachable = is_reachable
        self.acknowledges_reset = True
        self._frames = frames
        self._reply: Sequence[bytes] = ()
        self._page = 0
        self._last_fcb: int | None = None

    @classmethod
    def of(cls, meter: Meter, clock: Clock) -> Self:
        return cls(
            secondary_address(meter),
            meter.primary_address,
            lambda: wired_frames(meter, clock()),
            lambda: meter.is_reachable(clock()),
        )

    @classmethod
    def recorded(cls, frames: Sequence[bytes]) -> Self:
        """Plays back real frames with a long header, at the addresses that they name."""
        return cls(frames[0][7:15], frames[0][5], lambda: frames)

    def has_kind(self, mask: bytes) -> bool:
        fields = (slice(4, 6), slice(6, 7), slice(7, 8))
        return all(mask[field] == self.identity[field] or set(mask[field]) == {0xFF} for field in fields)

    def reset(self) -> bytes:
        self._last_fcb = None
        return ACK if self.acknowledges_reset else b""

    def data(self, fcb: int) -> bytes:
        """A toggled frame count bit asks for the next page, the same one for the last page again."""
        if fcb != self._last_fcb:
            self._page += 1
            if self._last_fcb is None or self._page == len(self._reply):
                self._reply, self._page = self._frames(), 0
        self._last_fcb = fcb
        return self._reply[self._page]


class Bus:
    """`faults` are applied to the next answers, one each. `requests` holds the master's latest frames."""

    def __init__(
        self, slaves: Iterable[Slave], *, echo: bool = False, collisions: Literal["and", "garbage"] = "and"
    ) -> None:
        self.slaves = list(slaves)
        self.echo = echo
        self.faults: deque[Fault] = deque()
        self.requests: deque[bytes] = deque(maxlen=_KEPT_REQUESTS)
        self.request_count = 0
        self._collisions = collisions
        self._chance = random.Random(0)
        self._selected: list[Slave] = []
        self._pending = b""

    def connected(self) -> None:
        self._pending = b""

    def receive(self, data: bytes) -> bytes:
        self._pending += data
        output = data if self.echo else b""
        while request := self._next_request():
            self.requests.append(request)
            self.request_count += 1
            answer = self._overlay([each for each in self._answers(request) if each])
            output += self.faults.popleft()(answer) if answer and self.faults else answer
        return output

    def _next_request(self) -> bytes | None:
        while len(pending := self._pending) >= 5:
            is_long = pending[0] == pending[3] == 0x68 and pending[1] == pending[2] >= 3
            size = pending[1] + 6 if is_long else 5
            if len(pending) < size:
                break
            body = pending[4 if is_long else 1 : size - 2]
            sound = (is_long or pending[0] == 0x10) and pending[size - 2 : size] == bytes([wired_checksum(body), 0x16])
            self._pending = pending[size if sound else 1 :]
            if sound:
                return pending[:size]
        return None

    def _answers(self, request: bytes) -> list[bytes]:
        control, address, *payload = request[4 if request[0] == 0x68 else 1 : -2]
        command = control & ~_FCB
        if command == 0x53 and address == _SELECTED and payload[:1] == [0x52] and len(payload) >= 9:
            self._selected = self._matching(bytes(payload[1:9]))
            return [ACK] * len(self._selected)
        called = self._called(address)
        if command == 0x40:
            answers = [slave.reset() for slave in called]
            if address == _SELECTED:
                self._selected = []
        elif command in (0x5B, 0x4B):
            answers = [slave.data(control & _FCB) for slave in called]
        else:
            answers = [ACK] * len(called) if command in (0x53, 0x5A) else []
        return [] if address == _BROADCAST else answers

    def _matching(self, mask: bytes) -> list[Slave]:
        matching = self.slaves
        for place, digit in enumerate(mask[3::-1].hex()):
            if digit != "f":
                matching = [slave for slave in matching if slave.number[place] == digit]
        return [slave for slave in matching if slave.has_kind(mask) and slave.is_reachable()]

    def _called(self, address: int) -> list[Slave]:
        if address == _BROADCAST:
            return self.slaves
        if address == _SELECTED:
            return [slave for slave in self._selected if slave.is_reachable()]
        return [slave for slave in self.slaves if address in (_ANY, slave.primary_address) and slave.is_reachable()]

    def _overlay(self, answers: list[bytes]) -> bytes:
        if len(answers) < 2:
            return b"".join(answers)
        size = max(map(len, answers))
        if self._collisions == "garbage":
            return self._chance.randbytes(size + 1)
        # A meter sends a 0 by drawing current, so a 0 from any of them wins.
        return reduce(and_, (int.from_bytes(answer.ljust(size, b"\xff")) for answer in answers)).to_bytes(size)
