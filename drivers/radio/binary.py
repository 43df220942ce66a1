"""Cutting a binary stream into frames, and finding the way back after damage."""

from dataclasses import dataclass

from drivers.radio.events import Rejected
from drivers.radio.receiver import NOISE, Heard, Receiver

_LONGEST_LOOK = 600  # two frames


@dataclass(frozen=True, slots=True)
class Cut:
    """The first `size` bytes are used up, and meant this."""

    size: int
    heard: Heard | None = None


NO_FRAME = Cut(1, NOISE)


class BinaryReceiver(Receiver):
    def __init__(self) -> None:
        self._pending = b""
        self._in_step = True

    def cut(self, data: bytes, *, quiet: bool) -> Cut | None:
        """Judge the start of `data`. None asks for more bytes, and is no answer if the line is `quiet`."""
        raise NotImplementedError

    def feed(self, data: bytes) -> list[Heard]:
        return self._cut_all(self._pending + data, quiet=False)

    def pause(self) -> list[Heard]:
        heard = self._cut_all(self._pending, quiet=True)
        self._in_step = True
        return heard

    def _cut_all(self, data: bytes, *, quiet: bool) -> list[Heard]:
        heard: list[Heard] = []
        at = 0
        while at < len(data) and (cut := self.cut(data[at : at + _LONGEST_LOOK], quiet=quiet)):
            at += cut.size
            # The remains of a bad frame, like a burst of noise, count once.
            if cut.heard and (cut is not NO_FRAME or self._in_step):
                heard.append(cut.heard)
            self._in_step = not isinstance(cut.heard, Rejected)
        self._pending = data[at:]
        return heard
