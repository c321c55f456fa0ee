"""One sample a call, and θ and P as arrays."""

import copy
import pickle

import numpy as np
import pytest

from loopid import InputError, Loop
from tests.support.plants import loop_of, open_loop, part

SPECS = [
    {},
    {"model": {"na": 2, "nb": 2, "nk": 8}},
    {"model": {"na": 1, "nb": 1, "nk": 8}, "estimator": {"kind": "kalman", "process_noise": 1e-6}},
    {"model": {"na": 1, "nb": 1, "nk": 8}, "estimator": {"window": 50}},
    {"model": {"kind": "armax"}},
]
UNSCREENED = {"screen_outliers": False, "estimator": {"forgetting": 0.999}}


def untidy(n=700):
    """With a spike, a hole, a gap, a repeated time and a stray one, which make samples wait."""
    record = open_loop(n=n) | {"t": np.arange(n) + 30.0 * (np.arange(n) > 400)}
    record["y"][[100, 200]] = 9e3, np.nan
    record["t"][[300, 500]] = record["t"][299], 1e6
    return record


@pytest.mark.parametrize("spec", SPECS)
def test_scalars_give_the_bits_of_arrays_and_theta_is_the_models(spec):
    record, loop, accepted = untidy(), Loop(spec), 0
    for k, (u, y, t) in enumerate(zip(*record.values(), strict=True)):
        accepted += loop.update(u=u, y=y, t=t, sp=350.0, auto=False).accepted
        if k in (9, 40, 333, 699):
            assert loop.theta.tolist() == loop.model().theta
            assert loop.p.tolist() == loop.covariance().p
    whole = Loop(spec)
    assert whole.update(**record, sp=350.0, auto=False).accepted == accepted
    assert loop.export_state() == whole.export_state()


def test_the_kernel_for_long_calls_gives_the_same_bits():
    record, spec = open_loop(n=8000), SPECS[1]
    loop = loop_of(part(record, 0, 4000), spec)
    loop.update(**part(record, 4000, 8000))
    assert loop.export_state() == loop_of(record, spec).export_state()


def test_theta_is_the_callers_own():
    loop = loop_of(open_loop(), UNSCREENED)
    theta = loop.theta
    kept = theta.tolist()
    loop.update(u=51.0, y=351.0)
    loop.theta[:] = 0
    assert theta.tolist() == kept != loop.theta.tolist()


@pytest.mark.parametrize("wrong", [{"y": np.inf}, {"u": -np.inf}, {"t": 1.7e12}, {"t": np.nan}])
def test_a_bad_scalar_is_refused(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))}:"):
        Loop().update(**{"u": 1.0, "y": 1.0, **wrong})


def shared(loop, kind=bytes):
    """As Ray sends it: each array is a view of memory that may be read-only, or another's."""
    buffers = []
    data = pickle.dumps(loop, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=map(kind, buffers))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, shared, lambda loop: shared(loop, memoryview)]
)
def test_a_copy_or_a_reset_leaves_nothing_tied_to_the_old_arrays(clone):
    loop = loop_of(open_loop(), UNSCREENED)
    loop.update(u=50.0, y=350.0)
    before, other = loop.theta.tolist(), clone(loop)
    assert other.export_state() == loop.export_state()
    other.update(u=51.0, y=351.0)
    assert loop.theta.tolist() == before != other.theta.tolist()
    loop.reset()
    loop.update(u=50.0, y=350.0)
    assert loop.theta.tolist() == loop_of({"u": 50.0, "y": 350.0}, UNSCREENED).theta.tolist()
