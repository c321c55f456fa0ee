"""A link between two loopback ports that can be cut."""

import socket
import threading
from contextlib import suppress


class Relay:
    """While cut, nothing passes and nothing is refused. What was held arrives late, when mended."""

    def __init__(self, target):
        self._target, self._is_whole, self._sockets = target, threading.Event(), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.cut, self.mend = self._is_whole.clear, self._is_whole.set

    def __enter__(self):
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.mend()
        for own in (self._listener, *self._sockets):
            with suppress(OSError):
                own.shutdown(socket.SHUT_RDWR)
            own.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                self._sockets.append(near)
                far = socket.create_connection(("127.0.0.1", self._target))
                self._sockets.append(far)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(1 << 16)) and self._is_whole.wait():
                sink.sendall(data)
            self._is_whole.wait()
            sink.shutdown(socket.SHUT_WR)
