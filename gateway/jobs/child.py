"""A further process that does tasks. It ends with its parent, even one that is killed, as their connection closes."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gateway.cli.failures import describe_failure
from gateway.clock import SetClock
from gateway.errors import GatewayError
from gateway.jobs.tasks import Hands, Outcome, Task
from gateway.site import Site


class WorkerError(GatewayError):
    pass


class Child:
    def __init__(self, site: Site) -> None:
        self._site = site
        ours, theirs = socket.socketpair()
        path = os.pathsep.join(filter(None, (str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH"))))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env={**os.environ, "PYTHONPATH": path},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the parent, which lets the task in hand end
            )
        self._connection = Connection(ours.detach())
        self._ready = False

    def is_ready(self, wait_s: float) -> bool:
        if not self._ready and self._connection.poll(wait_s):
            self._ready = self._receive()
        return self._ready

    def perform(self, run: str, task: Task) -> Outcome:
        with suppress(OSError):  # the answer's absence says more
            self._connection.send((self._site.config, self._site.settings, run, task))
        outcome: Outcome = self._receive()
        return outcome

    def close(self) -> None:
        """Only between tasks, when it has nothing to lose."""
        self._connection.close()
        self._process.kill()
        self._process.wait()

    def _receive(self) -> Any:
        try:
            return self._connection.recv()
        except (EOFError, OSError):
            raise WorkerError(f"A worker process ended with status {self._process.wait()}. Run this again.") from None


def _serve(connection: Connection) -> None:
    connection.send(True)
    config, settings, run, task = connection.recv()
    clock = SetClock(task.now)
    with Site(config, clock) as site:
        hands = Hands(site)
        while True:
            site.settings = settings
            clock.set(task.now)
            connection.send(_try(hands, run, task))
            _, settings, run, task = connection.recv()


def _try(hands: Hands, run: str, task: Task) -> Outcome:
    try:
        return hands.perform(run, task)
    except Exception as error:
        if (message := describe_failure(error)) is None:
            sys.excepthook(type(error), error, error.__traceback__)
        return Outcome(task.size, error=message or f"A worker failed: {error!r}")


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
