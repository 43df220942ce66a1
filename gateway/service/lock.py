"""One service to a data folder: two would fight over the ports and publish everything twice."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.errors import GatewayError

_LOCK = "service.lock"


@contextmanager
def sole_service(data_dir: Path) -> Iterator[None]:
    # Read access is enough for flock, so it does not matter which user made the file.
    lock = os.open(data_dir / _LOCK, os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        if not _take(lock):
            time.sleep(0.2)  # `is_running` holds it for a moment
            if not _take(lock):
                raise GatewayError(f"The service is already running on {data_dir}.")
        yield
    finally:
        os.close(lock)


def is_running(data_dir: Path) -> bool:
    try:
        with (data_dir / _LOCK).open("rb") as lock:
            return not _take(lock.fileno())
    except OSError:
        return False


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
