"""The lists of loops and of alerts, live and in a plant's report."""

import csv
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.grades import usable_state
from tests.support.loops import Rig, noise, operated
from tests.support.pages import (
    HOSTILE,
    assert_accessible,
    assert_fits_a_phone,
    downloaded,
    figures,
    press,
)
from tests.support.plants import moves, open_loop
from tests.support.processes import run

Y_AGAINST_U = "[aria-label='Measurement against controller output']"
NAMES = ".plant tbody td:first-child a"


def cycling_plant():
    """The valve of HOSTILE sticks, and shakes "shaken". "=1+1" is sound and quiet."""
    rng, source = np.random.default_rng(1), operated("valve")
    shaken = Rig().record(np.zeros(3000), noise(rng, 3000), load=source["y"] - 350)
    return {"=1+1": operated("good"), "shaken": shaken, HOSTILE: source}


def exported(tab):
    return list(csv.DictReader(downloaded(tab, "Export CSV")[1].splitlines()))


def assert_ranks_the_cycling_plant(tab, priorities):
    """The dashboard and the report show the same, and lead to the same view of the source."""
    rows = tab.locator(".plant tbody tr")
    expect(rows.nth(1)).to_contain_text(f"Look at {HOSTILE} first")
    expect(rows.first).to_contain_text("✕ valve")
    expect(tab.locator("#groups a")).to_have_text([HOSTILE, "shaken"])
    expect(rows.locator("[data-label=priority]")).to_have_text([*priorities, ""])
    expect(rows.last).to_contain_text(re.compile("✓ good.*not usable"))
    assert rows.last.locator(".poor, .degraded, .error").count() == 0
    assert_fits_a_phone(tab)

    lines = exported(tab)
    assert [(line["loop"], line["source"]) for line in lines] == [
        (HOSTILE, ""),
        ("shaken", HOSTILE),
        ("'=1+1", ""),
    ]
    assert [f"{float(line['priority']):.0f}" for line in lines[:2]] == priorities
    assert (lines[2]["grade"], lines[2]["gain"], lines[2]["lag_s"]) == ("not usable", "", "")
    tab.get_by_label("Show").select_option("needs_attention")
    expect(tab.locator(NAMES)).to_have_text([HOSTILE, "shaken"])
    tab.get_by_label("Search").fill("nothing")
    expect(rows).to_have_text(["No loop matches."])

    tab.locator("#groups a").first.click()
    verdict = tab.locator("#verdict")
    expect(verdict).to_contain_text("source of the cycle in 1 other loop")
    expect(verdict).to_contain_text(f"Priority {priorities[0]} of 100")
    size = re.search(r"cycles by (±[\d.]+)", verdict.text_content())[1]
    expect(tab.locator("#indices").get_by_text(size, exact=True)).to_be_visible()
    assert figures(tab, "#valve")[0] == pytest.approx(2, rel=0.3)
    assert figures(tab, "#controller") == pytest.approx([0.4, 20], rel=0.05)
    expect(tab.locator(f"{Y_AGAINST_U} .js-line")).to_have_count(1)
    [drawn] = tab.locator(Y_AGAINST_U).evaluate("chart => chart.data")
    for axis, signal in (("x", "u"), ("y", "y")):
        assert drawn[axis][-100:] == pytest.approx(operated("valve")[signal][-100:], abs=1e-3)
    assert tab.locator("img").count() == 0
    tab.go_back()
    expect(tab.get_by_label("Search")).to_have_value("nothing")


def test_the_dashboard_opens_on_what_to_fix_first(tab, plant, visit):
    visit()
    expect(tab.get_by_text("No loops yet")).to_be_visible()
    plant.create("=1+1", {"labels": {"description": HOSTILE}})
    for loop, record in cycling_plant().items():
        plant.send(loop, **record)
    ranking = plant.plant(fresh=True).ranking
    assert [line.priority for line in ranking] == [
        plant.performance(line.id).priority for line in ranking
    ]
    expect(tab.locator("#counts")).to_contain_text("1 good")
    assert_accessible(tab)
    assert_ranks_the_cycling_plant(tab, [f"{line.priority:.0f}" for line in ranking[:2]])


def test_a_plant_s_export_gives_the_same_list_as_a_table_and_as_a_page(tab, tmp_path):
    file, report = tmp_path / "unit.csv", tmp_path / "unit.html"
    tags = {"OP": "u", "PV": "y", "SP": "sp"}
    columns = {
        f"{loop}.{tag}": record[signal]
        for loop, record in cycling_plant().items()
        for tag, signal in tags.items()
    }
    columns |= {f"dead.{tag}": np.full(3000, np.nan if tag == "PV" else 1) for tag in tags}
    table = np.column_stack([np.arange(3000), *columns.values()])
    np.savetxt(file, table, delimiter=",", header=",".join(["time", *columns]), comments="")
    patterns = ["--u", "{loop}.OP", "--y", "{loop}.PV", "--sp", "{loop}.SP"]
    done = run("fit", file, *patterns, "--report", report)
    assert done.returncode == 0, done.stderr
    rows = [re.split(r"\s{2,}", row) for row in done.stdout.splitlines()[1:5]]
    assert [row[0] for row in rows] == [HOSTILE, "shaken", "=1+1", "dead"]
    assert (rows[0][1], rows[2][1], rows[3][1]) == ("valve", "good", "not read")
    assert f"shaken by {HOSTILE}" in rows[1]

    tab.goto(report.as_uri())
    expect(tab.locator("#failures")).to_contain_text("dead")
    assert_ranks_the_cycling_plant(tab, [row[2] for row in rows[:2]])


