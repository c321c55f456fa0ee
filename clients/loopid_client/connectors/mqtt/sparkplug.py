"""Sparkplug B sessions, as events. A tag is `group/node/metric` or `group/node/device/metric`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from loopid_client.connectors.mqtt import schema
from loopid_client.connectors.mqtt.config import SPARKPLUG
from loopid_client.connectors.mqtt.connection import Message
from loopid_client.connectors.mqtt.events import Event, Interest
from loopid_tags.aligner import MAX_AHEAD
from loopid_tags.mapping import Plant
from loopid_tags.notices import Say
from loopid_tags.quality import OPC_GOOD
from loopid_tags.tag_clock import AGREEMENT

# Seconds that a message may trail those sent after it, before it counts as lost.
REORDER_WAIT = 2.0
# Seconds between requests to one node, as a birth may be thousands of metrics.
REBIRTH_EVERY = 30.0
# The same, where a loss has come again within so many data messages of the rebirth that was to mend
# it. Then a filter or an access rule is likely to hide one of the node's devices, since `seq`
# counts them all, and rebirths only burden the node and its other hosts.
FUTILE_REBIRTH_EVERY = 3600.0
SOON_AFTER_BIRTH = 3
# Sparkplug's sequence numbers wrap round at this.
SEQUENCE = 256
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}


@dataclass
class _EdgeNode:
    """Tags are kept by device; the node's own are those of the device ""."""

    born: set[str] = field(default_factory=set)
    bd_seq: float | None = None
    # By device, by the name of the device or template that holds the metric, and by number.
    aliases: dict[tuple[str, str, int], str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)
    live_at: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    died_at: dict[str, float] = field(default_factory=dict)
    clock_lead: float = 0.0
    # The time of its latest message, on its own clock.
    heard: float = -math.inf
    # When that message came, on ours.
    arrived: float = math.inf
    next_seq: int | None = None
    missing_since: dict[int, float] = field(default_factory=dict)
    # Data messages from its birth to the first that was missed, and the birth's own stamp.
    unbroken: int = 0
    birth_stamp: float = math.inf
    was_asked_for_loss: bool = False
    needs_birth: bool = False
    asked_at: float = -math.inf

    @property
    def horizon(self) -> float:
        """A later time is a stray. Kept, it would date deaths and births where they are dropped."""
        return self.arrived + MAX_AHEAD

    def count(self, seq: int, arrived: float) -> None:
        if self.missing_since.pop(seq, None) is not None:
            return
        if self.next_seq is not None:
            for step in range((seq - self.next_seq) % SEQUENCE):
                self.missing_since.setdefault((self.next_seq + step) % SEQUENCE, arrived)
        self.next_seq = (seq + 1) % SEQUENCE

    def has_lost(self, now: float) -> bool:
        return now - min(self.missing_since.values(), default=now) >= REORDER_WAIT


