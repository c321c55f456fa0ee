"""One connection to a broker. Paho's thread fills a bounded queue, which asyncio empties."""

import asyncio
import socket
import ssl
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from loopid import InputError
from loopid_client.connectors.interface import OutageError, secret
from loopid_client.connectors.mqtt.config import PORTS, BrokerSection
from loopid_tags.tls import trusting

# Seconds that a broker may take over any one answer.
ANSWER_TIMEOUT = 15.0
# Seconds between looks for such an answer.
POLL = 0.02
# Decoding this many messages keeps the event loop for some tens of milliseconds.
MESSAGES_A_BATCH = 2000


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrived: float
    retained: bool = False
    mid: int = 0
    qos: int = 0


class _TlsSocket(ssl.SSLSocket):
    """Paho leaves the socket open when a handshake fails, and we try again without end."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Broker:
    """Where to connect, and as whom. Secrets and certificates are read at once."""

    def __init__(self, config: BrokerSection, table: str) -> None:
        url = urlsplit(config.url)
        self.config, self.table = config, table
        self.host, self.port = url.hostname or "", url.port or PORTS[url.scheme]
        self.password = secret(config.password_env)
        self.tls = self._tls() if url.scheme == "mqtts" else None

    def _tls(self) -> ssl.SSLContext:
        key = "ca_file"
        try:
            context = trusting(self.config.ca_file)
            if self.config.cert_file:
                key = "cert_file"
                context.load_cert_chain(self.config.cert_file, self.config.key_file, password="")
        except OSError as error:
            raise InputError(f"{self.table} {key}", f"cannot be loaded: {error}") from None
        context.sslsocket_class = _TlsSocket
        return context


class Connection:
    """With a `client_id` the session is persistent, unless it `is_clean`.

    `resumed` tells if the broker had kept it. The broker then sends again what was received but
    not acknowledged.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str | None = None,
        max_queued: int = 1,
        *,
        is_clean: bool = False,
    ) -> None:
        self._is_kept = client_id is not None and not is_clean
        self._loop, self._has_news = asyncio.get_running_loop(), asyncio.Event()
        self._broker, self._max_queued = broker, max_queued
        self._name = f"the broker at {broker.host}:{broker.port}"
        self._queue: deque[Message] = deque()
        self._fault: Exception | None = None
        self._granted: list[ReasonCode] | None = None
        self._accepted = self.resumed = False
        self._published = 0
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            # MQTT 3.1.1 promises only 23 letters and digits.
            client_id or f"loopid{uuid.uuid4().hex[:16]}",
            clean_session=not self._is_kept,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if broker.config.username:
            client.username_pw_set(broker.config.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_publish, client.on_socket_open = self._on_publish, _send_at_once

    async def __aenter__(self) -> Self:
        broker = self._broker
        try:
            await asyncio.to_thread(
                self._client.connect, broker.host, broker.port, broker.config.keepalive
            )
        except OSError as error:
            raise OutageError(f"cannot connect to {self._name}: {error}") from error
        self._client.loop_start()
        try:
            await self._until(lambda: self._accepted)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.disconnect()
        # Not joined for long: a thread that writes to a dead peer ends with the keepalive.
        for _poll in range(round(1 / POLL)):
            if self._client.socket() is None:
                break
            await asyncio.sleep(POLL)
        client = self._client
        client.on_connect = client.on_disconnect = client.on_subscribe = None
        client.on_message = client.on_publish = None

    async def subscribe(self, topics: list[str]) -> None:
        self._client.subscribe([(topic, 1) for topic in topics])
        # A kept session's backlog may come before the answer, and must be taken even so.
        await self._until(lambda: self._granted is not None or bool(self._fault and self._queue))
        for topic, code in zip(topics, self._granted or [], strict=False):
            if code.is_failure:
                raise InputError("source topics", f"{self._name} refused {topic!r}")

    async def receive(self, seconds: float) -> list[Message]:
        """The next messages, or none after so long. A fault is raised once all are taken."""
        deadline = time.monotonic() + seconds
        await asyncio.sleep(0)
        while True:
            self._has_news.clear()
            fault = self._fault
            if count := min(len(self._queue), MESSAGES_A_BATCH):
                return [self._queue.popleft() for _ in range(count)]
            if fault:
                raise fault
            if time.monotonic() >= deadline:
                return []
            with suppress(TimeoutError):
                async with asyncio.timeout(deadline - time.monotonic()):
                    await self._has_news.wait()

    def acknowledge(self, messages: list[Message]) -> None:
        """The broker may now forget these."""
        if self._is_kept:
            for message in messages:
                self._client.ack(message.mid, message.qos)

    def send(self, topic: str, payload: bytes) -> None:
        """At most once, and not retained."""
        self._client.publish(topic, payload)

    async def retain(self, payloads: dict[str, bytes]) -> None:
        """Publish each under its topic, and wait until the broker has them all."""
        items = list(payloads.items())
        # In parts, as there are only 65,535 packet ids.
        for start in range(0, len(items), MESSAGES_A_BATCH):
            await self._retain(items[start : start + MESSAGES_A_BATCH])

    async def _retain(self, items: list[tuple[str, bytes]]) -> None:
        goal = self._published + len(items)
        for topic, payload in items:
            self._client.publish(topic, payload, qos=1, retain=True)
        await self._until(lambda: self._published >= goal)

    async def _until(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while not is_done():
            if self._fault:
                raise self._fault
            if time.monotonic() > deadline:
                raise OutageError(f"no answer from {self._name}")
            await asyncio.sleep(POLL)

    def _on_connect(
        self, _client: Client, _data: Any, flags: ConnectFlags, code: ReasonCode, _more: Any
    ) -> None:
        if not code.is_failure:
            self.resumed, self._accepted = flags.session_present, True
        elif code == "Server unavailable":
            self._fault = OutageError(f"{self._name} is unavailable")
        else:
            key = "client_id" if code == "Client identifier not valid" else "username"
            message = f"{self._name} refused the login: {str(code).lower()}"
            self._fault = InputError(f"{self._broker.table} {key}", message)

    def _on_disconnect(self, *_: Any) -> None:
        hint = "" if self._accepted else " before login; does it expect TLS, or a certificate?"
        self._fault = self._fault or OutageError(f"lost the connection to {self._name}{hint}")
        self._wake()

    def _wake(self) -> None:
        if not self._has_news.is_set():
            with suppress(RuntimeError):  # the event loop has ended
                self._loop.call_soon_threadsafe(self._has_news.set)

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _more: Any
    ) -> None:
        self._granted = codes

    def _on_publish(self, *_: Any) -> None:
        self._published += 1

    def _on_message(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        if self._fault:
            return
        if len(self._queue) >= self._max_queued:
            # What is not acknowledged stays with the broker, if the session is persistent.
            self._fault = OutageError(
                f"{self._max_queued} messages were waiting (max_queued), so the connection was "
                "closed; later ones are lost unless the broker kept them for a client_id"
            )
            client.disconnect()
            return
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        payload, mid, qos = bytes(message.payload), message.mid, message.qos
        self._queue.append(Message(topic, payload, time.time(), message.retain, mid, qos))
        if not self._is_kept:  # it would not be sent again, so waiting would only slow the broker
            client.ack(mid, qos)
        self._wake()


def _send_at_once(_client: Client, _data: Any, link: Any) -> None:
    """A broker sends only a few messages ahead of their acknowledgements, so none may linger."""
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
