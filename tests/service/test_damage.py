import os

import pytest

from loopid_client import Client, ServiceError
from tests.fixtures.make_store import SAVED, TOTAL, unpack_store
from tests.support.damage import execute
from tests.support.processes import run
from tests.support.server import Server

DAMAGE = {
    "lost checkpoint": (execute("DELETE FROM loops WHERE id = 'plant'"), "2 of the 3 loops"),
    "truncated": (lambda path: os.truncate(path, path.stat().st_size // 2), "is damaged"),
    "emptied": (lambda path: os.truncate(path, 0), "is empty or"),
    "garbage": (lambda path: path.write_bytes(b"garbage" * 9999), "not a loopid store"),
    "newer": (execute("PRAGMA user_version = 99"), "has format 99"),
}


def refusal(folder):
    result = run("serve", "--port", 0, "--data-dir", folder)
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    assert "ready with" not in result.stdout + result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_is_refused_in_words(tmp_path, kind):
    damage, words = DAMAGE[kind]
    damage(unpack_store(tmp_path))
    message = refusal(tmp_path)
    assert words in message
    assert ("upgrade" if kind == "newer" else "from a backup") in message


def test_a_second_server_on_the_folder_is_refused(standalone):
    assert "Another loopid server is using" in refusal(standalone.data)
    with Client(standalone.url) as client:
        client.ready()


def test_damaged_history_troubles_only_its_own_loop(tmp_path):
    damage = execute("UPDATE attachments SET content = flip(content) WHERE loop = 'plant'")
    damage(unpack_store(tmp_path / "data"))
    with Server(tmp_path) as server, Client(server.url) as client:
        for read in (client.health, client.process, client.export_state):
            with pytest.raises(ServiceError, match=r"history of loop 'plant'.*Reset the loop"):
                read("plant")
        client.send("plant", u=50, y=350)
        assert client.model("plant").samples == TOTAL + 1
        assert client.loops().total == 4
        assert client.health("imported").samples == SAVED
        client.import_state("plant", client.export_state("imported"), replace=True)
        assert client.health("plant").samples == SAVED
        assert server.log.count("history of loop 'plant'") == 1
        assert "Traceback" not in server.log
