"""Keeping a receiver open."""

import threading
from collections.abc import Iterator, Sequence

from drivers.radio.events import Event

KINDS = ("hex", "im871a", "iu891a", "amb8465", "cul", "rc1180", "rtl_wmbus", "rtl_433")
MODES = ("ct", "t", "c", "s")


def listen(
    kind: str,
    port: str | Sequence[str],
    *,
    stop: threading.Event,
    mode: str | None = None,
    baud: int | None = None,
    silence_s: float | None = 3600,
) -> Iterator[Event]:
    """Yield what a receiver hears until `stop` is set."""
    raise NotImplementedError
