"""`loopid save`, `loopid fits`, `--fit`, and what `about` gives to the commands."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from loopid import InputError
from loopid_cli.app import app
from tests.support.plants import open_loop

ABOUT = {"u_range": [0, 100], "y_range": [0, 250]}


def loopid(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def test_a_fit_is_saved_shown_tuned_pinned_and_deleted(server, client, name):
    client.create(name, {"about": {**ABOUT, "area": name}})
    client.send(name, **open_loop(n=800))
    url, note = ("--url", server.url), "[red]:smile:[/x]"
    shown = loopid("save", name, "[b]", "--end", 700, "--gain-as", "band", "--note", note, *url)
    saved = client.saved_fit(name, "[b]")
    assert (saved.selection.end, saved.tuning.y_span) == (700, 250)
    assert shown == loopid("fits", name, "[b]", *url)
    for text in (shown, loopid("fits", name, *url)):
        assert all(word in text for word in ("[b]", note, "PB"))
    tuned = json.loads(loopid("tune", name, "--fit", "[b]", "--json", *url))
    assert tuned["proposed"]["terms"][0] == dict(saved.settings.proposed.terms[0])
    assert str(saved.process.den) in loopid("export", name, "--fit", "[b]", *url)
    loopid("fits", name, "[b]", "--pin", *url)
    loopid("fits", name, "[b]", "--delete", *url)
    assert json.loads(loopid("fits", name, "--json", *url)) == []
    assert client.baseline(name) == saved.process
    assert [one["id"] for one in json.loads(loopid("status", "--area", name, "--json", *url))] == [
        name
    ]


def test_a_file_takes_its_spans_from_about_and_has_no_saved_fit(tmp_path):
    record, file = open_loop(n=800), tmp_path / "loop.csv"
    table = np.column_stack([np.arange(800), record["u"], record["y"]])
    np.savetxt(file, table, delimiter=",", header="time,OP,PV", comments="")
    command = ("tune", file, "--u", "OP", "--y", "PV", "--gain-as", "band")
    assert "100 for u and 250 for y" in loopid(*command, "--spec", json.dumps({"about": ABOUT}))
    with pytest.raises(InputError, match="--fit"):
        loopid(*command, "--fit", "March")
