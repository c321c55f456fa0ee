"""Tag events from a broker."""

import logging
import math
import time
from collections.abc import AsyncIterator

from loopid_client.connectors.interface import Batch
from loopid_client.connectors.mqtt.bridge import Bridge
from loopid_client.connectors.mqtt.config import SourceConfig
from loopid_client.connectors.mqtt.connection import Broker, Connection, Message
from loopid_client.connectors.mqtt.events import Event, as_series
from loopid_client.connectors.mqtt.schema import rebirth_command
from loopid_client.connectors.mqtt.sparkplug import SparkplugDecoder
from loopid_client.connectors.mqtt.text import TextDecoder
from loopid_tags.mapping import Plant

log = logging.getLogger("loopid")

# Seconds of silence after which an empty batch says that the connection stands.
HEARTBEAT = 1.0
# Seconds between warnings of malformed payloads.
WARN_EVERY = 10.0


class Source:
    has_history = False

    def __init__(self, config: SourceConfig, plant: Plant) -> None:
        self._config, self._plant = config, plant
        self._broker, self._bridge = Broker(config, "source"), Bridge(plant)
        self._decoder = (
            SparkplugDecoder(plant) if config.payload == "sparkplug" else TextDecoder(config, plant)
        )
        self._skipped, self._warned_at = 0, -math.inf

    async def check(self) -> dict[str, str | None]:
        """Listens in a session of its own, so that a running connector keeps its messages."""
        config, plant = self._config, self._plant
        silent = f"nothing was published for it in {config.check_wait:g} s (check_wait)"
        tags: dict[str, str | None] = dict.fromkeys(plant.named_tags, silent)
        async with Connection(self._broker, None, config.max_queued) as connection:
            await self._subscribe(connection)
            deadline = time.monotonic() + config.check_wait
            while (plant.patterns or any(tags.values())) and time.monotonic() < deadline:
                messages = await connection.receive(min(HEARTBEAT, deadline - time.monotonic()))
                if isinstance(self._decoder, TextDecoder):  # a retained tag exists, however old
                    messages = [message._replace(retained=False) for message in messages]
                for tag, _, value in self._events(connection, messages):
                    tags[tag] = "bad quality, or not a number" if math.isnan(value) else None
        return tags

    async def batches(self, since: float) -> AsyncIterator[Batch]:
        config = self._config
        async with Connection(self._broker, config.client_id, config.max_queued) as connection:
            await self._subscribe(connection)
            log.info("subscribed at %s%s", config.url, ", in the kept session" * connection.resumed)
            events, yielded = self._bridge.connected(connection.resumed), time.monotonic()
            while True:
                messages = await connection.receive(HEARTBEAT)
                events += self._bridge.carry(self._events(connection, messages))
                if events or time.monotonic() - yielded >= HEARTBEAT:
                    yield Batch(as_series(events))
                    events, yielded = [], time.monotonic()

    async def _subscribe(self, connection: Connection) -> None:
        await connection.subscribe(self._config.topics)
        if isinstance(self._decoder, SparkplugDecoder):
            self._decoder.connected(connection.resumed)
            self._request_rebirths(connection, time.time())

    def _events(self, connection: Connection, messages: list[Message]) -> list[Event]:
        events = []
        for message in messages:
            try:
                events += self._decoder.decode(message)
            except ValueError as error:
                self._skip(message, error)
        # By arrival, so that time spent in our own queue does not make a message look lost.
        self._request_rebirths(connection, messages[-1].arrived if messages else time.time())
        return events

    def _request_rebirths(self, connection: Connection, now: float) -> None:
        if isinstance(self._decoder, SparkplugDecoder):
            for topic in self._decoder.rebirths_due(now):
                if self._config.request_rebirth:
                    log.info("requesting a rebirth at %r", topic)
                    connection.send(topic, rebirth_command(time.time()))
                else:
                    log.warning("a rebirth is needed at %r, but request_rebirth is off", topic)

    def _skip(self, message: Message, error: ValueError) -> None:
        self._skipped += 1
        if time.monotonic() - self._warned_at >= WARN_EVERY:
            self._warned_at = time.monotonic()
            text = "skipped a malformed payload on %.200r (%d so far): %.200s"
            log.warning(text, message.topic, self._skipped, error)
