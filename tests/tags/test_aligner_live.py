"""The aligner on live events: outages, backlogs, stray clocks and strangers' tags."""

import json
from collections import defaultdict

import numpy as np
import orjson
import pytest

from loopid_tags.aligner import Aligner
from loopid_tags.mapping import Plant
from loopid_tags.series import Series, Silence

T = 1_700_000_000
LOOP = {"u": "{loop}.OP", "y": "{loop}.PV"}


class Rig:
    """Keeps each loop's samples as {time: (u, y)}, and all that was said."""

    def __init__(self, silence=Silence.UNKNOWN, loop=LOOP, **keys):
        self.plant, self.silence = Plant(sample_time=1, loops=[loop], **keys), silence
        self.samples, self.said = defaultdict(dict), ""
        self.aligner = self.new()

    def new(self):
        return Aligner(self.plant, lambda loop: max(self.samples[loop], default=None), say=self.say)

    def say(self, _, text):
        self.said += text + "\n"

    def restart(self):
        state, self.aligner = orjson.dumps(self.aligner.state()), self.new()
        self.aligner.restore(json.loads(state))

    def deliver(self, now, events):
        by_tag = defaultdict(list)
        for tag, t, value in events:
            by_tag[tag].append((t, value))
        self.aligner.add([Series(tag, *np.array(v, float).T) for tag, v in by_tag.items()], now)
        for loop, fields in self.aligner.drain(now=now, silence=self.silence):
            for t, *values in zip(fields["t"], *fields["u"].values(), fields["y"], strict=True):
                assert t not in self.samples[loop.id]
                self.samples[loop.id][t] = tuple(None if np.isnan(v) else v for v in values)

    def run(self, seconds, events):
        for k in seconds:
            self.deliver(T + k, events(k))


def both(loop, k, lead=0):
    return [(f"{loop}.OP", T + k + lead, -k), (f"{loop}.PV", T + k + lead, k)]


def exact(seconds, lead=0):
    return {T + k + lead: (-k, k) for k in seconds}


@pytest.mark.parametrize("silence", Silence)
@pytest.mark.parametrize("seed", range(5))
def test_a_loop_depends_on_its_own_tags_alone_and_has_no_sample_from_an_outage(seed, silence):
    """The source is cut twice, and keeps a part of each cut, perhaps none, as a backlog."""
    rng = np.random.default_rng(seed)
    lead, end = int(rng.choice([0, 0, 30, 600, -30, -600])), 240
    cuts = {int(rng.integers(a, a + 30)): int(rng.integers(3, 50)) for a in (20, 120)}
    kept = {start: int(rng.integers(2, n + 1) * rng.integers(2)) for start, n in cuts.items()}
    away = {start + k for start, n in cuts.items() for k in range(n)}
    lost = away - {start + k for start, n in kept.items() for k in range(n)}
    moves = {0} | {int(k) for k in rng.integers(0, end, 25)} - lost

    def own(k):
        feed = [("FEED", T + k + lead, k)]
        return [("a.PV", T + k + lead, k), *feed] + [("a.OP", T + k + lead, -k)] * (k in moves)

    def strangers(k):
        strays = [0, 0, 0, 0, 45, 1800, 7200, -900, -1e6]
        tags = [t for t in ("b.PV", "b.OP", "c.PV", "c.OP", "lone.PV", "x") if rng.random() < 0.6]
        return [(tag, T + k + rng.choice(strays), rng.normal()) for tag in tags]

    loop = {**LOOP, "u": {"valve": "{loop}.OP", "feed": "FEED"}}
    alone, crowded = Rig(silence, loop), Rig(silence, loop)
    for k in sorted(set(range(end)) - away):
        start = next((start for start, n in cuts.items() if start + n == k), None)
        backlog = [e for j in range(kept.get(start, 0)) for e in own(start + j)]
        for rig, others in ((alone, []), (crowded, strangers(k))):
            if start:
                rig.aligner.away(T + start - 1, T + k, silence)
            rig.deliver(T + k, others + backlog + own(k))
        if rng.random() < 0.05:
            crowded.restart()

    assert crowded.samples["a"] == alone.samples["a"]
    truth = {T + k + lead: (-max(m for m in moves if m <= k), k, k) for k in range(end)}
    assert alone.samples["a"].items() <= truth.items()
    made = {round(t - T - lead) for t in alone.samples["a"]}
    assert not made & lost
    # Where values are sent on connecting, the first one after a cut may be old, and is not used.
    returns = {start + n for start, n in cuts.items()} if silence is Silence.UNCHANGED else set()
    assert made >= set(range(end - 6)) - lost - returns


