"""What a long-running command needs of its process: a log, and a clean end on a signal."""

import logging
import os
import signal
import threading

_TALKATIVE = ("alembic", "amqtt", "transitions")


def log_to_standard_error(level: int = logging.INFO) -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # the journal adds its own
    logging.basicConfig(level=level, format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(logging.ERROR)


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C or SIGTERM sets."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, as the signal may arrive while this one holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
