"""Nothing that is stored of one loop keeps the server from starting."""

import asyncio
import sys

import pytest

from loopid import Loop, LoopSpec
from loopid_client import Client, ServiceError
from loopid_service import machine
from loopid_service.errors import RefusedError
from loopid_service.registry.entries import Command, Create
from loopid_service.registry.memory import MemoryBudget
from tests.fixtures.make_store import SAVED, unpack_store
from tests.support.damage import execute
from tests.support.plants import part
from tests.support.reference import recursive
from tests.support.server import Server
from tests.support.stores import RECORD, feed, journal, restored, scan

BEYOND_ITS_LIMIT = LoopSpec().model_copy(update={"sample_time": 1.7e9})


def after(samples):
    loop = Loop()
    loop.update(**part(RECORD, 0, samples))
    return recursive(loop.export_state())


def test_a_loop_with_an_invalid_spec_is_named_and_the_others_are_served(tmp_path):
    journal(
        tmp_path / "data",
        [Create(["sound"], LoopSpec()), Create(["odd", "odder"], BEYOND_ITS_LIMIT)],
        [feed("odd", 0, 2), scan(["odd", "sound"], 0)],
    )
    with Server(tmp_path) as server, Client(server.url) as client:
        for _ in range(2):  # from the journal, and then from what was kept of it
            assert "'odd' cannot be restored" in server.log
            odd, _, sound = client.loops().loops
            assert (odd.status, odd.reason.code, odd.usable) == ("poor", "set_aside", False)
            assert "sample_time" in odd.reason.message
            assert sound.samples == 1
            for refused in (client.model, client.reset, lambda name: client.send(name, u=1, y=1)):
                with pytest.raises(ServiceError, match=r"set aside.*sample_time") as raised:
                    refused("odd")
                assert raised.value.problem.status == 409
            assert server.stop() == 0
            server.start()
        assert client.scan(["odd", "sound"], u=[1, 1], y=[1, 1]).accepted == 1
        client.delete("odd")
        client.create("odder", {}, replace=True)
        server.kill()
        server.start()
        assert {line.id: line.samples for line in client.loops().loops} == {"odder": 0, "sound": 2}
        assert "set aside" not in server.log


@pytest.mark.parametrize("change", ["state = flip(state)", "position = 99"])
def test_a_damaged_checkpoint_sets_only_its_loop_aside(tmp_path, change):
    execute(f"UPDATE loops SET {change} WHERE id = 'plant'")(unpack_store(tmp_path))
    for _ in range(2):
        states, set_aside = restored(tmp_path)
        assert set_aside == {"plant": "its checkpoint is damaged"}
        assert sorted(states) == ["default", "imported", "reset"]
        assert Loop.from_state(states["imported"]).model().samples == SAVED


def test_loops_that_do_not_fit_come_back_whole_when_there_is_room(tmp_path):
    names = [f"L{number}" for number in range(12)]
    journal(tmp_path, [Create(names, LoopSpec())], [feed(name, 0, 400) for name in names])
    restored(tmp_path)
    later = [f"M{number}" for number in range(12)]
    journal(
        tmp_path,
        [Create(later, LoopSpec())],
        [feed(name, 0, 400) for name in later],
        [scan(names + later, 400)],
        [feed(name, 401, 700) for name in names + later],
    )
    for _ in range(2):
        states, set_aside = restored(tmp_path, headroom=300_000)
        assert 0 < len(states) < len(names)
        assert sorted([*states, *set_aside]) == sorted(names + later)
        assert all("memory" in why for why in set_aside.values())
    for _ in range(2):
        states, set_aside = restored(tmp_path)
        assert not set_aside
        assert [recursive(state) for state in states.values()] == [after(700)] * 24


def test_a_loop_whose_later_entry_fails_keeps_what_came_before(tmp_path, monkeypatch):
    labels = Command("a", "labels", b'{"description": "kept"}')
    journal(tmp_path, [Create(["a"], LoopSpec()), feed("a", 0, 400)], [labels, feed("a", 400, 700)])
    with monkeypatch.context() as stricter:
        stricter.setattr("loopid_service.registry.applying.Labels", None)
        assert list(restored(tmp_path)[1]) == ["a"]
    states, set_aside = restored(tmp_path)
    loop = Loop.from_state(states["a"])
    assert (set_aside, loop.spec.labels.description) == ({}, "kept")
    assert loop.model().samples == 700


def test_a_spec_that_a_restart_could_not_read_is_never_journalled(tmp_path):
    async def put(registry):
        with pytest.raises(ValueError, match="sample_time"):
            await registry.put("odd", BEYOND_ITS_LIMIT, replace=False)

    restored(tmp_path, put)
    assert restored(tmp_path) == ({}, {})


def test_new_loops_are_admitted_by_their_bytes(tmp_path):
    many = [f"L{number}" for number in range(1000)]
    with Server(tmp_path, "--max-memory", "2MB") as server, Client(server.url) as client:
        with pytest.raises(ServiceError, match=r"MB of memory.*max-memory") as raised:
            client.scan(many, u=[1] * 1000, y=[1] * 1000)
        assert (raised.value.problem.status, client.loops().total) == (409, 0)
        with pytest.raises(ServiceError, match="max-memory"):
            [client.create(name, {}) for name in many]
        held = client.loops().total
        assert 1e6 < held * len(Loop().export_state()) < 2e6
        client.reset("L0")
        client.send("L1", **RECORD)
        client.delete("L0")
        client.create("another", {})
        server.kill()
        server.flags = "--max-memory", "1kB"
        server.start()
        assert client.loops().total == held
        assert client.model("L1").samples == 700


def test_commits_under_way_cannot_promise_the_same_room(tmp_path):
    async def create_at_once(registry):
        registry.loops.budget._given = 500_000
        puts = [registry.put(f"L{number}", LoopSpec(), replace=False) for number in range(50)]
        answers = await asyncio.gather(*puts, return_exceptions=True)
        assert {type(answer) for answer in answers} == {bool, RefusedError}
        assert registry.loops.budget.used <= 500_000

    restored(tmp_path, create_at_once)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/pod/box\n", {"pod/memory.max": "2000\n", "pod/box/memory.max": "max\n"}),
        ("0::/\n", {"memory.max": "2000\n"}),
        ("5:cpu:/x\n4:memory:/docker/a:b\n", {"memory/memory.limit_in_bytes": "2000\n"}),
    ],
)
def test_a_containers_limit_is_found(tmp_path, own, files):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.cgroup_limits(tmp_path, tmp_path / "own") == [2000]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_the_default_limit_follows_the_container(monkeypatch):
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [1 << 32])
    assert 1 << 30 < MemoryBudget(None).limit < 2 / 3 * (1 << 32)
