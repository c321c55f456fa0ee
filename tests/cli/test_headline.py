"""One headline that fits the record, and a loop's timeline."""

import json

import numpy as np

from tests.support.plants import open_loop
from tests.support.processes import run


def test_fit_calls_a_test_a_test_and_gives_a_regression_no_verdict(tmp_path):
    path, record = tmp_path / "steps.csv", open_loop()
    table = np.column_stack([np.arange(len(record["y"])), record["u"], record["y"]])
    np.savetxt(path, table, delimiter=",", header="time,OP,PV", comments="")
    arguments = "fit", path, "--u", "OP", "--y", "PV"
    shown = run(*arguments).stdout
    assert ("Record: a test" in shown, "Verdict" in shown) == (True, False)
    shown = run(*arguments, "--spec", '{"model": {"kind": "regression"}}').stdout
    assert ("REGRESSION" in shown, "Verdict" in shown, "Record:" in shown) == (True, False, False)


def test_status_and_timeline_say_what_a_loop_is_doing(server, client, name):
    record, where = open_loop(), ["--url", server.url]
    client.create(f"{name}-line", {"model": {"kind": "regression"}})
    for loop, running in (("test", True), ("line", True), ("down", False)):
        client.send(f"{name}-{loop}", **record, running=running)
    client.plant(q=name, fresh=True)
    rows = [row.split() for row in run("status", *where, "--search", name).stdout.splitlines()[1:]]
    words = {row[0].removeprefix(f"{name}-"): row[1] for row in rows}
    assert words == {"test": "test", "down": "down", "line": "0"}  # its priority comes first

    assert "down" in run("timeline", f"{name}-down", *where).stdout.splitlines()[1].split()
    printed = json.loads(run("timeline", f"{name}-test", *where, "--json").stdout)
    assert [episode["kind"] for episode in printed["episodes"]] == ["test"]
