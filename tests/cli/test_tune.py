import json

import numpy as np
import pytest
from pydantic_core import to_json

from loopid import Tuning, TuningReport
from loopid_cli.sources import _quoted_for_windows
from loopid_client import ServiceError
from tests.support import plants
from tests.support.processes import FROM_NOTHING, run


def test_the_library_the_api_and_the_command_agree(server, client, name):
    record = plants.open_loop()
    client.send(name, **record)
    loop, options = plants.loop_of(record), {"controller": "pid", "speed": 0.5, "present_p": 1}
    flags = ["--controller", "pid", "--speed", 0.5, "--present-p", 1, "--json"]
    printed = TuningReport.model_validate_json(
        run("tune", name, "--url", server.url, *flags).stdout
    )
    assert printed == client.tune(name, options, fresh=True)
    assert printed.proposed.kc == pytest.approx(loop.tune(options).proposed.kc)
    exported = run("export", name, "--url", server.url, "--format", "matlab").stdout
    assert exported == client.export(name, "matlab")


def test_a_file_and_a_server_show_the_present_settings_and_the_replay(
    server, client, name, tmp_path
):
    record, file = plants.closed_loop(), tmp_path / "loop.csv"
    client.send(name, t=np.arange(3000), **record)
    table = np.column_stack([np.arange(3000), *record.values()])
    np.savetxt(file, table, delimiter=",", header="time,OP,PV,SP", comments="")
    block = ["--block", "rockwell-pide-dependent", "--u-span", 100, "--y-span", 500]
    served = json.loads(run("tune", name, "--url", server.url, *block, "--json").stdout)
    # The simulated controller has Kc = 0.4 and Ti = 20 s.
    present = {term["name"]: term["value"] for term in served["present"]["terms"]}
    assert present == pytest.approx({"PGain": 2, "IGain": 1 / 3, "DGain": 0}, rel=0.05)
    typed = {"block": block[1], "u_span": 100, "y_span": 500, "present_p": 1, "present_i": 3}
    as_released = typed | {"form": "ideal", "gain_as": "gain", "time_unit": "seconds"}
    asked = [Tuning(**typed), Tuning(**typed, time_unit="seconds"), as_released]
    assert [client.tune(name, tuning).present.ti for tuning in asked] == [180, 3, 180]
    printed = run("tune", file, "--u", "OP", "--y", "PV", "--sp", "SP", *block).stdout
    for text in ("present, from the data", "E = SP − PV", served["replay"]["message"]):
        assert text in " ".join(printed.split())


def test_a_saved_fit_brings_its_controller_but_no_history():
    loop = plants.loop_of(plants.closed_loop())
    saved = to_json({"process": loop.process(), "performance": loop.performance()}).decode()
    report = json.loads(run("tune", "--from", "-", "--json", input=saved).stdout)
    assert (report["present"]["kc"], report["replay"]) == (pytest.approx(0.4, rel=0.05), None)


def test_a_saved_fit_is_tuned_with_no_server():
    saved = json.dumps({"process": plants.loop_of(plants.open_loop()).process().model_dump()})
    assert "reverse" in run("tune", "--from", "-", input=saved).stdout
    assert "loopid fit --json" in run("tune", "--from", "-", input="[]").stderr
    assert "needs u_span" in run("tune", "--from", "-", "--gain-as", "band", input=saved).stderr


def test_output_is_utf8_whatever_the_locale():
    saved = json.dumps({"process": plants.loop_of(plants.open_loop()).process().model_dump()})
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run("tune", "--from", "-", input=saved, env=plain, command=FROM_NOTHING)
    assert done.returncode == 0, done.stderr
    assert not done.stdout.isascii()


def test_the_api_refuses_a_model_that_is_not_usable(client, name):
    client.send(name, **plants.closed_loop(step=0))
    with pytest.raises(ServiceError, match=r"no settings unless forced.*409"):
        client.tune(name, fresh=True)


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"examples\step_test.csv", r"examples\step_test.csv"),
        ("R&D test.csv", '"R&D test.csv"'),
        ('6" valve\\', '"6"" valve\\\\"'),
    ],
)
def test_a_suggested_command_is_quoted_as_windows_takes_it(word, quoted):
    assert _quoted_for_windows(word) == quoted
