"""Laboratory values that come late, and rows that come at uneven times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from loopid import Loop
from tests.support.reference import codes, plain

LINE, FIR = {"kind": "regression"}, {"kind": "fir", "nb": 3, "nk": 1}
N, DELAY, DRAWN = 3000, 180, np.arange(20, 2800, 37)


def plant():
    rng = np.random.default_rng(0)
    u = rng.normal(100, 3, N)
    return 60.0 * np.arange(N), u, 0.3 * u + 0.1 * np.roll(u, 2) + rng.normal(0, 0.1, N)


def as_they_come():
    """Inputs each minute, and each y three hours after it was drawn, stamped a little off."""
    t, u, y = plant()
    order = np.argsort(np.append(np.arange(N), DRAWN + DELAY + 0.5))
    columns = (t, t[DRAWN] + 20), (u, u[DRAWN] * np.nan), (y * np.nan, y[DRAWN])
    return {name: np.concatenate(pair)[order] for name, pair in zip("tuy", columns, strict=True)}


@pytest.mark.parametrize("sample_time", [60, None])
@pytest.mark.parametrize("model", [LINE, FIR])
def test_late_values_give_the_model_of_prompt_ones_and_are_learnt_once(model, sample_time):
    (t, u, y), spec = plant(), plain(model, sample_time=sample_time)
    prompt, late = Loop(spec), Loop({**spec, "late_outputs": 4 * 3600})
    prompt.update(t=t, u=u, y=np.where(np.isin(np.arange(N), DRAWN), y, np.nan))
    assert late.update(**as_they_come()).duplicates == 0
    assert_allclose(late.theta, prompt.theta, rtol=1e-9)
    state = late.export_state()
    assert late.update(**as_they_come()).accepted == 0
    assert late.export_state() == state


@pytest.mark.parametrize("model", [LINE, FIR])
def test_the_bits_do_not_depend_on_frames_or_restarts(model):
    spec, record = {"model": model, "sample_time": 60, "late_outputs": 4 * 3600}, as_they_come()
    whole, split = Loop(spec), Loop(spec)
    whole.update(**record)
    for start in range(0, len(record["t"]), 97):
        split = Loop.from_state(split.export_state())
        split.filter(**{name: values[start : start + 97] for name, values in record.items()})
    assert split.export_state() == whole.export_state()


@pytest.mark.parametrize("late_outputs", [None, 3600])
def test_values_that_are_too_late_are_named(late_outputs):
    loop = Loop({"model": LINE, "sample_time": 60, "late_outputs": late_outputs})
    assert loop.update(**as_they_come()).duplicates == len(DRAWN)
    [reason] = [reason for reason in loop.health().reasons if reason.code == "duplicate_times"]
    assert "late_outputs" in reason.message


def test_a_y_that_was_there_or_a_slot_that_was_empty_takes_no_other():
    loop = Loop({"model": LINE, "sample_time": 1, "late_outputs": 100})
    loop.update(t=[0, 1, 2, 6, 7], u=[1, 2, 3, 4, 5], y=[1, None, None, None, 5])
    late = loop.filter(t=[0, 4, 2, 2, 6.2, 1], u=[0] * 6, y=[9, 9, 3, 9, 4, None])
    assert late.accepted.tolist() == [False, False, True, False, True, False]
    assert_allclose(loop.theta, [1, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("spec", "cause"), [({}, "no past y"), ({"model": LINE, "sample_time": 1e-3}, "sample times")]
)
def test_late_outputs_are_refused_where_they_cannot_be_kept(spec, cause):
    with pytest.raises(ValidationError, match=cause):
        Loop({**spec, "late_outputs": 86_400})


@pytest.mark.parametrize("sample_time", [10, None])
@pytest.mark.parametrize("seed", range(4))
def test_a_regression_learns_every_row_however_unevenly_they_are_timed(seed, sample_time):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=400), np.cumsum(rng.lognormal(2, 2, 400))
    y = 2 * x + 1 + rng.normal(0, 0.2, 400)
    loop = Loop(plain(LINE, sample_time=sample_time))
    rows = loop.filter(t=t, u=x, y=y)
    assert_allclose(rows.theta[[2, -1]], [np.polyfit(x[:n], y[:n], 1) for n in (3, 400)], rtol=1e-9)
    assert (loop.health().status, codes(loop.health())) == ("good", [])
    assert Loop.from_state(loop.export_state()).model() == loop.model()
