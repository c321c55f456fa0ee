"""Subscriptions, and the changes that they have gathered."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from asyncua import Client, Node, ua

from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.opcua.config import SourceConfig
from loopid_client.connectors.opcua.limits import in_requests
from loopid_client.connectors.opcua.values import Event, event
from loopid_tags.mapping import Plant

log = logging.getLogger("loopid")

# The status bits that mark a value after which the server's queue dropped some (OPC 10000-4).
OVERFLOW = 0x480
# Seconds. A subscription with nothing to report says so this often, which shows that it is alive.
KEEP_ALIVE = 1.0
# One whose message is this many seconds overdue no longer vouches for its values.
OVERDUE = 2.0
# Seconds for which the server keeps a subscription that is not read. node-opcua counts them from
# the end of a killed connector's session, and until then other clients lack those monitored items.
LIFETIME = 30.0
# Seconds between requests for the tags that the server has refused.
RETRY_EVERY = 30.0
NO_ROOM = "BadTooManyMonitoredItems"
# So that a message stays within what servers may send.
NOTIFICATIONS_A_MESSAGE = 10_000
# Seconds between looks for the tags' first values.
POLL = 0.05


class Changes:
    """It uses the plain services, as asyncua's subscriptions hide what the server has revised."""

    def __init__(
        self, client: Client, nodes: dict[str, Node], config: SourceConfig, plant: Plant
    ) -> None:
        self._client, self._config, self._plant = client, config, plant
        self.sample_time = min(rule.sample_time or 1.0 for rule in plant.rules)
        tags: dict[ua.NodeId, list[str]] = defaultdict(list)
        for tag, node in nodes.items():
            tags[node.nodeid].append(tag)
        self._ids, self._tags = list(tags), list(tags.values())  # both by an item's handle
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._overflowed: set[int] = set()
        self._heard: dict[int, float] = {}
        self._keep_alive = KEEP_ALIVE
        self._ended: str | None = None
        self._publishing: dict[int, float] = {}  # seconds between messages, by subscription
        self._refused = dict.fromkeys(range(len(self._ids)), "")  # statuses, by handle
        self._most_a_request, self._retry_at = 1, math.inf
        # For each item whose queue holds one value, the seconds of changes that this stands for.
        self._unqueued: dict[int, float] = {}
        self._latest: dict[str, float] = {}
        self._steps: dict[str, float] = {}
        for loop in sorted(plant.resolve(nodes), key=lambda loop: -(loop.sample_time or 1.0)):
            self._steps |= dict.fromkeys(loop.tags, loop.sample_time or 1.0)

    async def subscribe(self, most_a_request: int) -> dict[str, str]:
        """Opens as many subscriptions as the server's cap on each demands.

        Returns the tags that it refuses all the same, each with the cause.
        """
        waiting, slowest, opened = list(self._refused), 0.0, list(self._heard)
        self._most_a_request, self._retry_at = most_a_request, time.monotonic() + RETRY_EVERY
        unqueued = len(self._unqueued)
        while waiting:
            is_new = not opened
            try:
                subscription = await self._open() if is_new else opened.pop()
            except ua.uaerrors.BadTooManySubscriptions:
                if not self._heard:
                    raise
                break
            results = await in_requests(
                partial(self._monitor, subscription), waiting, most_a_request
            )
            for handle, result in zip(waiting, results, strict=True):
                if result.StatusCode.is_bad():
                    self._refused[handle] = result.StatusCode.name
                    continue
                del self._refused[handle]
                slowest = max(slowest, result.RevisedSamplingInterval / 1000)
                step = min(self._steps.get(tag, self.sample_time) for tag in self._tags[handle])
                if result.RevisedQueueSize <= 1 and self._publishing[subscription] > step:
                    self._unqueued[handle] = self._publishing[subscription]
            if is_new and self._refused.keys() >= set(waiting):  # a cap on the session or server
                del self._heard[subscription]
                await self._client.uaclient.delete_subscriptions([subscription])
                break
            waiting = [handle for handle in waiting if self._refused.get(handle) == NO_ROOM]
        if len(self._unqueued) > unqueued:
            log.warning(
                "%s sends only a tag's last change every %g s, so the samples between two changes"
                " are missing; make the sample time that long, or let the server queue more",
                self._config.url,
                max(self._unqueued.values()),
            )
        if slowest > self.sample_time:
            log.warning(
                "%s samples some tags only every %g s, so values repeat at a sample time of %g s",
                self._config.url,
                slowest,
                self.sample_time,
            )
        return {
            tag: f"the server will not monitor it: {status}"
            for handle, status in self._refused.items()
            for tag in self._tags[handle]
        }

    async def ask_again(self) -> None:
        """For the refused tags, if it is time to. What took their room may be gone."""
        if (before := len(self._refused)) and time.monotonic() >= self._retry_at:
            await self.subscribe(self._most_a_request)
            if taken := before - len(self._refused):
                log.info("%s now monitors %d tags that it had refused", self._config.url, taken)

    async def await_first_values(self) -> None:
        """Until each tag has one, or the timeout has passed."""
        deadline = time.monotonic() + self._config.timeout
        expected = sum(len(tags) for k, tags in enumerate(self._tags) if k not in self._refused)
        while len(self._events) < expected and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(POLL)

    def take(self) -> dict[str, list[Event]]:
        events, self._events = self._events, defaultdict(list)
        return events

    def are_alive(self) -> bool:
        """Whether each subscription has just been heard from. Raises if one is lost."""
        if self._ended:
            raise OutageError(f"{self._config.url} ended the subscription: {self._ended}")
        silence = time.monotonic() - min(self._heard.values())
        if silence > self._keep_alive + self._config.timeout:
            raise OutageError(f"{self._config.url} has published nothing for {silence:.0f} s")
        return silence < self._keep_alive + OVERDUE

    async def _open(self) -> int:
        period = min(self.sample_time, KEEP_ALIVE)
        made = await self._create(period)
        if (granted := made.RevisedPublishingInterval / 1000) > 1.1 * period:
            # The lifetime is counted in intervals, so it has grown with them.
            await self._client.uaclient.delete_subscriptions([made.SubscriptionId])
            made = await self._create(granted)
        self._publishing[made.SubscriptionId] = made.RevisedPublishingInterval / 1000
        # Some servers count the intervals between two keep-alives, and not up to the second.
        revised = made.RevisedPublishingInterval / 1000 * (made.RevisedMaxKeepAliveCount + 1)
        self._keep_alive = max(self._keep_alive, revised)
        self._heard[made.SubscriptionId] = time.monotonic()
        return int(made.SubscriptionId)

    async def _create(self, period: float) -> ua.CreateSubscriptionResult:
        keep_alive = math.ceil(KEEP_ALIVE / period)
        request = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * period,
            # The standard demands three keep-alives at least.
            RequestedLifetimeCount=max(math.ceil(LIFETIME / period), 3 * keep_alive),
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=NOTIFICATIONS_A_MESSAGE,
            PublishingEnabled=True,
        )
        return await self._client.uaclient.create_subscription(request, self._on_message)

    async def _monitor(
        self, subscription: int, handles: Sequence[int]
    ) -> list[ua.MonitoredItemCreateResult]:
        sampling = self._config.sampling_interval
        items = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(
                    NodeId=self._ids[handle], AttributeId=ua.AttributeIds.Value
                ),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=handle,
                    SamplingInterval=1000
                    * (self.sample_time / 2 if sampling is None else sampling),
                    QueueSize=self._config.queue_size,
                    DiscardOldest=True,
                ),
            )
            for handle in handles
        ]
        request = ua.CreateMonitoredItemsParameters(
            SubscriptionId=subscription,
            TimestampsToReturn=ua.TimestampsToReturn.Both,
            ItemsToCreate=items,
        )
        try:
            return list(await self._client.uaclient.create_monitored_items(request))
        except ua.uaerrors.BadTooManyMonitoredItems as error:  # some refuse the request as a whole
            return [ua.MonitoredItemCreateResult(StatusCode=ua.StatusCode(error.code))] * len(items)

    def _on_message(self, message: ua.PublishResult) -> None:
        if message.SubscriptionId in self._heard:
            self._heard[message.SubscriptionId] = time.monotonic()
        for notice in message.NotificationMessage.NotificationData or []:
            if isinstance(notice, ua.StatusChangeNotification):
                self._ended = notice.Status.name
            elif isinstance(notice, ua.DataChangeNotification):
                for item in notice.MonitoredItems or []:
                    self._on_change(item.ClientHandle, item.Value)

    def _on_change(self, handle: int, data: ua.DataValue) -> None:
        code = 0 if data.StatusCode is None else data.StatusCode.value
        has_overflowed = code & OVERFLOW == OVERFLOW
        # Seconds before this change in which others may have been dropped. A queue of one never
        # sets the overflow bit (OPC 10000-4, 5.12.1.5).
        unseen = math.inf if has_overflowed else self._unqueued.get(handle, 0.0)
        for tag in self._tags[handle]:
            t, value = event(tag, data, self._config, self._plant)
            # The change before is still good for its own slot.
            own_slot = self._latest.get(tag, t) + self._steps.get(tag, self.sample_time)
            if (unknown_from := max(own_slot, t - unseen)) < t:
                self._events[tag].append((unknown_from, math.nan))
            self._events[tag].append((t, value))
            self._latest[tag] = t
        if has_overflowed and handle not in self._overflowed:
            self._overflowed.add(handle)
            log.warning(
                "tag %s: the server dropped changes; raise queue_size", self._tags[handle][0]
            )