def test_search_sort_and_page_outlast_back_and_a_reload(tab, plant, visit):
    plant.scan([f"FIC-{k}" for k in range(1, 103)], u=np.zeros(102), y=np.zeros(102))
    plant.create("other", {"labels": {"tags": {"y": "10TT4711"}}})
    visit()
    names, search = tab.locator(NAMES), tab.get_by_label("Search")
    search.fill(" tt4711 ")
    expect(names).to_have_text(["other"])
    search.fill("fic")
    for _ in range(2):
        press(tab, "Loop")
    expect(names.first).to_have_text("FIC-102")
    press(tab, "Next")
    for come_back in (lambda: (press(tab, "FIC-2", "link"), tab.go_back()), tab.reload, None):
        expect(names).to_have_text(["FIC-2", "FIC-1"])
        expect(search).to_have_value("fic")
        expect(tab.locator("th[aria-sort=descending]")).to_have_text("Loop ▼")
        if come_back:
            come_back()
    assert len(exported(tab)) == 102

    tab.set_viewport_size({"width": 390, "height": 800})
    tab.get_by_label("Reversed").uncheck()
    expect(names.first).to_have_text("FIC-1")
    tab.set_viewport_size({"width": 1280, "height": 720})


def test_only_a_usable_model_has_figures_and_it_is_tuned_without_force(tab, plant, visit):
    plant.import_state("usable", usable_state())
    plant.send("quiet", **operated("good"))
    plant.plant(fresh=True)
    visit("models")
    expect(tab.locator("#counts")).to_contain_text("2 loops: 1 usable, 0 of them trusted")
    gain = plant.process("usable").gain.value
    expect(tab.locator("[data-label=gain]")).to_have_text(["", f"{gain:.2f}"])
    assert [line["gain"] for line in exported(tab)] == ["", str(gain)]
    assert_accessible(tab)

    press(tab, "usable", "link")
    expect(tab.locator("#gain-curve tbody td:nth-child(2)")).to_have_text(["1.25", "2.75"])
    expect(tab.locator("#settings")).to_contain_text("allow for what it leaves in doubt")
    expect(tab.get_by_label("Show settings although")).to_be_hidden()
    visit("loop/quiet")
    expect(tab.locator("#process")).to_contain_text("The best guess may be far off")
    assert not re.search(r"\d to −?\d|fits", tab.locator("#process").text_content())
    expect(tab.locator("#settings")).to_have_text(
        "There are no settings until the model is usable."
    )
    assert tab.locator("main :is(.poor, .degraded, .error:not(:empty))").count() == 0


def test_a_test_a_shutdown_and_a_regression_get_no_verdict_on_control(tab, plant, visit):
    plant.create("line", {"model": {"kind": "regression"}})
    for loop, running in (("line", True), ("stepped", True), ("stopped", False)):
        plant.send(loop, **open_loop(n=600), running=running)
    plant.plant(fresh=True)
    visit("?sort=verdict")
    expect(tab.locator("#counts")).to_have_text("3 loops: 1 test, 1 down.")
    expect(tab.locator(NAMES)).to_have_text(["stepped", "stopped", "line"])


def test_alerts_are_listed_by_area_and_acknowledged_or_shelved_with_a_note(tab, plant, visit):
    for loop, area in (("AIC-1", HOSTILE), ("AIC-2", "Crude")):
        plant.create(loop, {"about": {"area": area}})
        plant.send(loop, **operated("sensor", n=1000))
        plant.performance(loop, fresh=True)
    visit("alerts")
    expect(tab.locator("#alerts h2")).to_have_text([HOSTILE, "Crude"])
    note = f"=1+1 {HOSTILE}"
    for verb, loop in (("Acknowledge", "AIC-1"), ("Shelve", "AIC-2")):
        press(tab, f"{verb} frozen sensor of {loop}")
        tab.get_by_label("Note", exact=True).fill(note)
        press(tab, verb)
        expect(tab.get_by_role("dialog")).to_have_count(0)
    expect(tab.locator("#alerts .tag")).to_have_text(["✓ acknowledged", "◷ shelved"])
    expect(tab.locator(".note")).to_have_text([note, note])
    [first], [second] = (plant.alerts(loop=loop).alerts for loop in ("AIC-1", "AIC-2"))
    assert (first.note, first.until) == (note, None)
    assert second.until == pytest.approx(time.time() + 86_400, abs=600)
    assert_accessible(tab)
    assert_fits_a_phone(tab)

    tab.get_by_label("Area").select_option("Crude")
    expect(tab.locator("#alerts a")).to_have_text(["AIC-2"])
    press(tab, "AIC-2", "link")
    expect(tab.locator("#loop-alerts .note")).to_have_text([note])
    assert tab.locator("img").count() == 0


def test_a_cascade_is_shown_in_the_list_and_on_its_loops(tab, plant, visit):
    rng = np.random.default_rng(0)
    primary = Rig(lags=(60.0,), kc=0.8, ti=60).record(moves(rng, 2000, 300), noise(rng, 2000))
    secondary = Rig(lags=(3.0,), delay=1, ti=3).record(primary["u"] - 50, noise(rng, 2000) / 10)
    plant.send("TIC", **primary)
    plant.send("FIC", **{**secondary, "sp": primary["u"], "y": secondary["y"] - 300})
    plant.plant(fresh=True)
    visit()
    expect(tab.locator("#cascades")).to_contain_text("TIC gives the setpoint of FIC")
    tab.locator("#cascades").get_by_role("link", name="FIC").click()
    expect(tab.locator("#verdict")).to_contain_text("Its setpoint comes from TIC")