class SparkplugDecoder:
    def __init__(self, plant: Plant, say: Say, *, by_arrival: bool = False) -> None:
        self._plant, self.interest, self._say = plant, Interest(plant), say
        self._by_arrival = by_arrival
        self._step = min(rule.sample_time or 1.0 for rule in plant.rules)
        self._nodes: dict[str, _EdgeNode] = defaultdict(_EdgeNode)
        heads = [*plant.named_tags, *(pattern.partition("*")[0] for pattern in plant.patterns)]
        self._named = {"/".join(head.split("/")[:2]) for head in heads if head.count("/") >= 2}

    def connected(self) -> None:
        """A birth may have been missed and aliases moved, so only the limit on requests is kept."""
        for name in {*self._nodes, *self._named}:
            if not {"+", "#"} & set(name):
                self._nodes[name] = _EdgeNode(needs_birth=True, asked_at=self._nodes[name].asked_at)

    def rebirths_due(self, now: float) -> list[str]:
        """The command topics of the nodes to ask now."""
        topics = []
        for name, node in self._nodes.items():
            has_lost, pause = node.has_lost(now), REBIRTH_EVERY
            if has_lost and node.was_asked_for_loss and node.unbroken < SOON_AFTER_BIRTH:
                pause = REBIRTH_EVERY if node.needs_birth else FUTILE_REBIRTH_EVERY
                advice = "topics and the broker's access rules must let all its devices through"
                text = f"messages of the node {name!r} are still missing after a rebirth"
                self._say(f"hidden {name}", f"{text}, so a real loss cannot be told; {advice}")
            elif has_lost:
                text = "its tags are taken to be unchanged until they are sent again"
                self._say(f"lost {name}", f"a message of the node {name!r} was lost; {text}")
            if (node.needs_birth or has_lost) and now - node.asked_at >= pause:
                node.needs_birth, node.asked_at, node.was_asked_for_loss = False, now, has_lost
                topics.append(f"{SPARKPLUG}/{name.replace('/', '/NCMD/')}")
        return topics

    def decode(self, message: Message) -> list[Event]:
        """The wanted events. A malformed payload raises `ValueError`."""
        levels = message.topic.split("/")
        # Sparkplug retains none of these, so a retained one is of some past session.
        if len(levels) < 4 or levels[0] != SPARKPLUG or message.retained:
            self.interest.pass_over(message.topic)
            return []
        kind, name, device = levels[2], f"{levels[1]}/{levels[3]}", "".join(levels[4:])
        if _LEVELS.get(kind) != len(levels):
            return []
        if not self.interest.wants_under(f"{name}/"):
            self.interest.pass_over(f"{name}/...")
            return []
        payload, node = schema.parse(message.payload), self._nodes[name]
        if kind == "NDEATH":
            is_current = node.bd_seq is None or _bd_seq(payload) == node.bd_seq
            return self._node_death(name) if is_current else []
        # A birth in a new session shows that the old one ended, though its will has not come.
        is_reborn = kind == "NBIRTH" and node.born and _bd_seq(payload) != node.bd_seq
        events = self._node_death(name) if is_reborn else []
        sent = self._sent(node, payload, message.arrived)
        if kind == "NBIRTH":
            node.born, node.aliases, node.datatypes = set(), {}, {}
            node.bd_seq, node.needs_birth = _bd_seq(payload), False
            node.next_seq, node.missing_since = None, {}
            node.unbroken, node.birth_stamp = 0, payload.timestamp / 1000 or math.inf
        if payload.HasField("seq"):
            node.count(payload.seq % SEQUENCE, message.arrived)
        node.unbroken += kind.endswith("DATA") and not node.missing_since
        prefix, is_birth = f"{name}/{device}/" if device else f"{name}/", kind.endswith("BIRTH")
        if kind == "DDEATH":
            self._say(f"death {prefix}", f"the device {prefix[:-1]!r} has died; that is a gap")
            return _death(node, device, node.heard)
        if is_birth:
            node.born.add(device)
            node.aliases = {key: tag for key, tag in node.aliases.items() if key[0] != device}
        node.needs_birth |= not {"", device} <= node.born
        for tag, metric in _leaves(node, device, prefix, payload.metrics, is_birth):
            if not self.interest.wants(tag):
                self.interest.pass_over(tag)
            elif metric.is_historical and not self._is_dated(node, device, tag, metric):
                events += self._undated(node, device, tag, metric)
            else:
                t = self._time(node, device, tag, metric, sent, is_birth)
                raw = _value(metric, metric.datatype or node.datatypes.get(tag, 0))
                events.append(Event(tag, t, self._plant.read(tag, raw)))
        return events

    def _sent(self, node: _EdgeNode, payload: Any, arrived: float) -> float:
        """The payload's time, from which the node's clock is learnt."""
        stamp: float = arrived if self._by_arrival else payload.timestamp / 1000
        node.arrived = arrived
        if 0 < stamp <= node.horizon:
            node.clock_lead = stamp - arrived
        node.heard = arrived + node.clock_lead
        return stamp or node.heard

    def _is_dated(self, node: _EdgeNode, device: str, tag: str, metric: Any) -> bool:
        """History may be newer than the birth: a flush in order sends new changes as such."""
        now = max(node.heard, node.arrived, node.live_at[device].get(tag, 0.0))
        return bool(0 < metric.timestamp / 1000 <= now + AGREEMENT) and not self._by_arrival

    def _undated(self, node: _EdgeNode, device: str, tag: str, metric: Any) -> list[Event]:
        """If it is a change since the birth, the last live value does not stand either."""
        self._say(f"history {tag}", f"a historical value of {tag!r} cannot be dated; left out")
        latest = node.live_at[device].get(tag)
        if self._by_arrival and latest and metric.timestamp / 1000 > node.birth_stamp:
            return [Event(tag, min(latest + self._step, node.arrived), math.nan)]
        return []

    def _time(
        self, node: _EdgeNode, device: str, tag: str, metric: Any, sent: float, is_birth: bool
    ) -> float:
        t: float = sent if self._by_arrival else metric.timestamp / 1000 or sent
        live_at = node.live_at[device]
        if (
            is_birth and not metric.is_historical
        ):  # the value is current, however long ago it last changed
            t = max(t, sent, node.died_at.pop(tag, t))
        if t <= node.horizon:
            live_at[tag] = max(t, live_at.get(tag, t))
        return t

    def _node_death(self, name: str) -> list[Event]:
        """A will comes up to a keepalive late, so the node counts as alive only while heard."""
        node = self._nodes[name]
        self._say(f"death {name}", f"the node {name!r} has died; that is a gap")
        node.born, node.aliases, node.needs_birth = set(), {}, False
        node.next_seq, node.missing_since = None, {}
        t = node.heard + self._step
        return [event for device in node.live_at for event in _death(node, device, t)]


