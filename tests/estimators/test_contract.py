"""What holds for every pairing of a model kind with an estimator."""

import itertools
import typing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopid import InputError, Loop, LoopSpec
from loopid.specs.loop import EstimatorSpec, ModelSpec
from tests.support.reference import arx_record

TERMS = ["y(t-1)", "y(t-2)", "u(t-3)", "u(t-4)", "y(t-1)*u(t-3)"]
MODELS = {
    "arx": {"kind": "arx", "na": 2, "nb": 2, "nk": 3},
    "arx-odd-size": {"kind": "arx", "na": 3, "nb": 3, "nk": 2, "offset": False},
    "arx-searched": {"kind": "arx"},
    "arx-delay-searched": {"kind": "arx", "na": 2, "nb": 3},
    "ar": {"kind": "ar"},
    "arma": {"kind": "arma"},
    "fir": {"kind": "fir", "nb": 20, "nk": 3},
    "armax": {"kind": "armax", "nc": 1, "nk": 3},
    "gls": {"kind": "gls", "nk": 3},
    "iv": {"kind": "iv", "nk": 3},
    "oe-delay-searched": {"kind": "oe"},
    "bj": {"kind": "bj", "nk": 3},
    "regression": {"kind": "regression"},
    "narx": {"kind": "narx", "nk": 3, "terms": TERMS},
    "narmax": {"kind": "narmax", "nk": 3, "terms": TERMS},
    "volterra": {"kind": "volterra", "nb": 20, "nk": 3, "degree": 1},
    "local": {"kind": "local", "nk": 3, "over": "y", "centres": [-2.0, 2.0]},
    "neural": {"kind": "neural", "nk": 3, "hidden": 1, "recurrent": True},
    "measured_states": {"kind": "measured_states"},
    "state_space": {
        "kind": "state_space",
        "a": [[1.3, -0.4, 0, 0.1], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]],
        "b": [[0], [0], [1], [0]],
        "c": [1, 0, 0, 0],
        "free": ["a11", "a12", "a14"],
        "state_noise": [4e-4, 0, 0, 0],
        "output_noise": 1e-4,
    },
}
# These cannot describe the plant of `arx_record`; their own tests give them one that they can.
OTHER_PLANTS = ("ar", "arma", "regression", "measured_states", "state_space")
ESTIMATORS = {
    "no-forgetting": {"kind": "rls", "forgetting": 1.0},
    "directional": {"kind": "rls", "forgetting": 0.98},
    "exponential": {"kind": "rls", "forgetting": 0.98, "mode": "exponential"},
    "kalman": {"kind": "kalman", "process_noise": 1e-8, "measurement_noise": 4e-4},
    "learnt": {"kind": "rls"},
    "kalman-learnt": {"kind": "kalman"},
    "window": {"kind": "rls", "window": 300},
}
N = 700


NO_WINDOW = ("arx-searched", "arx-delay-searched", "neural", "state_space")
PAIRS = [(m, e) for m in MODELS for e in ESTIMATORS if e != "window" or m not in NO_WINDOW]
# There are over a hundred pairs, so each gets only a few examples.
few = settings(max_examples=3)


@pytest.fixture(params=PAIRS, ids="/".join)
def spec(request):
    return LoopSpec(model=MODELS[request.param[0]], estimator=ESTIMATORS[request.param[1]])


def awkward():
    """A record with jitter, gaps, a duplicate, missing values, spikes and weights."""
    rng = np.random.default_rng(1)
    u, y = arx_record(n=N)
    t = 1.7e9 + 2 * (np.arange(N) + rng.uniform(-0.1, 0.1, N))
    t[300:] += 4
    t[500:] += 3600
    t[100] = t[99]
    y[[50, 51, 420]], u[200], y[150], u[350] = np.nan, np.nan, 1e4, -1e6
    return {"t": t, "u": u, "y": y, "weight": rng.uniform(0.5, 2, N), "sp": np.round(u)}


def feed(loop, record, start=0, stop=N):
    return loop.update(**{name: values[start:stop] for name, values in record.items()})


def kinds(annotation):
    if hasattr(annotation, "model_fields"):
        return set(typing.get_args(annotation.model_fields["kind"].annotation))
    return set().union(*map(kinds, typing.get_args(annotation)))


def test_every_kind_is_under_contract():
    assert kinds(ModelSpec) == {model["kind"] for model in MODELS.values()}
    assert kinds(EstimatorSpec) == {method["kind"] for method in ESTIMATORS.values()}


@few
@given(cuts=st.lists(st.integers(0, N), min_size=3, max_size=12, unique=True))
def test_any_split_into_frames_gives_the_same_bits(spec, cuts):
    record, whole, split = awkward(), Loop(spec), Loop(spec)
    feed(whole, record)
    for start, stop in itertools.pairwise([0, *sorted(cuts), N]):
        feed(split, record, start, stop)
    assert split.export_state() == whole.export_state()


