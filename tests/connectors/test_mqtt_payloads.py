"""The rules of each payload. Sparkplug bytes are encoded without the connector's schema."""

import gzip
import json
import math
import struct
import zlib

import pytest

from loopid import InputError
from loopid_client.connectors.mqtt import ResultsConfig, SourceConfig
from loopid_client.connectors.mqtt.connection import Message
from loopid_client.connectors.mqtt.events import as_series
from loopid_client.connectors.mqtt.sparkplug import SparkplugDecoder
from loopid_client.connectors.mqtt.text import TextDecoder
from loopid_tags.aligner import Aligner
from loopid_tags.mapping import Plant, read_section
from loopid_tags.series import Silence
from tests.support.broker import bd_seq, field, metric, payload

T = 1_700_000_000.0  # 2023-11-14 22:13:20 UTC
NOW = T + 500
PV, OP, COMMAND = "G/N/D/PV", "G/N/D/OP", "spBv1.0/G/NCMD/N"
PLANT = Plant(sample_time=1, loops=[{"id": "a", "u": OP, "y": PV}])
SOURCE = {"kind": "mqtt", "url": "mqtt://127.0.0.1", "topics": ["#"], "payload": "json"}


def shown(events):
    return [(tag, t, None if math.isnan(value) else value) for tag, t, value in events]


def text(body, topic=PV, retained=False, **keys):
    decoder = TextDecoder(SourceConfig(**SOURCE | keys), PLANT)
    return shown(decoder.decode(Message(topic, body.encode(), NOW, retained)))


@pytest.mark.parametrize(("body", "value"), [(" 7.5\n", 7.5), ("AUTO", 1), ("I/O Timeout", None)])
def test_a_plain_value_takes_its_time_of_arrival(body, value):
    assert text(body, payload="plain") == [(PV, NOW, value)]


def test_a_retained_message_gives_an_input_but_no_measurement():
    assert text("1", PV, retained=True, payload="plain") == []
    assert text("1", OP, retained=True, payload="plain") == [(OP, NOW, 1)]


@pytest.mark.parametrize(
    "stamp",
    ["1700000000", "1700000000000", "1.7e18", '"2023-11-14T22:13:20Z"', '"2023-11-14 23:13:20"'],
)
def test_json_times_are_read_in_any_unit(stamp):
    body = f'{{"v": 2, "ts": {stamp}}}'
    assert text(body, value_key="v", time_key="ts", timezone="Europe/Oslo") == [(PV, T, 2)]


@pytest.mark.parametrize(
    ("quality", "value"), [('"Good"', 2), ("192", 2), ("true", 2), ("0", None), ('"BAD"', None)]
)
def test_json_quality_decides_whether_there_is_a_value(quality, value):
    assert text(f'{{"value": 2, "quality": {quality}}}') == [(PV, NOW, value)]


def test_each_field_of_an_object_is_a_tag():
    body = '[{"timestamp": 1700000000, "D": {"PV": null, "OP": {"value": 4}, "other": 1}}]'
    assert text(body, "G/N") == [(PV, T, None), (OP, T, 4)]


@pytest.mark.parametrize(
    "body",
    ["{", '{"timestamp": "noon"}', '{"timestamp": 0}', pytest.param("[" * 99_999, id="deep")],
)
def test_malformed_json_is_refused_only_on_a_wanted_topic(body):
    with pytest.raises(ValueError, match=r"."):
        text(body)
    assert text(body, "elsewhere") == []


class Node:
    """Born at T, with the output as alias 1. Its clock is 500 s behind ours."""

    def __init__(self, datatype=10):
        self.decoder = SparkplugDecoder(PLANT, print)
        self.say("NBIRTH", payload(T, 254, bd_seq(3)))
        self.say("DBIRTH", payload(T, 255, metric("PV", 1, 5.0, datatype)))

    def say(self, kind, body, after=0):
        topic = f"spBv1.0/G/{kind}/N" + "/D" * kind.startswith("D")
        return shown(self.decoder.decode(Message(topic, body, NOW + after)))

    def data(self, seq=0, alias=1, **fields):
        return self.say("DDATA", payload(T + 2, seq, metric(alias=alias, **fields)))


def quality(code):
    return field(9, field(1, "Quality") + field(2, field(1, 3) + field(3, code)))


