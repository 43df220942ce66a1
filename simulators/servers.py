"""Putting a simulated bus or stick on a port: TCP, a pseudo-terminal, or none but memory."""

import contextlib
import os
import selectors
import socket
import threading
import time
import tty
from pathlib import Path
from select import POLLOUT, poll
from typing import Protocol, Self

_WRITE_LIMIT_MS = 5000


class Device(Protocol):
    def connected(self) -> None:
        """The host has opened the port anew."""

    def receive(self, data: bytes) -> bytes:
        """The device's answer to the host's bytes."""


class MemoryPort:
    """A port for a master in the same process. It never waits: no answer means that the timeout is over."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._unread = b""

    def read(self, timeout: float) -> bytes:
        data, self._unread = self._unread, b""
        return data

    def write(self, data: bytes) -> None:
        self._unread += self._device.receive(data)

    def close(self) -> None:
        self._unread = b""


class Server:
    """Serves one host at a time from a thread. `piece_size`, `gap_s` and `delay_s` make the line slow."""

    url: str

    def __init__(self, device: Device) -> None:
        self.device = device
        self.piece_size = 0
        self.gap_s = 0.0
        self.delay_s = 0.0
        self.has_host = threading.Event()
        self._host: int | None = None
        self._lock = threading.RLock()
        self.plug_in()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug_in(self) -> None:
        self._selector = selectors.PollSelector()
        self._open()
        self._unplugged, self._plug = os.pipe()
        self._selector.register(self._unplugged, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._serve, name=f"simulator {self.url}", daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        if not self._thread.is_alive():
            return
        os.close(self._plug)
        self._thread.join()
        os.close(self._unplugged)
        self._drop_host()
        self._close()

    def send(self, data: bytes) -> None:
        """Bytes that the device sends unasked. With no host they are lost, as on a real stick."""
        with self._lock, contextlib.suppress(OSError):
            size = self.piece_size or len(data) or 1
            for at in range(0, len(data), size):
                if at and self.gap_s:
                    time.sleep(self.gap_s)
                self._write(data[at : at + size])

    def _write(self, data: bytes) -> None:
        while data and self._host is not None:
            try:
                data = data[os.write(self._host, data) :]
            except BlockingIOError:
                poller = poll()
                poller.register(self._host, POLLOUT)
                if not poller.poll(_WRITE_LIMIT_MS):
                    raise

    def _serve(self) -> None:
        while self._unplugged not in (ready := [key.fd for key, _ in self._selector.select()]):
            if self._host is not None and self._host in ready:
                self._answer(self._host)
            else:
                self._accept()

    def _answer(self, host: int) -> None:
        try:
            data = os.read(host, 65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop_host()
        elif answer := self.device.receive(data):
            if self.delay_s:
                time.sleep(self.delay_s)
            self.send(answer)

    def _take_host(self, descriptor: int) -> None:
        with self._lock:
            self._drop_host()
            os.set_blocking(descriptor, False)
            self._host = descriptor
            self._selector.register(descriptor, selectors.EVENT_READ)
            self.device.connected()
            self.has_host.set()

    def _drop_host(self) -> None:
        with self._lock:
            self.has_host.clear()
            if self._host is not None:
                self._selector.unregister(self._host)
                os.close(self._host)
                self._host = None

    def _open(self) -> None:
        raise NotImplementedError

    def _accept(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError


class TcpServer(Server):
    """Like a TCP converter, on loopback. A new connection displaces the one before. Port 0 takes a free one."""

    def __init__(self, device: Device, port: int = 0) -> None:
        self._port = port
        super().__init__(device)

    def _open(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self._port))
        self._port = self._listener.getsockname()[1]
        self.url = f"socket://127.0.0.1:{self._port}"
        self._selector.register(self._listener, selectors.EVENT_READ)

    def _accept(self) -> None:
        with contextlib.suppress(ConnectionError):
            connection, _ = self._listener.accept()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._take_host(connection.detach())

    def _close(self) -> None:
        self._listener.close()


class PtyServer(Server):
    """Like a USB device. `link` is a name that lasts when it is plugged in again, as under /dev/serial/by-id."""

    def __init__(self, device: Device, link: Path | None = None) -> None:
        self._link = link
        super().__init__(device)

    def _open(self) -> None:
        # Holding the host's end open too keeps the terminal alive between hosts.
        own_end, self._hosts_end = os.openpty()
        tty.setraw(self._hosts_end)
        self.url = os.ttyname(self._hosts_end)
        if self._link:
            self._link.symlink_to(self.url)
            self.url = str(self._link)
        self._take_host(own_end)

    def _close(self) -> None:
        os.close(self._hosts_end)
        if self._link:
            self._link.unlink()
