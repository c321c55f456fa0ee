import pytest

from loopid import Loop, NoModelError
from loopid.process.findings import review
from loopid.reports.process import Findings
from tests.support.plants import changing, loop_of, part

SETTLING = 4 * 20 + 8


def changes(events):
    return [event for event in events if event.code == "plant_changed"]


def watched(record, every):
    """The events of a loop that is reviewed as a server would, every so many samples."""
    loop, known = Loop(), Findings()
    for start in range(0, len(record["u"]), every):
        loop.update(**part(record, start, start + every))
        known = review(loop._timeline(), known, thorough=False)
    return known


@pytest.mark.parametrize("factor", [0.5, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_gain_is_an_event_within_five_settling_times(seed, factor):
    known = watched(changing(seed, n=3000, factor=factor), 50)
    (event,) = changes(known.events)
    assert event.noticed_at - 2000 <= 5 * SETTLING
    assert event.t == pytest.approx(2000, abs=SETTLING)
    assert known.process.gain.value == pytest.approx(2 * factor, rel=0.08)


@pytest.mark.parametrize("seed", range(2))
def test_an_unchanged_loop_has_no_such_event_and_few_refits(seed):
    known = watched(changing(seed, n=20_000, factor=1), 500)
    assert [event.code for event in known.events] == ["trusted"]
    assert len(known.trail) < 20


def test_the_baseline_is_compared_in_words_and_travels_with_the_state():
    record = changing(factor=1.5)
    loop = loop_of(part(record, 0, 2000))
    loop.pin_baseline()
    assert not loop.process().baseline.changed
    loop = Loop.from_state(loop.export_state())
    loop.update(**part(record, 2000, 4000))
    comparison = loop.process().baseline
    assert comparison.gain_change == pytest.approx(0.5, abs=0.06)
    assert comparison.message == f"gain is up {100 * comparison.gain_change:.0f} % on the baseline"
    loop.clear_baseline()
    assert loop.process().baseline is None
    expected = ["trusted", "baseline_pinned", "plant_changed", "baseline_cleared"]
    assert [event.code for event in loop.events()] == expected


def test_an_untrusted_model_is_pinned_only_by_force():
    loop = loop_of(part(changing(), 0, 70))
    with pytest.raises(NoModelError, match="no trusted model"):
        loop.pin_baseline()
    assert loop.pin_baseline(force=True) == loop.baseline()
