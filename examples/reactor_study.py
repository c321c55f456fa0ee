"""The reactor study of Acuña and Gutiérrez (2006): `python examples/reactor_study.py`.

The reactor runs around its cold equilibrium under a binary feed for 300 time units. For each
sample time, ARX models of orders 2 to 10 are fitted to the first half by ordinary and by
generalised least squares. The order with the lowest FPE is then run on the second half.
The size of the moves and the noise are this example's own choice.
"""

import time

import numpy as np

from loopid import Arx, Loop
from loopid.batch import Record, least_squares
from loopid_cli.demo import reactor

DURATION, MOVE, HOLD, NOISE = 300, 0.02, 2.0, 1e-4


def experiment(sample_time):
    rng, state = np.random.default_rng(0), reactor.equilibria()[0]
    t = np.arange(0, DURATION, sample_time)
    feed = 1 + MOVE * rng.choice([-1, 1], int(DURATION / HOLD))[(t // HOLD).astype(int)]
    jacket = []
    for q in feed:
        jacket.append(state[2])
        state = reactor.advance(state, q, sample_time)
    return feed, jacket + NOISE * rng.normal(size=len(t))


def study(sample_time):
    u, y = experiment(sample_time)
    half = len(u) // 2
    record = Record(u=u[:half], y=y[:half])
    for name, errors in (("OLS", "white"), ("GLS", "ar1")):
        began = time.perf_counter()
        fits = [
            least_squares(record, {"model": Arx(na=n, nb=n, nk=1), "errors": errors})
            for n in range(2, 11)
        ]
        spent, best = time.perf_counter() - began, min(fits, key=lambda fit: fit.fpe)
        loop = Loop({"model": best.model, "prior": {"theta": best.theta}})
        free_run = loop.validate(u=u[half:], y=y[half:]).fit.simulation
        figures = f"{best.fpe:11.3g}{best.dc_gain:9.4f}{free_run:8.1f}{1000 * spent:7.0f}"
        print(f"{sample_time:5.2f}  {name} {best.model.na:7}{figures}")


if __name__ == "__main__":
    print(f"The true gain is {reactor.gain():.4f}.")
    print("   Ts  method order        FPE     gain   fit %     ms")
    for step in (0.08, 0.1, 0.2, 0.5, 1.0):
        study(step)
