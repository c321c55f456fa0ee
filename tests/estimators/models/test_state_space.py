import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

from loopid import Loop
from tests.support.plants import loop_of
from tests.support.reference import binary, least_squares, plain

A, B, C = np.array([[0.8, 0.1], [-0.2, 0.9]]), np.array([0.5, 0.2]), np.array([1.0, 0.5])
Q, R = 1e-3, 0.04
GAIN = C @ np.linalg.solve(np.eye(2) - A, B)
GIVEN = {
    "kind": "state_space",
    "a": A.tolist(),
    "b": B[:, None].tolist(),
    "c": C.tolist(),
    "state_noise": Q,
    "output_noise": R,
}


def simulate(n):
    rng, x = np.random.default_rng(0), np.zeros((n, 2))
    u = binary(rng, n)
    for t in range(1, n):
        x[t] = A @ x[t - 1] + B * u[t - 1] + np.sqrt(Q) * rng.normal(size=2)
    return u, x, x @ C + np.sqrt(R) * rng.normal(size=n)


def test_measured_states_give_least_squares_for_each_state():
    u, x, _ = simulate(1000)
    x = x * [1, 1000]
    spec = plain({"kind": "measured_states", "states": ["x2"]}, inputs=["x2", "u"])
    loop = loop_of({"u": {"u": u, "x2": x[:, 1]}, "y": x[:, 0]}, spec)
    phi = np.column_stack([x, u, np.ones(1000)])[:-1]
    theta, covariance = zip(*(least_squares(phi, state[1:]) for state in x.T), strict=True)
    model = loop.model()
    assert model.theta == pytest.approx(np.ravel(theta), rel=1e-8)
    assert model.std == pytest.approx(np.sqrt([c.diagonal() for c in covariance]).ravel())
    assert np.array(model.state_space.a) * [[1, 1000], [1e-3, 1]] == pytest.approx(A, abs=0.01)
    gain = np.linalg.solve(np.eye(2) - A, B)[0]
    assert model.dc_gain == {"x2": None, "u": pytest.approx(gain, rel=0.03)}
    assert loop.health().fit.simulation > 90
    loop.freeze()
    loop.update(u={"u": u, "x2": -x[:, 1]}, y=x[:, 0])
    assert loop.model().theta == model.theta


def test_the_joint_filter_is_filterpys_extended_one():
    u, _, y = simulate(300)
    y[100] = np.nan
    start, doubt = [0.7, 0.3, 0.4], 0.02
    model = GIVEN | {"free": ["a11", "b21", "c2"], "initial_state": [0.0, 0.0]}
    loop = loop_of({"u": u, "y": y}, plain(model, prior={"theta": start, "p": doubt / R}))

    peer = ExtendedKalmanFilter(5, 1)
    peer.x, peer.P = np.array([0, 0, *start]), np.diag([0, 0, doubt, doubt, doubt])
    peer.R, peer.Q = np.array([[R]]), np.diag([Q, Q, 0, 0, 0])
    for t in range(300):
        if t:
            x1, x2, a11, b21, _ = peer.x
            peer.F = np.eye(5)
            peer.F[:2] = [[a11, 0.1, x1, 0, 0], [-0.2, 0.9, 0, u[t - 1], 0]]
            peer.predict()
            peer.x[:2] = peer.F[:2, :2] @ [x1, x2] + np.array([0.5, b21]) * u[t - 1]
        if t != 100:
            peer.update(
                y[t : t + 1],
                lambda z: np.array([[1, z[4], 0, 0, z[1]]]),
                lambda z: np.array([z[0] + z[4] * z[1]]),
            )
    found = loop.model()
    assert [*found.state_space.state, *found.theta] == pytest.approx(peer.x, rel=1e-8)
    assert np.array(found.state_space.state_covariance) == pytest.approx(peer.P[:2, :2], rel=1e-7)


def test_a_given_model_filters_and_predicts_its_states():
    u, x, y = simulate(400)
    loop, states, predictions = Loop(plain(GIVEN | {"offset": 350})), [], []
    for t in range(400):
        loop.update(u=u[t], y=350 + y[t])
        found = loop.model().state_space
        states.append(found.state), predictions.append(found.next_output)
    claimed = np.sqrt(np.diagonal(found.state_covariance))
    assert (states - x)[50:].std(axis=0) == pytest.approx(claimed, rel=0.3)
    assert np.std(350 + y[51:] - predictions[50:-1]) < 1.2 * np.sqrt(R)
    assert (loop.model().theta, loop.model().dc_gain) == ([], pytest.approx(GAIN))
    assert loop.health().status == "good"
    assert loop.health().whiteness.passed
    assert loop.covariance().p == []
    assert Loop.from_state(loop.export_state()).parameters() == loop.parameters()


@pytest.mark.parametrize("level", [0, 50])
def test_free_entries_are_found_from_a_rough_start(level):
    u, _, y = simulate(5000)
    rough = {"a": [[0.7, 0.1], [-0.2, 0.9]], "b": [[0.8], [0.2]], "free": ["a11", "b11", "offset"]}
    model = loop_of({"u": level + u, "y": 350 + GAIN * level + y}, {"model": GIVEN | rough}).model()
    assert model.theta[:2] == pytest.approx([0.8, 0.5], abs=0.01)
    assert (np.abs(np.subtract(model.theta, [0.8, 0.5, 350])) < 4 * np.array(model.std)).all()
