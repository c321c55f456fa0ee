import csv
import json
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from loopid_client import Client
from tests.support.plants import changing, open_loop, part
from tests.support.processes import run
from tests.support.server import Server

HOSTILE = "<img src=x onerror=alert(1)>"
ON_BOTH = pytest.mark.parametrize("own_server", ["standalone", "cluster"], indirect=True)
expect.set_options(timeout=60_000)


def save(path, header):
    record = open_loop()
    np.savetxt(
        path, np.column_stack([record["u"], record["y"]]), delimiter=",", header=header, comments=""
    )
    return path


@ON_BOTH
def test_the_plant_view_lists_worst_first_and_names_stay_text(tab, plant, own_server):
    tab.goto(own_server.url)
    expect(tab.get_by_text("No loops yet")).to_be_visible()
    plant.create("=1+1", {"labels": {"description": HOSTILE}})
    plant.send("=1+1", **open_loop())
    plant.send(HOSTILE, u=np.zeros(200), y=np.random.default_rng(0).normal(size=200))
    rows = tab.locator(".plant tbody tr")
    expect(rows.last).to_contain_text("✓ trusted")
    expect(rows.first).to_contain_text("has not moved")
    expect(rows.get_by_role("link")).to_have_text([HOSTILE, "=1+1"])
    assert tab.locator("img").count() == 0

    with tab.expect_download() as download:
        tab.get_by_role("button", name="Export CSV").click()
    lines = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [line["loop"] for line in lines] == [HOSTILE, "'=1+1"]
    assert abs(float(lines[1]["gain"]) - 2) < 0.05

    tab.get_by_label("Show").select_option("trusted")
    expect(rows.get_by_role("link")).to_have_text(["=1+1"])
    tab.get_by_label("Search").fill("nothing")
    expect(rows).to_have_text("No loop matches.")
    assert [
        line["id"] for line in json.loads(run("status", "--url", own_server.url, "--json").stdout)
    ] == [HOSTILE, "=1+1"]


@ON_BOTH
def test_the_loop_view_follows_a_change_and_acts_on_the_loop(tab, plant, own_server):
    record = changing()
    plant.create(HOSTILE, {"labels": {"tags": {"y": HOSTILE}, "units": {"y": "<b>°C", "u": "%"}}})
    plant.send(HOSTILE, **part(record, 0, 2000))
    tab.goto(f"{own_server.url}/#/loop/{quote(HOSTILE)}")
    expect(tab.locator("h1")).to_have_text(HOSTILE)
    expect(tab.locator("#process")).to_contain_text(f"raises {HOSTILE} by")
    expect(tab.locator(".js-plotly-plot")).to_have_count(7)
    expect(tab.locator(".y2title, .ytitle").first).to_contain_text(f"{HOSTILE} (<b>°C)")
    for name, value in (("Present P", "5"), ("Present I", "20")):
        tab.get_by_label(name).fill(value)
        tab.keyboard.press("Tab")
    expect(tab.locator("#settings")).to_contain_text("✕ unstable")

    tab.get_by_role("button", name="Pin baseline").click()
    expect(tab.locator("#events")).to_contain_text("Pinned as the baseline")
    plant.send(HOSTILE, **part(record, 2000, 4000))
    expect(tab.locator("#process")).to_contain_text("% on the baseline")
    tab.get_by_role("button", name="Freeze").press("Enter")
    expect(tab.get_by_role("button", name="Resume")).to_be_visible()
    assert plant.model(HOSTILE).frozen
    assert tab.locator("img").count() == 0
    tab.expected.append("409")  # a drawing that the reset overtakes
    tab.get_by_role("button", name="Reset").click()
    expect(tab.locator("#process")).to_contain_text("There is no model yet")


def test_a_kind_with_no_process_model_shows_its_theta(tab, plant, own_server):
    plant.create("line", {"model": {"kind": "regression"}})
    u = np.random.default_rng(0).normal(size=100)
    plant.send("line", u=u, y=3 * u + 7)
    tab.goto(f"{own_server.url}/#/loop/line")
    expect(tab.locator("#process")).to_contain_text("This kind of loop has none")
    expect(tab.locator("#theta tbody td:nth-child(2)")).to_have_text(["3.0000", "7.0000"])


def test_a_dropped_file_becomes_a_model(tab, plant, own_server, tmp_path):
    tab.goto(f"{own_server.url}/#/file")
    tab.locator("[type=file]").set_input_files(save(tmp_path / "test 1.csv", "TIC.OP,TIC.PV"))
    expect(tab.get_by_label("Measurement (PV)")).to_have_value("TIC.PV")
    tab.get_by_label("Sample time").fill("2")
    tab.get_by_role("button", name="Fit a model").click()
    expect(tab.locator("#process")).to_contain_text("✓ trusted")
    expect(tab.locator("#settings")).to_contain_text("Peak sensitivity")
    assert abs(plant.process("test 1").dead_time.value - 14.8) < 1


def test_a_token_is_asked_for_and_a_lost_server_is_shown_and_found_again(tab, tmp_path):
    token = "a-token-for-the-dashboard"
    tab.expected += ["401", "ERR_CONNECTION", "ERR_EMPTY_RESPONSE", "ERR_CONTENT_LENGTH", "503"]
    with (
        Server(tmp_path, env={"LOOPID_TOKEN": token}) as server,
        Client(server.url, token=token) as client,
    ):
        client.send("a", **part(open_loop(), 0, 500))
        tab.goto(server.url)
        for attempt in ("wrong", token):
            tab.get_by_label("Token").fill(attempt)
            tab.keyboard.press("Enter")
            expect(tab.get_by_text("That token was refused")).to_have_count(int(attempt != token))
        tab.get_by_role("link", name="a", exact=True).click()
        expect(tab.locator("#process")).to_contain_text("500 received")
        server.kill()
        expect(tab.locator("#offline")).to_be_visible()
        server.start()
        client.send("a", **part(open_loop(), 500, 600))
        expect(tab.locator("#process")).to_contain_text("600 received")
        expect(tab.locator("#offline")).to_be_hidden()
        tab.goto("about:blank")


def test_the_report_stands_alone_and_names_stay_text(tab, tmp_path):
    name = f"</script>{HOSTILE}"
    file = save(tmp_path / "record.csv", f"=1+1,{name}")
    done = run("fit", file, "--u", "=1+1", "--y", name, "--report", tmp_path / "out.html")
    assert done.returncode == 0, done.stderr
    tab.goto((tmp_path / "out.html").as_uri())
    expect(tab.locator("h1")).to_have_text(f"{name} in record.csv")
    expect(tab.locator("#process")).to_contain_text("✓ trusted")
    expect(tab.locator(".js-plotly-plot")).to_have_count(7)
    assert tab.locator("img").count() == 0