def test_single_samples_and_reads_between_them_give_the_same_bits(spec):
    record, whole, single = awkward(), Loop(spec), Loop(spec)
    feed(whole, record)
    for k in range(N):
        single.update(**{name: float(values[k]) for name, values in record.items()})
        if k in (0, 5, 12, 40, 400):
            single.model(), single.health(), single.candidates()
    assert single.export_state() == whole.export_state()


@few
@given(cut=st.integers(1, N))
def test_save_and_restore_gives_the_same_bits(spec, cut):
    record, whole, first = awkward(), Loop(spec), Loop(spec)
    feed(whole, record)
    feed(first, record, 0, cut)
    second = Loop.from_state(first.export_state())
    feed(second, record, cut)
    assert second.export_state() == whole.export_state()


def test_resending_changes_nothing(spec):
    record, loop = awkward(), Loop(spec)
    feed(loop, record)
    before = loop.export_state()
    assert feed(loop, record).model_dump() == {"accepted": 0, "duplicates": N}
    assert loop.export_state() == before


def test_p_stays_symmetric_and_positive_definite(spec):
    record, loop = awkward(), Loop(spec)
    for start in range(0, N, 70):
        feed(loop, record, start, start + 70)
        p = np.array(loop.covariance().p)
        assert np.array_equal(p, p.T)
        assert np.linalg.eigvalsh(p).min() > 0


BAD = [
    ({"u": [1, 2], "y": [1]}, "u"),
    ({"u": [1, 2], "y": [1, np.inf]}, "y"),
    ({"u": [1, "2"], "y": [1, 2]}, "u"),
    ({"u": [1, 2], "y": [1, 2], "weight": [1, -1]}, "weight"),
    ({"u": [1, 2], "y": [1, 2], "t": [2e9, None]}, "t"),
]
BAD_INPUTS = [({"u": {"flow": 1}, "y": 1}, "u"), ({"y": 1}, "u")]


def test_bad_input_leaves_the_state_untouched(spec):
    loop = Loop(spec)
    feed(loop, awkward())
    before = loop.export_state()
    for bad, field in BAD + BAD_INPUTS * spec.model.has_inputs:
        with pytest.raises(InputError) as raised:
            loop.update(**bad)
        assert raised.value.field == field
    assert loop.export_state() == before


@few
@given(values=st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=40, max_size=80))
def test_any_finite_values_leave_every_report_readable(spec, values):
    loop = Loop(spec)
    assert loop.model().samples == loop.health().samples == 0
    loop.update(u=[u for u, _ in values], y=[y for _, y in values])
    for report in (
        loop.model(),
        loop.covariance(),
        loop.health(),
        *loop.candidates(),
        loop.process(),
        loop.parameters(),
        loop.residuals(),
    ):
        assert type(report).model_validate_json(report.model_dump_json()) == report


@pytest.mark.parametrize(
    "spec", [pair for pair in PAIRS if pair[0] not in OTHER_PLANTS], ids="/".join, indirect=True
)
def test_the_gain_is_recovered(spec):
    u, y = arx_record(n=3000)
    loop = Loop(spec)
    loop.update(u=u, y=y)
    assert loop.model().dc_gain == pytest.approx(
        2, abs=min(max(0.2, 2 * loop.model().dc_gain_std), 0.4)
    )
    # The noise is ARX's. A short memory lets it move the θ of a kind that has no model of it.
    # It leaves the errors of a simulation slow, and so the standard errors too small.
    is_batch = getattr(spec.estimator, "forgetting", None) == 1
    is_steady = spec.model.kind == "arx" or (is_batch and spec.model.kind not in ("oe", "neural"))
    assert loop.health().status in (("good",) if is_steady else ("good", "degraded"))


def test_a_frozen_loop_holds_theta_until_it_resumes(spec):
    u, y = arx_record()
    loop = Loop(spec)
    loop.update(u=u, y=y)
    before = loop.model().theta, loop.p
    loop.freeze()
    loop.update(u=u, y=3 * y)
    if spec.estimator.kind == "kalman":  # time passes for it
        assert loop.model().theta == pytest.approx(before[0], rel=1e-9, abs=1e-12)
        assert np.trace(loop.p) > np.trace(before[1])
    else:
        assert (loop.model().theta, loop.p.tolist()) == (before[0], before[1].tolist())
    assert (loop.model().samples, loop.model().frozen) == (2 * len(u), True)
    loop.resume()
    loop.update(u=u, y=3 * y)
    assert loop.model().theta != pytest.approx(before[0])


def test_a_reset_loop_equals_a_new_one(spec):
    loop = Loop(spec)
    feed(loop, awkward())
    loop.reset()
    assert loop.export_state() == Loop(spec).export_state()
