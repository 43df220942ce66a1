"""Which keys to try on a meter."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from drivers.mbus.address import identity_of
from drivers.mbus.ciphers import Key

KeyLookup = Callable[[str, str], bytes | None]
_REMEMBERED_METERS = 8192


class Keyring:
    """Either a list of keys, any of which may be any meter's, or a look-up by manufacturer and number."""

    def __init__(self, keys: Iterable[bytes] | KeyLookup) -> None:
        self._look_up = keys if callable(keys) else None
        self._listed = [] if callable(keys) else [Key(secret) for secret in dict.fromkeys(keys)]
        self._prepared = lru_cache(maxsize=_REMEMBERED_METERS)(Key)
        self._fitted: dict[bytes, Key] = {}

    def candidates(self, address: bytes) -> Iterator[Key]:
        if self._look_up is not None:
            identity = identity_of(address)
            if secret := self._look_up(identity.manufacturer, identity.id):
                yield self._prepared(secret)
            return
        if last := self._fitted.get(address):
            yield last
        yield from (key for key in self._listed if key is not last)

    def fitted(self, address: bytes, key: Key) -> None:
        """Try this key first from now on."""
        if len(self._listed) > 1 and self._fitted.get(address) is not key:
            if len(self._fitted) >= _REMEMBERED_METERS:
                self._fitted.clear()
            self._fitted[address] = key
