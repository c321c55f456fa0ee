"""Whatever finite samples a loop has had, its findings can be stored and read again."""

import numpy as np
import pytest

from loopid import InputError, Loop, batch
from tests.support.plants import closed_loop, open_loop


@pytest.mark.parametrize(("u", "y"), [(1e-310, 1), (1e-160, 1), (1, 1e-200), (1e-48, 1e26)])
def test_a_gain_never_overflows(u, y):
    record, loop = closed_loop(n=600), Loop()
    loop.update(u=record["u"] * u, y=record["y"] * y, sp=record["sp"] * y)
    loop.process(), loop.performance()
    assert Loop.from_state(loop.export_state()).process() == loop.process()


def test_a_batch_fit_takes_a_vanishing_input_for_a_still_one():
    record = open_loop(n=300)
    with pytest.raises(InputError, match="b1"):
        batch.least_squares(batch.Record(u=record["u"] * 1e-300, y=np.multiply(record["y"], 1e26)))