@pytest.mark.parametrize(
    ("datatype", "more", "value"),
    [
        (1, field(10, 255), -1),
        (1, field(10, 2**32 - 1), -1),
        (2, field(10, 32768), -32768),
        (3, field(10, 2**32 - 5), -5),
        (4, field(11, 2**64 - 2), -2),
        (7, field(10, 2**32 - 1), 2**32 - 1),
        (7, field(11, 2**32 - 1), 2**32 - 1),
        (9, b"\x65" + struct.pack("<f", 1.5), 1.5),
        (11, field(14, 0), 0),
        (12, field(15, "CAS"), 1),
        (10, field(7, 1), None),
        (10, field(13, 2.0) + quality(192), 2),
        (10, field(13, 2.0) + quality(0), None),
        (10, field(13, 2.0) + quality(500), None),
    ],
)
def test_an_alias_is_read_by_the_datatype_of_its_birth(datatype, more, value):
    assert Node(datatype).data(t=T + 1, more=more) == [(PV, T + 1, value)]


def test_history_is_taken_unless_it_is_undated_or_in_the_future():
    assert Node().data(value=1.0, t=T - 9, more=field(5, 1)) == [(PV, T - 9, 1)]
    assert Node().data(value=1.0, t=T + 1, more=field(5, 1)) == [(PV, T + 1, 1)]
    assert Node().data(value=1.0, t=NOW + 60, more=field(5, 1)) == []
    assert Node().data(value=1.0, more=field(5, 1)) == []


def test_only_the_current_sessions_will_is_a_death_and_a_birth_ends_it():
    node = Node()
    assert node.say("NDEATH", payload(T, None, bd_seq(2)), after=5) == []
    assert node.say("NDEATH", payload(T, None, bd_seq(3)), after=5) == [(PV, T + 1, None)]
    node.say("NBIRTH", payload(T + 9, 0, bd_seq(4)))
    assert node.say("DBIRTH", payload(T + 9, 1, metric("PV", 2, 5.0, 10, T))) == [(PV, T + 9, 5)]
    assert node.data(seq=2, alias=1, value=1.0) == []


@pytest.mark.parametrize(("kind", "death"), [("NDEATH", T + 1), ("DDEATH", T + 5)])
def test_a_stray_time_does_not_date_later_deaths_and_births(kind, death):
    node, stray = Node(), 1000 * T  # microseconds, in place of milliseconds
    node.say("DDATA", payload(stray, 0, metric(alias=1, value=1.0, t=stray)))
    assert node.say(kind, payload(stray, 1, bd_seq(3)), after=5) == [(PV, death, None)]
    assert node.say("DBIRTH", payload(T + 9, 2, metric("PV", 1, 5.0, 10))) == [(PV, T + 9, 5)]


def test_a_devices_death_is_at_its_payloads_time():
    assert Node().say("DDEATH", payload(T + 7, 0)) == [(PV, T + 7, None)]


@pytest.mark.parametrize(("order", "asked"), [((0, 1), []), ((1, 0, 2), []), ((0, 2), [COMMAND])])
def test_a_lost_message_needs_a_rebirth_and_a_late_one_does_not(order, asked):
    node = Node()
    for seq in order:
        assert node.data(seq, value=1.0) == [(PV, T + 2, 1)]
    assert node.decoder.rebirths_due(NOW + 1) == []
    assert node.decoder.rebirths_due(NOW + 3) == asked


def test_unknown_aliases_ask_for_a_rebirth_at_a_limited_rate():
    node, asked = Node(), []
    for second in range(60):
        node.data(seq=second, alias=9, value=1.0)
        asked += node.decoder.rebirths_due(NOW + second)
    assert asked == [COMMAND] * 2


def test_other_nodes_are_left_alone():
    decoder = SparkplugDecoder(PLANT, print)
    for topic in ("spBv1.0/G/NDATA/other", "spBv1.0/STATE/host", COMMAND):
        assert decoder.decode(Message(topic, payload(T, 0, metric(alias=1)), NOW)) == []
    assert decoder.rebirths_due(NOW) == []
    with pytest.raises(ValueError, match="not a Sparkplug"):
        decoder.decode(Message("spBv1.0/G/NDATA/N", b"\xff", NOW))


def test_a_new_connection_forgets_aliases_but_not_the_limit_on_rebirths():
    node = Node()
    node.decoder.connected()
    assert node.data(value=1.0) == []
    assert node.decoder.rebirths_due(NOW) == [COMMAND]
    node.decoder.connected()
    assert node.decoder.rebirths_due(NOW + 29) == []
    assert node.decoder.rebirths_due(NOW + 30) == [COMMAND]


def test_a_birth_in_a_new_session_ends_the_old_one_where_it_was_last_heard():
    assert Node().say("NBIRTH", payload(T + 99, 0, bd_seq(4)), 99) == [(PV, T + 1, None)]


def compressed(body):
    return field(4, "SPBV1.0_COMPRESSED") + field(5, body)


@pytest.mark.parametrize("pack", [zlib.compress, gzip.compress])
def test_a_compressed_payload_is_read(pack):
    inner = payload(T + 2, 0, metric(alias=1, value=3.0))
    assert Node().say("DDATA", compressed(pack(inner))) == [(PV, T + 2, 3)]


