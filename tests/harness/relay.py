"""A link to a server on loopback, which can be slowed, cut, or led to another server."""

import socket
import time
from contextlib import suppress
from threading import Thread


class Relay:
    """New connections go to `port`, whatever that is at the time. Those that are open stay where they are."""

    def __init__(self, port, bytes_per_second=None):
        self.port, self.bytes_per_second, self.is_cut = port, bytes_per_second, False
        self._listener, self._sockets = socket.create_server(("127.0.0.1", 0)), []
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    def cut(self):
        self.is_cut = True
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as each:
                each.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                if self.is_cut:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.port))
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while block := source.recv(2**15):
                time.sleep(len(block) / self.bytes_per_second if self.bytes_per_second else 0)
                sink.sendall(block)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
