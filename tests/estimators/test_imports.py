"""An import is refused if its values are absurd, and only then."""

from contextlib import suppress

import numpy as np
import pytest

from loopid import Loop, LoopidError, StateError
from loopid.engine import codec
from tests.estimators.test_contract import ESTIMATORS, MODELS, PAIRS
from tests.support.mutation import RECORD, export, mutated
from tests.support.plants import part

# What is left of an absurd number may overflow, which reports show as null.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

REPORTS = [
    "model",
    "covariance",
    "candidates",
    "health",
    "process",
    "events",
    "baseline",
    "parameters",
    "residuals",
    "step_response",
    "impulse_response",
    "frequency_response",
    "simulation",
    "tune",
]


def report_on(loop):
    """Every report is made, and can be sent and read back, unless it is refused with a cause."""
    for name in REPORTS:
        with suppress(LoopidError):
            found = getattr(loop, name)()
            for report in found if isinstance(found, list) else [found]:
                type(report).model_validate_json(report.model_dump_json())
    with suppress(LoopidError):
        loop.history(), loop.export(), loop.predict([50, 51]), loop.validate(**part(RECORD, 0, 99))
        loop.pin_baseline()


def try_mutation(state, seed):
    """Whether the mutated state was refused. If it was not, the loop has been put to work."""
    state, change = mutated(state, np.random.default_rng(seed))
    print(seed, change)
    try:
        loop = Loop.from_state(state)
    except StateError:
        return True
    report_on(loop)
    loop.update(**part(RECORD, 0, 300))
    report_on(loop)
    return False


@pytest.mark.parametrize("model", ["arx-searched", "oe-delay-searched", "neural", "state_space"])
def test_a_state_with_any_field_changed_is_refused_or_works(model):
    state = export(model=MODELS[model])
    refused = [try_mutation(state, [seed, len(model)]) for seed in range(16)]
    assert 0 < sum(refused) < len(refused)


def wild_loop(model, estimator, seed):
    """Yields a loop after each of some frames of absurd but legal samples."""
    rng = np.random.default_rng(seed)
    period = 10.0 ** rng.integers(-6, 7)
    spec = {"model": MODELS[model], "estimator": ESTIMATORS[estimator]}
    screens, is_given = rng.random(2) < 0.5
    loop = Loop(
        {**spec, "screen_outliers": bool(screens), "sample_time": period if is_given else None}
    )
    now = 0.0
    for count in rng.choice([1, 3, 40, 300], 6):
        record = part(RECORD, 0, count)
        for name in ("u", "y"):
            size = rng.choice([1, 1, 0, 1e-200, 1e-30, 1e26, 1e300])
            record[name] = np.where(rng.random(count) < 0.02, np.nan, size * record[name])
        steps = period * rng.choice([1, 0.3, 4, 900, -900], count, p=[0.9, 0.04, 0.04, 0.01, 0.01])
        t = np.clip(now + np.cumsum(steps), -1e11, 1e11)
        now, weight = t[-1], np.full(count, rng.choice([1, 1, 0, 1e-200, 1e12]))
        loop.update(**record, weight=weight, t=t if rng.random() < 0.8 else None)
        yield loop


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(PAIRS)))
def test_no_state_that_a_loop_came_to_is_refused(seed, pair):
    for loop in wild_loop(*pair, seed):
        assert Loop.from_state(loop.export_state()).export_state() == loop.export_state()


@pytest.mark.parametrize(
    ("block", "field", "value"),
    [
        ("clock", "period", 0.0),
        ("clock", "period", 1e-300),
        ("clock", "latest", np.nan),
        ("clock", "latest", 1e300),
        ("clock", "span", -1.0),
        ("estimator", "forgetting", 2.0),
        ("estimator_pivots", "d", np.inf),
        ("bank_state", "count", 0.0),
        ("bank_inputs", "lane", 32),
        ("bank_state", "origin", 1e154),
        ("bank_ring", ..., -1e308),
        ("estimator", "reach", 1e308),
        ("history_tiers", "page", 10**12),
        ("trace_contexts", ..., 255),
    ],
)
def test_an_absurd_value_is_refused_by_name(block, field, value):
    spec, row, attachments = codec.decode(export())
    row = row.copy()
    row[block][field] = value
    with pytest.raises(StateError, match=f"{block}.* out of range"):
        Loop.from_state(codec.encode(spec, row, attachments))


def test_a_negative_sum_of_squares_spoils_no_report():
    spec, row, attachments = codec.decode(export())
    row = row.copy()
    row["estimator"]["mean_error"] = -1e9
    assert Loop.from_state(codec.encode(spec, row, attachments)).health().status


def test_a_regression_with_several_samples_a_slot_can_be_imported():
    loop = Loop({"model": {"kind": "regression"}, "sample_time": 1.0})
    loop.update(t=np.arange(600) / 4, u=RECORD["u"][:600], y=RECORD["y"][:600])
    assert Loop.from_state(loop.export_state()).model() == loop.model()
