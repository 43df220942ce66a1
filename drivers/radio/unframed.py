"""Telegrams that come with nothing but their length byte: from the RC1180, and the AMB8465 as it leaves the factory."""

from collections.abc import Callable
from typing import ClassVar

from drivers.mbus.address import manufacturer_name
from drivers.radio.binary import NO_FRAME, BinaryReceiver, Cut
from drivers.radio.receiver import Heard, checked, cut_off

HEADER_SIZE = 11
_MOST_HELD = 200
# What meters send: data, installation, access demand and replies, with or without their two flag bits.
_CONTROLS = frozenset({0x44, 0x46, 0x48, 0x08, 0x18, 0x28, 0x38})
_CI_FIELDS = frozenset({*range(0x69, 0x80), *range(0x8A, 0x91), *range(0xA0, 0xB8)})


def may_be_header(data: bytes) -> bool:
    """Whether a telegram can begin like this, as far as the bytes go."""
    return (
        data[0] >= HEADER_SIZE - 1
        and (len(data) < 2 or data[1] in _CONTROLS)
        and (len(data) < HEADER_SIZE or data[10] in _CI_FIELDS)
    )


def is_surely_header(data: bytes) -> bool:
    """Strict enough to pick a telegram out of noise."""
    return (
        len(data) >= HEADER_SIZE
        and may_be_header(data)
        and data[1] in (0x44, 0x46)
        and bool(manufacturer_name(data[2] | data[3] << 8))
        and (data[4:8].hex().isdigit() or data[6:10].hex().isdigit())  # Diehl puts the number last
    )


class UnframedReceiver(BinaryReceiver):
    """The length byte may count a trailing RSSI byte. Only the settings tell, so telegrams wait for those."""

    to_dbm: ClassVar[Callable[[int], int]]

    def __init__(self) -> None:
        super().__init__()
        self._appends_rssi: bool | None = None
        self._settings_sought = False
        self._held: list[tuple[bytes, bool]] = []
        self._released: list[Heard] = []

    @property
    def pause_s(self) -> float:
        return 0.5

    def feed(self, data: bytes) -> list[Heard]:
        released, self._released = self._released, []
        return released + super().feed(data)

    def end(self) -> list[Heard]:
        heard = self.pause()
        self._learn_rssi(self._appends_rssi)
        return heard + self.feed(b"")

    def _learn_rssi(self, appended: bool | None) -> None:
        """None: the settings cannot be had, and each telegram's guess must do."""
        held, self._held = self._held, []
        self._released += [self._split(frame, guess if appended is None else appended) for frame, guess in held]
        self._appends_rssi = appended
        self._settings_sought = True

    def _telegram(self, frame: bytes, *, rssi_guess: bool) -> Heard | None:
        if not self._settings_sought and len(self._held) < _MOST_HELD:
            self._held.append((frame, rssi_guess))
            return None
        return self._split(frame, rssi_guess if self._appends_rssi is None else self._appends_rssi)

    def _split(self, frame: bytes, has_rssi: bool) -> Heard:
        if has_rssi and len(frame) > 1:
            return checked(bytes([frame[0] - 1]) + frame[1:-1], type(self).to_dbm(frame[-1]))
        return checked(frame)

    def _cut_unframed(self, data: bytes, *, quiet: bool) -> Cut | None:
        if not may_be_header(data):
            return NO_FRAME
        if len(data) < HEADER_SIZE:
            return NO_FRAME if quiet else None
        if not self._in_step and not is_surely_header(data):
            return NO_FRAME
        size = data[0] + 1
        # With no checksum, only what follows can show that a telegram was cut off and another has run into it.
        if len(data) < size + HEADER_SIZE and not quiet:
            return None
        inner = next((at for at in range(1, size) if is_surely_header(data[at : at + HEADER_SIZE])), None)
        if inner and (inner + data[inner] + 1 == size or not self._ends_well(data, size)):
            return Cut(inner, cut_off(inner, size))
        if len(data) < size:
            return Cut(1, cut_off(len(data), size))
        return Cut(size, self._telegram(data[:size], rssi_guess=False))

    @staticmethod
    def _ends_well(data: bytes, size: int) -> bool:
        return len(data) == size or is_surely_header(data[size : size + HEADER_SIZE])