def _leaves(
    node: _EdgeNode, device: str, prefix: str, metrics: Any, is_birth: bool
) -> Iterator[tuple[str, Any]]:
    """Each metric with its tag. A template's members are under its name, and share its time."""
    for metric in metrics:
        if metric.name:
            tag = f"{prefix}{metric.name}"
        elif metric.HasField("alias") and (device, prefix, metric.alias) in node.aliases:
            tag = node.aliases[device, prefix, metric.alias]
        else:
            node.needs_birth = True
            continue
        if is_birth:
            node.datatypes[tag] = metric.datatype
            if metric.HasField("alias"):
                node.aliases[device, prefix, metric.alias] = tag
        if not metric.HasField("template_value"):
            yield tag, metric
        elif not metric.template_value.is_definition:
            for member in metric.template_value.metrics:
                member.timestamp = member.timestamp or metric.timestamp
                member.is_historical |= metric.is_historical
                member.is_null |= metric.is_null or not _is_good(metric.properties)
            yield from _leaves(node, device, f"{tag}/", metric.template_value.metrics, is_birth)


def _death(node: _EdgeNode, device: str, t: float) -> list[Event]:
    node.born.discard(device)
    times = {tag: max(t, latest) for tag, latest in node.live_at[device].items()}
    node.died_at |= times
    return [Event(tag, time, math.nan) for tag, time in times.items()]


def _bd_seq(payload: Any) -> float | None:
    return next(
        (
            metric.long_value or metric.int_value
            for metric in payload.metrics
            if metric.name == "bdSeq"
        ),
        None,
    )


def _value(metric: Any, datatype: int) -> object:
    if metric.is_null or not _is_good(metric.properties):
        return math.nan
    for name in ("double_value", "float_value", "boolean_value", "string_value"):
        if metric.HasField(name):
            return getattr(metric, name)
    # Without its datatype, an integer's sign is unknown.
    if not datatype or not (metric.HasField("int_value") or metric.HasField("long_value")):
        return math.nan
    number = metric.long_value or metric.int_value
    if bits := _SIGNED_BITS.get(datatype):
        half = 1 << (bits - 1)
        number = (number + half) % (2 * half) - half
    return float(number)


def _is_good(properties: Any) -> bool:
    for key, quality in zip(properties.keys, properties.values, strict=False):
        if key == "Quality" and not quality.is_null:
            return bool((quality.int_value or quality.long_value) == OPC_GOOD)
    return True
