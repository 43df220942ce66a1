"""The master of a wired M-Bus."""

import threading
from collections.abc import Callable
from typing import Self

from drivers.ports import Port
from drivers.wired.address import Address
from drivers.wired.results import Reply, Scan, ScanProgress


class Master:
    """Opens the port at once. After a `PortError`, close this master and make a new one."""

    def __init__(
        self,
        port: str | Port,
        *,
        baud: int = 2400,
        timeout: float | None = None,
        retries: int = 2,
        wake_up: bool = False,
        stop: threading.Event | None = None,
    ) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        raise NotImplementedError

    def read(self, address: Address, *, expect_id: str | None = None) -> Reply:
        """All frames of one meter."""
        raise NotImplementedError

    def scan(self, progress: Callable[[ScanProgress], None] | None = None) -> Scan:
        """Find every meter by its number."""
        raise NotImplementedError
