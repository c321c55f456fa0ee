import numpy as np
import pytest
from scipy.signal import dlsim

from benchmarks.records import nfoursid_fit
from loopid import InputError
from loopid.batch import Record, subspace
from tests.support.data import shared

A = np.array([[0.8, 0.3, 0], [-0.3, 0.8, 0], [0, 0, 0.6]])
B, C = np.array([[1, 0], [0, 0.5], [1, -2]]), np.array([[1, 0, 0.5], [0, 1, -1]])


def test_a_known_system_with_offsets_odd_units_and_a_hole():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(3000, 2))
    y = dlsim((A, B, C, np.zeros((2, 2)), 1), u)[1] + 0.1 * rng.normal(size=(3000, 2))
    y[1500] = np.nan
    fit = subspace(Record(u=u + 50, y=y * [1, 1e4] + 350))
    assert fit.order == 3
    assert np.poly(np.array(fit.a)) == pytest.approx(np.poly(A), abs=0.01)
    gain = C @ np.linalg.solve(np.eye(3) - A, B)
    assert np.array(fit.dc_gain) / [[1], [1e4]] == pytest.approx(gain, abs=0.05)
    assert np.abs(np.linalg.eigvals(fit.a - np.dot(fit.k, fit.c))).max() < 1
    again = dlsim((*map(np.array, (fit.a, fit.b, fit.c, fit.d)), 1), u + 50 - fit.u_mean)[1]
    assert np.std((again + fit.y_mean)[50:1500, 0] - 350 - y[50:1500, 0]) < 0.11


def test_the_winding_process_is_fitted_as_well_as_by_nfoursid():
    table = np.loadtxt(shared("tests/winding.dat"))
    u, y = table[:, :5], table[:, 5:]
    ours = list(subspace(Record(u=u, y=y), {"order": 4}).fit.values())
    assert (ours > nfoursid_fit(u, y, 4) - 2).all()


def test_too_short_a_record_says_what_to_lower():
    with pytest.raises(InputError, match=r"horizon.*lower it"):
        subspace(Record(u=np.arange(40) % 3, y=np.arange(40) % 5))
