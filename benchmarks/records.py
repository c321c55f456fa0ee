"""The model kinds on public records, which must lie in ../shared/data."""

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from scipy.signal import dlsim

from loopid import Loop, batch
from tests.support import data

TANK_MODELS = [
    *({"kind": kind} for kind in ("arx", "armax", "gls", "iv", "oe", "bj")),
    {"kind": "fir", "nb": 100},
    {"kind": "measured_states"},
    *({"kind": kind} for kind in ("regression", "narx", "narmax", "volterra", "neural")),
    {"kind": "local", "over": "y", "centres": [3.0, 6.5, 10.0]},
    {"kind": "neural", "recurrent": True},
]


def nfoursid_fit(u, y, order):
    """Of its simulation, by output, in per cent."""
    u, y = u - u.mean(axis=0), y - y.mean(axis=0)
    frame = pd.concat([pd.DataFrame(u).add_prefix("u"), pd.DataFrame(y).add_prefix("y")], axis=1)
    names = list(frame.columns)
    peer = NFourSID(frame, names[u.shape[1] :], names[: u.shape[1]], num_block_rows=15)
    peer.subspace_identification()
    found = peer.system_identification(rank=order)[0]
    simulated = dlsim((found.a, found.b, found.c, found.d, 1), u)[1]
    return 100 * (1 - np.linalg.norm(simulated - y, axis=0) / np.linalg.norm(y, axis=0))


def main():
    fitting, validation = data.cascaded_tanks()
    print("Cascaded tanks: RMS error on the validation half, in a free run and one step ahead")
    for model in TANK_MODELS:
        loop = Loop({"model": model, "estimator": {"forgetting": 1.0}})
        loop.update(**fitting)
        found = loop.validate(**validation)
        print(f"{found.simulation_rms or np.inf:8.3f}{found.one_step_rms:8.3f}  {model}")

    table = np.loadtxt(data.shared("tests/winding.dat"))
    u, y = table[:, :5], table[:, 5:]
    print("Winding process: simulation fit of each output, ours and nfoursid's")
    for order in (2, 4, 6):
        ours = list(batch.subspace(batch.Record(u=u, y=y), {"order": order}).fit.values())
        print(f"  order {order}: {np.round(ours, 1)}  {nfoursid_fit(u, y, order).round(1)}")

    print("NIST: the fewest correct digits of any coefficient, streamed and batch")
    for name, degree in data.NIST.items():
        record, theta, _ = data.nist(name)
        model = {"kind": "regression", "degree": degree}
        loop = Loop({"model": model, "inputs": list(record["u"]), "estimator": {"forgetting": 1.0}})
        loop.update(**record)
        fits = loop.model(), batch.least_squares(batch.Record(**record), {"model": model})
        worst = [np.abs(fit.theta / theta - 1).max() + 1e-15 for fit in fits]
        print(f"  {name:9}{(-np.log10(worst)).round(1)}")


if __name__ == "__main__":
    main()