@pytest.mark.parametrize("body", [b"plain", zlib.compress(bytes(17_000_000))], ids=["no", "bomb"])
def test_what_does_not_unpack_is_named(body):
    with pytest.raises(ValueError, match="compressed"):
        Node().say("DDATA", compressed(body))


def test_a_template_s_members_are_tags_and_its_definition_is_not():
    def template(*members, more=b""):
        return field(18, b"".join(members) + more)

    node, minus_two = Node(), metric("OP", more=field(10, 2**16 - 2))
    members = metric("PV", value=1.0, datatype=10), metric("OP", datatype=2, more=field(10, 4))
    definition = metric("D", datatype=19, more=template(*members, more=field(5, 1)))
    assert node.say("NBIRTH", payload(T, 0, bd_seq(3), definition)) == []
    birth = payload(T, 0, bd_seq(3), metric("D", 7, datatype=19, more=template(*members)))
    assert node.say("NBIRTH", birth) == [(PV, T, 1), (OP, T, 4)]
    change = payload(T + 2, 1, metric(alias=7, t=T + 1, more=template(minus_two)))
    assert node.say("NDATA", change) == [(OP, T + 1, -2)]


@pytest.mark.parametrize(("topic", "names"), [("iotgateway", (PV, OP)), ("G/N/D", ("PV", "OP"))])
def test_kepware_s_tags_go_by_their_ids_or_under_the_topic(topic, names):
    values = [{"id": n, "v": 2, "q": n == names[0], "t": T * 1000} for n in names]
    body = json.dumps({"timestamp": NOW * 1000, "values": values})
    assert text(body, topic) == [(PV, T, 2), (OP, T, None)]


def test_arrival_time_can_be_chosen():
    assert text(f'{{"value": 2, "timestamp": {T}}}', time="arrival") == [(PV, NOW, 2)]


@pytest.mark.parametrize("prefix", ["spBv1.0", "spBv1.0/G/NCMD", "a/#", "a/+/b", "$SYS", "/"])
def test_results_keep_out_of_topics_that_are_not_theirs(prefix):
    fields = {"kind": "mqtt", "url": "mqtt://127.0.0.1", "topic_prefix": prefix}
    with pytest.raises(InputError, match="results topic_prefix"):
        read_section(ResultsConfig, fields, "results")


@pytest.mark.parametrize(
    "keys", [{"url": "mqtt://a:b@127.0.0.1"}, {"topics": ["a/#/b"]}, {"ca_file": "ca.pem"}]
)
def test_a_mistaken_key_is_named(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        read_section(SourceConfig, SOURCE | keys, "source")


@pytest.mark.parametrize(("delay", "by_arrival"), [(0, False), (20, False), (0, True)])
def test_changes_that_a_flush_in_order_sends_as_history_are_no_flat_line(delay, by_arrival):
    """For a minute after the birth they queue behind the older history, for `delay` seconds."""
    decoder, aligner, y = SparkplugDecoder(PLANT, print, by_arrival=by_arrival), Aligner(PLANT), {}
    for k in range(100):
        is_history = 0 < k < 60
        now, flag = T + (min(k + delay, 60) if is_history else k), field(5, 1) * is_history
        metrics = [metric(name, None, float(k), 10, T + k, flag) for name in ("D/OP", "D/PV")]
        topic = f"spBv1.0/G/{'NDATA' if k else 'NBIRTH'}/N"
        aligner.add(as_series(decoder.decode(Message(topic, payload(now, k, *metrics), now))), now)
        for _, fields in aligner.drain(now=now, silence=Silence.PROVISIONAL):
            y |= zip(fields["t"] - T, fields["y"], strict=True)
    assert y == {k: k for k in range(100) if not (by_arrival and 0 < k < 60)}


@pytest.mark.parametrize(("is_hidden", "rebirths"), [(True, 1), (False, 6)])
def test_a_hidden_device_is_not_taken_for_loss_after_loss(is_hidden, rebirths):
    """`seq` counts all of a node's devices. Where none is hidden, one message is lost in 100 s."""
    said, asked, seq = [], 0, 0
    decoder = SparkplugDecoder(PLANT, lambda _, text: said.append(text))
    topics = births = ["NBIRTH/N", "DBIRTH/N/D", "DBIRTH/N/E"]
    for k in range(600):
        for topic in topics:
            seq = 0 if topic == births[0] else (seq + 1) % 256
            if not (topic.endswith("E") and (is_hidden or k % 100 == 50)):
                decoder.decode(Message(f"spBv1.0/G/{topic}", payload(T + k, seq), T + k))
        due = len(decoder.rebirths_due(T + k))
        asked, topics = asked + due, births if due else ["DDATA/N/D", "DDATA/N/E"]
    assert (asked, "let all its devices through" in said[-1]) == (rebirths, is_hidden)
