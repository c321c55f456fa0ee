"""A subscription, and the changes that it has gathered."""

import logging
from collections import defaultdict
from typing import Any

from asyncua import Client, Node, ua

from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.opcua.config import SourceConfig
from loopid_client.connectors.opcua.nodes import NODES_A_REQUEST, chunks
from loopid_client.connectors.opcua.values import Event, as_series, event
from loopid_tags.series import Series

log = logging.getLogger("loopid")

# The status bits that mark a value after which the server's queue dropped some (OPC 10000-4).
OVERFLOW = 0x480


class Changes:
    """A handler and not asyncua's iterator, whose buffer drops changes during a long backfill."""

    def __init__(self, nodes: dict[str, Node], config: SourceConfig) -> None:
        self._config = config
        self._tags: dict[Node, list[str]] = defaultdict(list)
        for tag, node in nodes.items():
            self._tags[node].append(tag)
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._overflowed: set[Node] = set()
        self._ended: str | None = None

    async def subscribe(self, client: Client, sample_time: float) -> None:
        sampling = self._config.sampling_interval
        subscription = await client.create_subscription(1000 * min(sample_time, 1.0), self)
        for nodes in chunks(list(self._tags), NODES_A_REQUEST):
            answers = await subscription.subscribe_data_change(
                nodes,
                queuesize=self._config.queue_size,
                sampling_interval=1000 * (sample_time / 2 if sampling is None else sampling),
            )
            for node, answer in zip(nodes, answers, strict=True):
                if isinstance(answer, ua.StatusCode):
                    log.error("tag %s: not subscribed: %s", self._tags[node][0], answer.name)

    def take(self) -> list[Series]:
        if self._ended:
            raise OutageError(f"{self._config.url} ended the subscription: {self._ended}")
        events, self._events = self._events, defaultdict(list)
        return as_series(events)

    def datachange_notification(self, node: Node, _: object, notice: Any) -> None:
        data = notice.monitored_item.Value
        for tag in self._tags[node]:
            self._events[tag].append(event(data, self._config.accept_uncertain))
        code = 0 if data.StatusCode is None else data.StatusCode.value
        if code & OVERFLOW == OVERFLOW and node not in self._overflowed:
            self._overflowed.add(node)
            log.warning("tag %s: the server dropped changes; raise queue_size", self._tags[node][0])

    def status_change_notification(self, notice: ua.StatusChangeNotification) -> None:
        self._ended = notice.Status.name
