"""`loopid patch` and `loopid rewind`."""

import json

from tests.support.plants import open_loop
from tests.support.processes import run


def test_patch_and_rewind_correct_a_servers_loop(server, client, name):
    client.send(name, **open_loop(n=300))
    where = [name, "--url", server.url]
    spec = json.loads(run("patch", *where, '{"estimator": {"forgetting": 0.99}}').stdout)
    assert spec["estimator"]["forgetting"] == client.spec(name).estimator.forgetting == 0.99
    assert (
        "200 samples. Send all that come after t = 199."
        in run("rewind", *where, "--to", 199.5).stdout
    )
    for words, cause in (
        (["patch", name, "[]"], "patch: "),
        (["rewind", name, "--to", -5], "reset"),
    ):
        done = run(*words, "--url", server.url)
        assert (done.returncode, cause in done.stderr, client.model(name).samples) == (1, True, 200)
