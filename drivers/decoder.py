"""Telegrams to readings."""

from collections.abc import Callable, Iterable, MutableMapping, Sequence

from drivers.identity import Identity
from drivers.reading import Reading

KeyLookup = Callable[[str, str], bytes | None]


def identify(telegram: bytes, *, crcs_removed: bool = False) -> Identity:
    """Who sent a telegram. It needs no key and reads no records."""
    raise NotImplementedError


class Decoder:
    def __init__(
        self,
        keys: Iterable[bytes] | KeyLookup = (),
        *,
        layouts: MutableMapping[str, bytes] | None = None,
        accept_decrypted: bool = False,
        crcs_removed: bool = False,
    ) -> None:
        pass

    def decode(self, telegram: bytes) -> Reading:
        raise NotImplementedError

    def decode_pages(self, frames: Sequence[bytes]) -> Reading:
        raise NotImplementedError
