"""A line between a client and a local port, which can be cut."""

import select
import socket
import threading
from contextlib import contextmanager, suppress


class Link:
    def __init__(self, target_port):
        self._target = "127.0.0.1", target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers, self._cut, self._done = {}, False, False
        self._thread = threading.Thread(target=self._carry)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done = True
        self._thread.join()
        for line in (self._listener, *self._peers):
            line.close()

    @contextmanager
    def cut(self):
        self._cut = True
        try:
            yield
        finally:
            self._cut = False

    def _carry(self):
        while not self._done:
            for line in select.select([self._listener, *self._peers], [], [], 0.1)[0]:
                if line is self._listener:
                    self._accept()
                elif line in self._peers and not self._pass_on(line):
                    peer = self._peers.pop(line)
                    self._peers.pop(peer).close()
                    peer.close()

    def _accept(self):
        client = self._listener.accept()[0]
        try:
            server = socket.create_connection(self._target)
        except OSError:
            client.close()
        else:
            self._peers |= {client: server, server: client}

    def _pass_on(self, line):
        with suppress(OSError):
            if (data := line.recv(65536)) and not self._cut:
                self._peers[line].sendall(data)
                return True
        return False
