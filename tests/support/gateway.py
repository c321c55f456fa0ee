"""A proxy on loopback that misbehaves as real ones do: it delays, cuts, and answers 503 itself."""

import socket
import threading
import time
from contextlib import suppress

BODIES = {
    "text/plain": b"upstream connect error",
    "application/problem+json": b'{"title":"Service Unavailable","status":503,"detail":"no peer"}',
}


class Gateway:
    def __init__(self, target):
        self._target, self._sockets = target, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._held_until = {"requests": 0.0, "replies": 0.0}
        self._closed_until, self._losses = 0.0, []

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _close(self._listener)
        self.cut()

    def delay(self, direction, seconds):
        self._held_until[direction] = time.monotonic() + seconds

    def cut(self):
        """End every connection. What was delayed is lost."""
        sockets, self._sockets = self._sockets, []
        _close(*sockets)

    def turn_away(self, seconds):
        """Cut, and answer new connections with 503."""
        self._closed_until = time.monotonic() + seconds
        self.cut()

    def lose_next_reply(self, media_type="text/plain"):
        """The request gets through, and its sender gets a 503."""
        self._losses = [media_type]

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        self._sockets.append(near)
        try:
            if time.monotonic() < self._closed_until:
                raise ConnectionRefusedError
            far = socket.create_connection(("127.0.0.1", self._target))
        except OSError:
            with suppress(OSError):
                near.recv(1 << 16)
                _answer_503(near, "text/plain")
            _close(near)
            return
        self._sockets.append(far)
        threading.Thread(target=self._carry, args=(near, far, "requests"), daemon=True).start()
        self._carry(far, near, "replies")

    def _carry(self, source, sink, direction):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                time.sleep(max(0, self._held_until[direction] - time.monotonic()))
                if direction == "replies" and (losses := self._losses):
                    self._losses = []
                    if data.startswith(b"HTTP/"):
                        _answer_503(sink, losses[0])
                    break
                sink.sendall(data)
        _close(source, sink)


def _answer_503(to, media_type):
    body = BODIES[media_type]
    head = f"HTTP/1.1 503 Service Unavailable\r\nContent-Type: {media_type}\r\nConnection: close"
    to.sendall(f"{head}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)


def _close(*sockets):
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
        one.close()