@pytest.mark.parametrize("silence", Silence)
@pytest.mark.parametrize("tag", ["a.PV", "a.OP"])
@pytest.mark.parametrize("ahead", [30, 1800, 7200])
def test_one_stray_time_in_a_loop_is_named_and_costs_nothing_else(silence, tag, ahead):
    rig = Rig(silence)
    rig.run(range(60), lambda k: both("a", k) + [(tag, T + k + ahead, 99)] * (k == 10))
    assert rig.samples["a"] == exact(range(60))
    assert f"{tag!r} was stamped" in rig.said


@pytest.mark.parametrize("lead", [30, 600, -600])
def test_a_device_on_another_clock_is_fed_by_it_and_named(lead):
    rig = Rig(Silence.UNCHANGED)
    rig.run(range(30), lambda k: both("a", k) + both("b", k, lead))
    assert (rig.samples["a"], rig.samples["b"]) == (exact(range(30)), exact(range(30), lead))
    assert "'b.PV' is stamped" in rig.said
    assert "a.PV" not in rig.said


@pytest.mark.parametrize("silence", Silence)
def test_a_clock_that_jumps_leaves_a_gap(silence):
    rig = Rig(silence)
    rig.run(range(40), lambda k: both("a", k, 600 * (k >= 20)))
    assert rig.samples["a"] == exact(range(20)) | exact(range(20, 40), 600)


def test_a_jump_within_one_delivery_loses_nothing():
    rig = Rig()
    rig.deliver(T + 9, [event for k in range(10) for event in both("a", k, 600 * (k >= 5))])
    assert rig.samples["a"] == exact(range(5)) | exact(range(5, 10), 600)


@pytest.mark.parametrize("silence", Silence)
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("lead", [30, 1800, 7200])
def test_a_measurement_that_is_ahead_of_its_valve_does_not_block_the_loop(silence, start, lead):
    rig = Rig(silence)
    for k in range(100):
        stamp = T + k + lead * (start <= k < 70)
        rig.deliver(T + k, [("a.OP", T + k, -k), ("a.PV", stamp, k)])
        if k % 7 == 0:
            rig.restart()
    measured = {t: sample for t, sample in rig.samples["a"].items() if sample[1] is not None}
    assert exact(range(start)).items() | exact(range(76, 100)).items() <= measured.items()
    assert measured.items() <= exact(range(100)).items()


def test_history_that_is_far_ahead_is_left_out():
    rig = Rig()
    rig.aligner.add([Series.single("a.PV", T + 7200, 1)], T, is_history=True)
    assert rig.aligner.lines["a.PV"].is_empty
    assert "2 h ahead" in rig.said


@pytest.mark.parametrize("lead", [30, -30])
def test_a_valve_on_another_clock_than_its_measurement_is_missing_unless_dated_by_arrival(lead):
    def events(k):
        return [("a.OP", T + k + lead, -k), ("a.PV", T + k, k)]

    rig = Rig()
    rig.run(range(90), events)
    assert {u for t, (u, _) in rig.samples["a"].items() if t > T + 10} == {None}
    assert "'a.OP' counts as missing" in rig.said
    rig = Rig(tags={"*.OP": {"time": "arrival"}})
    rig.run(range(90), events)
    assert rig.samples["a"] == exact(range(90))


@pytest.mark.parametrize(("silence", "held"), [(Silence.UNKNOWN, 0), (Silence.PROVISIONAL, 40)])
def test_a_silent_publisher_is_held_only_if_it_would_have_reported_its_end(silence, held):
    rig = Rig(silence)
    rig.run(range(50), lambda k: both("a", k) * (k < 10))
    assert rig.samples["a"] == exact(range(10))
    rig.run(range(50, 60), lambda k: both("a", k))
    assert len(rig.samples["a"]) == 20 + held
    assert ("silent for 41 s" in rig.said) == (not held)


