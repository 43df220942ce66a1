"""A cache that cannot outgrow a Raspberry Pi, even if every contract has terms of its own."""

from typing import TypeVar

MAX_ENTRIES = 10_000

Key = TypeVar("Key")
Kept = TypeVar("Kept")


class Memo(dict[Key, Kept]):
    def keep(self, key: Key, value: Kept) -> Kept:
        if len(self) >= MAX_ENTRIES:
            self.clear()
        self[key] = value
        return value
