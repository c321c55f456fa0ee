"""Several inputs: each effect has its own grade, and one input's lack costs the others nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopid import Loop, NoModelError
from loopid.batch import plan_test
from tests.support.plants import drift, loop_of, moves, part, respond

# Gain, lag and dead time.
CELLS = {"steam": (3.0, 12, 2), "feed": (-1.5, 20, 6), "spare": (0.0, 10, 0)}


def record_of(u, cells=CELLS, seed=0):
    rng, n = np.random.default_rng(seed), len(next(iter(u.values())))
    y = 0.06 * (rng.normal(size=n) + drift(rng, n, 300))
    for name, signal in u.items():
        gain, lag, dead_time = cells[name]
        y += gain * respond([1], [lag, 1], dead_time, signal)
    return {"u": {name: 50 + signal for name, signal in u.items()}, "y": 100 + y}


def loop_with(u, **options):
    return loop_of(record_of(u, **options), {"inputs": list(u)})


def moved(*names, seed=0, n=1500):
    return {name: moves(np.random.default_rng([seed, j]), n, 35) for j, name in enumerate(names)}


def grades(process):
    return {name: channel.grade for name, channel in process.inputs.items()}


def gains(process):
    return {name: channel.gain.value for name, channel in process.inputs.items()}


def test_an_idle_input_is_graded_none_with_a_bound():
    loop = loop_with(moved("spare", "steam"))
    found = loop.process()
    assert (found.trusted, grades(found)) == (True, {"spare": "none", "steam": "trusted"})
    assert -0.3 < found.gain.low < 0 < found.gain.high < 0.3
    assert loop.tune({"input": "steam"}).proposed.kc > 0
    with pytest.raises(NoModelError, match="spare does next to nothing"):
        loop.tune()


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_an_input_that_has_not_moved_is_unknown(noise):
    still = noise * np.random.default_rng(9).normal(size=1500)
    found = loop_with(moved("steam") | {"feed": still}).process()
    assert (found.trusted, grades(found)) == (True, {"steam": "trusted", "feed": "unknown"})
    assert found.inputs["feed"].gain.low < -1.5 < 0 < found.inputs["feed"].gain.high


def test_the_top_level_is_not_trusted_while_its_own_input_is_untested():
    loop = loop_with({"feed": np.zeros(1500)} | moved("steam"))
    assert (loop.process().usable, grades(loop.process())["steam"]) == (False, "trusted")
    assert Loop.from_state(loop.export_state()).process() == loop.process()


def test_an_input_is_graded_once_it_has_been_tested():
    u, loop = moved("steam", "feed", n=2400), Loop({"inputs": ["steam", "feed"]})
    u["feed"][:1200] = 0.0
    record = record_of(u)
    for start, grade in ((0, "unknown"), (1200, "trusted")):
        rows = slice(start, start + 1200)
        loop.update(u=part(record["u"], start, rows.stop), y=record["y"][rows])
        assert grades(loop.process()) == {"steam": "trusted", "feed": grade}
    assert "plant_changed" not in [event.code for event in loop.events()]


@pytest.mark.parametrize("shift", [0, 7, 40])
def test_inputs_that_move_alike_are_named_and_neither_is_trusted(shift):
    u = moved("steam", "spare")
    u["feed"] = np.append(np.zeros(shift), 0.5 * u["steam"][: 1500 - shift])
    found = loop_with(u).process()
    assert grades(found) == {"steam": "rough", "spare": "none", "feed": "rough"}
    assert (found.usable, found.reasons[0].code) == (False, "collinear_inputs")
    assert "feed and steam" in found.reasons[0].message


def test_rounds_of_steps_by_the_clock_leave_each_input_its_own_response():
    turns = [np.outer(np.repeat([1.0, 0, -1, 0], 90), one) for one in np.eye(2)]
    table = np.vstack([np.zeros((30, 2)), *turns * 4])
    found = loop_with({"steam": table[:, 0], "feed": table[:, 1]}).process()
    assert found.trusted
    assert gains(found) == pytest.approx({"steam": 3, "feed": -1.5}, rel=0.05)


def test_a_planned_test_of_three_inputs_earns_every_grade():
    plan = plan_test({"inputs": 3, "lag": 20, "dead_time": 6, "amplitude": 1, "sample_time": 1})
    found = loop_with(dict(zip(CELLS, map(np.array, plan.u.values()), strict=True))).process()
    assert grades(found) == {"steam": "trusted", "feed": "trusted", "spare": "none"}
    assert gains(found) == pytest.approx({"steam": 3, "feed": -1.5, "spare": 0}, rel=0.05)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(order=st.permutations(list(CELLS)), seed=st.integers(0, 1000))
def test_the_order_of_the_inputs_changes_nothing(order, seed):
    u = moved(*CELLS, seed=seed, n=1000)
    one, other = (
        loop_with({name: u[name] for name in names}).process() for names in (CELLS, order)
    )
    assert (one.trusted, grades(one)) == (other.trusted, grades(other))
    for name, channel in one.inputs.items():
        same = other.inputs[name]
        assert [*channel.num, *channel.den, channel.gain.high, channel.dead_time.value] == (
            pytest.approx([*same.num, *same.den, same.gain.high, same.dead_time.value], rel=1e-4)
        )
