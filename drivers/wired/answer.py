"""Sorting the bytes that follow a request. No I/O."""

from drivers.errors import DecodeError
from drivers.mbus.wired_frames import MAX_FRAME_SIZE, Ack, LongFrame, frame_size, parse_frame

_FROM_MASTER = 0x40


class Answer:
    """Acknowledgements, sound replies and damage. The master's own frames, which some converters echo, are dropped."""

    def __init__(self) -> None:
        self.acks = 0
        self.replies: list[LongFrame] = []
        self.damaged_bytes = 0
        self._pending = b""

    @property
    def is_silence(self) -> bool:
        return not (self.acks or self.replies or self.damaged_bytes)

    @property
    def is_clean_ack(self) -> bool:
        return self.acks > 0 and not self.damaged_bytes

    @property
    def within_frame(self) -> bool:
        """Whether a frame has begun, and its end has not come."""
        return bool(self._pending)

    def feed(self, data: bytes) -> None:
        self._sort(self._pending + data, more_may_come=True)

    def finish(self) -> None:
        """The line is quiet: what is incomplete stays so."""
        self._sort(self._pending, more_may_come=False)

    def _sort(self, data: bytes, *, more_may_come: bool) -> None:
        at = 0
        while at < len(data):
            try:
                size = frame_size(data[at : at + 4]) or MAX_FRAME_SIZE
                if more_may_come and at + size > len(data):
                    break
                frame = parse_frame(data[at : at + size])
            except DecodeError:
                self.damaged_bytes += 1
                at += 1
                continue
            at += size
            if isinstance(frame, Ack):
                self.acks += 1
            elif isinstance(frame, LongFrame) and frame.is_reply:
                self.replies.append(frame)
            elif not frame.control & _FROM_MASTER:
                self.damaged_bytes += size
        self._pending = data[at:]
