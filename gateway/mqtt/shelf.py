"""The embedded broker's retained messages. They are packed, as a meter's months differ in a few digits only."""

import re
import zlib
from collections.abc import Iterator

import msgspec

from gateway.mqtt.broker import ROOT
from gateway.mqtt.retained import MONTHS

_MONTH_TOPIC = re.compile(rf"({ROOT}/[^/]+/meters/[^/]+/monthly/)[0-9]{{4}}-[0-9]{{2}}")
_Pack = dict[str, tuple[bytes, int | None]]  # payload and QoS by topic
_decoder = msgspec.msgpack.Decoder(_Pack)


class Shelf:
    """Of a meter's months it keeps the newest, as many as are there after a restart."""

    def __init__(self) -> None:
        self._packs: dict[str, bytes] = {}

    def put(self, topic: str, payload: bytes, qos: int | None) -> None:
        """An empty payload removes the topic."""
        month = _MONTH_TOPIC.fullmatch(topic)
        name = f"{month[1]}+" if month else topic  # no topic has a +
        pack = self._open(name) | {topic: (payload, qos)}
        if kept := sorted(each for each in pack if pack[each][0])[-MONTHS:]:
            self._packs[name] = zlib.compress(msgspec.msgpack.encode({each: pack[each] for each in kept}))
        else:
            self._packs.pop(name, None)

    def packs(self) -> Iterator[_Pack]:
        """Each as it is when its turn comes, so messages may be put meanwhile."""
        return map(self._open, list(self._packs))

    def _open(self, name: str) -> _Pack:
        packed = self._packs.get(name)
        return _decoder.decode(zlib.decompress(packed)) if packed else {}
