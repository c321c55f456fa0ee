"""A long call of `update`, whose model runs in a thread."""

import threading

import pytest

from loopid import Loop
from loopid.engine.backfill import BATCH, LEAST_BATCHES
from loopid.engine.pool import Pool
from tests.support.plants import loop_of, open_loop, part

LENGTH = (LEAST_BATCHES + 1) * BATCH + 100
RECORD = open_loop(n=LENGTH)


def in_short_calls(spec):
    loop = Loop(spec)
    for start in range(0, LENGTH, 5000):
        loop.update(**part(RECORD, start, start + 5000))
    return loop.export_state()


@pytest.mark.parametrize("spec", [{}, {"model": {"kind": "narx"}}, {"model": {"kind": "armax"}}])
def test_it_gives_the_bits_of_short_calls_and_leaves_no_thread(spec):
    before = set(threading.enumerate())
    assert loop_of(RECORD, spec).export_state() == in_short_calls(spec)
    assert set(threading.enumerate()) <= before


def test_it_works_in_a_process_that_may_start_no_thread(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert loop_of(RECORD, {}).export_state() == in_short_calls({})


def test_a_failure_in_the_thread_reaches_the_caller(monkeypatch):
    def advance(*_):
        if threading.current_thread().name == "loopid-model":
            raise MemoryError

    monkeypatch.setattr(Pool, "advance", advance)
    with pytest.raises(MemoryError):
        loop_of(RECORD, {})


def test_after_ctrl_c_the_model_has_every_sample_that_the_clock_has(monkeypatch):
    admit, loop = Pool.admit, Loop({"screen_outliers": False})

    def interrupted(pool, *arguments):
        if pool.arrays["clock"]["accepted"][0] == LEAST_BATCHES * BATCH:
            raise KeyboardInterrupt
        return admit(pool, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Pool, "admit", interrupted)
        loop.update(**RECORD)
    loop.update(**part(RECORD, LEAST_BATCHES * BATCH, LENGTH))
    assert loop.export_state() == in_short_calls(loop.spec)