def test_a_source_that_shows_itself_alive_holds_a_steady_loop_until_a_tag_is_lost():
    rig = Rig(Silence.UNCHANGED)
    rig.run(range(21), lambda k: both("a", k) * (k == 0))
    rig.aligner.lose({"a.OP": "refused"}, T + 20)
    rig.run(range(21, 31), lambda _: [])
    assert rig.samples["a"] == {T + k: (0 if k < 20 else None, 0) for k in range(26)}
    assert "'a.OP' counts as missing: refused" in rig.said


def test_a_measurement_sent_on_change_is_held_for_a_minute_or_its_max_age():
    for keys, count in (({}, 32), ({"tags": {"*.PV": {"max_age": 200}}}, 131)):
        rig = Rig(**keys)
        rig.run((0, 30, 130), lambda k: both("a", k))
        assert len(rig.samples["a"]) == count


def test_what_a_reborn_node_had_stored_fills_the_gap_of_its_death():
    rig = Rig(Silence.PROVISIONAL)
    rig.run(range(10), lambda k: both("a", k))
    rig.deliver(T + 20, [(tag, T + 10, np.nan) for tag in ("a.OP", "a.PV")])
    rig.deliver(T + 40, both("a", 40))
    rig.deliver(T + 41, [event for k in range(10, 40) for event in both("a", k)])
    rig.run(range(41, 60), lambda k: both("a", k))
    assert rig.samples["a"] == exact(range(60))


def test_a_tag_in_no_whole_loop_is_trimmed_and_at_last_dropped():
    rig = Rig()
    for hour in range(30):
        t = T + 3600.0 * hour + np.arange(3600)
        rig.aligner.add([Series("lone.PV", t, t)] * (hour < 4))
        assert not list(rig.aligner.drain(complete=t[-1]))
        assert all(len(times) < 4000 for times, _ in rig.aligner.state()["tags"].values())
    assert rig.aligner.state()["tags"] == {}
    assert "'lone.PV' is in no whole loop" in rig.said


@pytest.mark.parametrize("is_polled", [True, False])
def test_a_valve_that_stops_coming_is_missing_if_its_repeats_show_it_polled(is_polled):
    """One that is sent when it changes stops in the same way when it is put in manual."""
    rig = Rig()
    for k in range(130):
        valve = [("a.OP", T + k, k // 2 if is_polled else k)] * (not 30 < k < 120)
        rig.deliver(T + k, [("a.PV", T + k, k), *valve])
        if k % 7 == 0:
            rig.restart()
    missing = [t - T for t, (u, _) in rig.samples["a"].items() if u is None]
    assert (missing, len(rig.samples["a"])) == (list(range(36, 120)) * is_polled, 130)
    assert ("counts as missing" if is_polled else "give it a max_age") in rig.said


def test_a_loop_waits_for_a_valve_whose_rows_are_stored_at_its_next_change():
    steps = {0: 40, 100: 50, 200: 60, 300: 70, 400: 80, 9000: 90, 9100: 95}
    stored_at = dict(zip([0, 200, 300, 400, 9000, 9100], steps, strict=False))
    aligner, u = Aligner(Plant(sample_time=10, loops=[LOOP])), {}
    for k in range(0, 9110, 10):
        events = [Series.single("a.PV", T + k, k)]
        if k in stored_at:
            events.append(Series.single("a.OP", T + stored_at[k], steps[stored_at[k]]))
        aligner.add(events, T + k, is_history=True)
        for _, fields in aligner.drain(complete=T + k + 5, silence=Silence.UNKNOWN):
            u |= zip(fields["t"] - T, fields["u"]["u"], strict=True)
    # Until the first late row is found nothing shows the habit. A rest of hours is not vouched for.
    known = {k: value for k, value in u.items() if k >= 200 and not np.isnan(value)}
    assert known == {k: steps[max(s for s in steps if s <= k)] for k in known}
    assert known.keys() >= {*range(200, 310, 10), 9000}
