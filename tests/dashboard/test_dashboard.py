import csv
import re
from urllib.parse import parse_qs, quote, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from loopid_client import Client
from tests.support import units
from tests.support.grades import usable_state
from tests.support.loops import Rig, noise, operated
from tests.support.pages import HOSTILE, assert_fits_a_phone, save
from tests.support.plants import changing, moves, open_loop, part
from tests.support.processes import run
from tests.support.server import Server

Y_AGAINST_U = "[aria-label='Measurement against controller output']"
STEP_LEGEND = "[aria-label='Step response'] .legendtext"
NO_FORM = "from the data, with no form assumed"


def cycling_plant():
    """The valve of HOSTILE sticks, and shakes "shaken". "=1+1" is sound and quiet."""
    rng, source = np.random.default_rng(1), operated("valve")
    shaken = Rig().record(np.zeros(3000), noise(rng, 3000), load=source["y"] - 350)
    return {"=1+1": operated("good"), "shaken": shaken, HOSTILE: source}


def assert_ranks_the_cycling_plant(tab):
    """The dashboard and the report show the same, and lead to the same view of the source."""
    rows = tab.locator(".plant tbody tr")
    expect(rows.locator("td:first-child a").first).to_have_text(HOSTILE)
    expect(rows.first).to_contain_text("✕ valve")
    expect(rows.nth(1)).to_contain_text(f"Look at {HOSTILE} first")
    expect(tab.locator("#groups a")).to_have_text([HOSTILE, "shaken"])
    quiet = rows.filter(has_text="=1+1")
    expect(quiet).to_contain_text("✓ good")
    expect(quiet).to_contain_text("not usable")
    assert quiet.locator(".poor, .degraded, .error").count() == 0
    assert_fits_a_phone(tab)

    with tab.expect_download() as download:
        tab.get_by_role("button", name="Export CSV").click()
    lines = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [(line["loop"], line["source"]) for line in lines[:3]] == [
        (HOSTILE, ""),
        ("shaken", HOSTILE),
        ("'=1+1", ""),
    ]
    tab.get_by_label("Show").select_option("needs_attention")
    expect(rows.locator("td:first-child a")).to_have_text([HOSTILE, "shaken"])
    tab.get_by_label("Search").fill("nothing")
    expect(rows).to_have_text("No loop matches.")

    tab.locator("#groups a").first.click()
    expect(tab.locator("#verdict")).to_contain_text("source of the cycle in 1 other loop")
    assert figures(tab, "#valve")[0] == pytest.approx(2, rel=0.3)
    assert figures(tab, "#controller") == pytest.approx([0.4, 20], rel=0.05)
    expect(tab.locator(f"{Y_AGAINST_U} .js-line")).to_have_count(1)
    [drawn] = tab.locator(Y_AGAINST_U).evaluate("chart => chart.data")
    for axis, signal in (("x", "u"), ("y", "y")):
        assert drawn[axis][-100:] == pytest.approx(operated("valve")[signal][-100:], abs=1e-3)
    assert tab.locator("img").count() == 0


def figures(tab, card):
    return [float(text) for text in tab.locator(f"{card} .figures b").all_text_contents()]


def test_the_dashboard_opens_on_what_to_fix_first(tab, plant, dashboard_server):
    tab.goto(f"{dashboard_server.url}/#/")
    expect(tab.get_by_text("No loops yet")).to_be_visible()
    plant.create("=1+1", {"labels": {"description": HOSTILE}})
    for loop, record in cycling_plant().items():
        plant.send(loop, **record)
    plant.plant(fresh=True)
    expect(tab.locator("#counts")).to_contain_text("1 good")
    assert_ranks_the_cycling_plant(tab)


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
    assert_ranks_the_cycling_plant(tab)
    tab.get_by_role("link", name="What to fix first").click()
    expect(tab.get_by_label("Search")).to_have_value("nothing")


def test_a_long_list_is_paged_with_the_most_urgent_first(tab, plant, dashboard_server):
    plant.send("z", **operated("manual", n=600))
    plant.performance("z", fresh=True)
    plant.scan([f"loop {k:03}" for k in range(100)], u=np.zeros(100), y=np.zeros(100))
    tab.goto(f"{dashboard_server.url}/#/")
    links = tab.locator(".plant td:first-child a")
    expect(links).to_have_count(100)
    expect(links.first).to_have_text("z")
    tab.get_by_role("button", name="Next").click()
    expect(links).to_have_text(["loop 099"])
    tab.get_by_role("button", name="Loop", exact=True).click()
    expect(links.first).to_have_text("loop 000")


def test_a_refused_model_has_no_intervals_and_the_two_fits_are_apart(tab, plant, dashboard_server):
    plant.send("quiet", **operated("good"))
    assert plant.process("quiet", fresh=True).gain
    assert plant.health("quiet").status == "poor"
    plant.performance("quiet", fresh=True)
    tab.goto(f"{dashboard_server.url}/#/loop/quiet")
    expect(tab.locator("#verdict h2")).to_contain_text("✓ good")
    expect(tab.locator("#process")).to_contain_text("The best guess may be far off")
    assert not re.search(r"\d to −?\d|fits", tab.locator("#process").text_content())
    expect(tab.locator("#reasons")).not_to_contain_text("poor fit")
    assert tab.locator("main :is(.poor, .degraded, .error:not(:empty))").count() == 0

    tab.locator("#recursive summary").click()
    expect(tab.locator("#recursive")).to_contain_text("The recursive model fits")
    expect(tab.locator("#recursive .js-plotly-plot")).to_have_count(3)


def test_a_retuned_loop_shows_its_days_and_its_present_settings(tab, plant, dashboard_server):
    """The gain goes from 0.12 to 0.5 on the second of three days. A scan is a minute."""
    rng, rig = np.random.default_rng(0), Rig(kc=0.12, retuned={2000: (0.5, 20)})
    record = rig.record(moves(rng, 4000, 300), noise(rng, 4000, wander=0.05), scan=60)
    plant.send("a", **{**record, "t": record["t"] - record["t"][0] + 20_000 * 86_400})
    plant.performance("a", fresh=True)
    tab.goto(f"{dashboard_server.url}/#/loop/a")
    expect(tab.locator("#events")).to_contain_text("retuned")
    days = tab.locator("#days tbody th")
    expect(days).to_have_text(["2024-10-06", "2024-10-05", "2024-10-04"])
    errors = tab.locator("#days tbody td:nth-child(3)").all_text_contents()
    assert float(errors[0]) < float(errors[2])

    def present(term):
        row = tab.locator("#settings tr").filter(has=tab.get_by_text(term, exact=True))
        return float(row.locator("td").last.text_content().split()[0])

    expect(tab.locator("#settings")).to_contain_text("Present, from the data")
    assert [present("Kc"), present("Ti")] == pytest.approx([0.5, 1200], rel=0.05)
    expect(tab.locator("#replay")).to_contain_text(plant.tune("a").replay.message)

    tab.get_by_label("Control system").select_option("rockwell-pide-dependent")
    expect(tab.get_by_text("needs “Input span”")).to_be_visible()
    tab.expected.append("422")
    for span, value in (("Input span", "100"), ("Output span", "200")):
        tab.get_by_label(span).fill(value)
        tab.keyboard.press("Tab")
    expect(tab.locator("#block")).to_contain_text("PIDE, dependent")
    assert [present("PGain"), present("IGain")] == pytest.approx([1, 20], rel=0.05)
    expect(tab.get_by_label("Times in")).to_be_hidden()
    assert_fits_a_phone(tab)


def test_a_cluster_shows_its_loops_and_their_cascades(tab, cluster, name):
    rng = np.random.default_rng(0)
    primary = Rig(lags=(60.0,), kc=0.8, ti=60).record(moves(rng, 2000, 300), noise(rng, 2000))
    secondary = Rig(lags=(3.0,), delay=1, ti=3).record(primary["u"] - 50, noise(rng, 2000) / 10)
    ids = f"{name}-TIC", f"{name}-FIC"
    with Client(cluster.url) as client:
        client.send(ids[0], **primary)
        client.send(ids[1], **{**secondary, "sp": primary["u"], "y": secondary["y"] - 300})
        client.plant(q=name, fresh=True)
        tab.goto(cluster.url)
        expect(tab.locator("#cascades")).to_contain_text("{} gives the setpoint of {}".format(*ids))
        tab.locator("#cascades").get_by_role("link", name=ids[1]).click()
        expect(tab.locator("#verdict")).to_contain_text(f"Its setpoint comes from {ids[0]}")
        tab.get_by_role("button", name="Freeze").click()
        expect(tab.get_by_role("button", name="Resume")).to_be_visible()


def test_the_loop_view_follows_a_change_and_acts_on_the_loop(tab, plant, dashboard_server):
    record = changing()
    plant.create(HOSTILE, {"labels": {"tags": {"y": HOSTILE}, "units": {"y": "<b>°C", "u": "%"}}})
    plant.send(HOSTILE, **part(record, 0, 2000))
    tab.goto(f"{dashboard_server.url}/#/loop/{quote(HOSTILE)}")
    expect(tab.locator("h1")).to_have_text(HOSTILE)
    expect(tab.locator("#process")).to_contain_text(f"raises {HOSTILE} by")
    expect(tab.locator(".js-plotly-plot")).to_have_count(7)
    expect(tab.locator(STEP_LEGEND)).to_have_text(["model", NO_FORM])
    expect(tab.locator(".tall .ytitle")).to_contain_text(f"{HOSTILE} (<b>°C)")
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


def test_a_kind_with_no_process_model_shows_its_theta(tab, plant, dashboard_server):
    plant.create("line", {"model": {"kind": "regression"}})
    u = np.random.default_rng(0).normal(size=100)
    plant.send("line", u=u, y=3 * u + 7)
    tab.goto(f"{dashboard_server.url}/#/loop/line")
    expect(tab.locator("#process")).to_contain_text("This kind of loop has none")
    expect(tab.locator("#theta tbody td:nth-child(2)")).to_have_text(["3.0000", "7.0000"])


def test_a_dropped_file_becomes_a_model(tab, plant, dashboard_server, tmp_path):
    tab.goto(f"{dashboard_server.url}/#/file")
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
    expect(tab.locator(STEP_LEGEND)).to_have_text(["model", NO_FORM])
    assert tab.locator("img").count() == 0


def drag(tab, start, end, meanwhile=lambda: None):
    """Across the first chart, between two shares of its width."""
    area = tab.locator(".chart.tall .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    tab.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=5)
    meanwhile()
    tab.mouse.up()


@pytest.mark.parametrize("first", [0, 1.7e9], ids=["seconds", "dates"])
def test_dragging_chooses_the_data_and_all_that_is_shown_follows(
    tab, plant, dashboard_server, first
):
    plant.send("a", t=first + np.arange(4000), **changing())
    usual = plant.process("a", fresh=True)
    tab.goto(f"{dashboard_server.url}/#/loop/a")
    expect(tab.locator(".js-plotly-plot")).to_have_count(7)
    model, settings = tab.locator("#process"), tab.locator("#settings")
    before = model.text_content(), settings.text_content()

    tab.get_by_role("button", name="Fit a range").click()
    tab.wait_for_function("() => document.querySelector('.tall').layout.dragmode === 'select'")
    with tab.expect_request(re.compile("/tuning.*start=")) as request:
        drag(tab, 0.95, 0.6)
    query = parse_qs(urlsplit(request.value.url).query)
    ends = [float(query[name][0]) - first for name in ("start", "end")]
    assert ends == pytest.approx([2400, 3800], abs=30)
    expect(model).to_contain_text("Only")
    expect(settings).not_to_have_text(before[1])
    expect(tab.get_by_role("button", name="Pin baseline")).to_be_disabled()

    tab.get_by_role("button", name="Leave out").click()
    with tab.expect_request(re.compile("/simulation.*start=.*exclude=")):
        drag(tab, 0.7, 0.75)
    expect(model).to_contain_text("Without")
    tab.get_by_label("Kind of model").select_option("sopdt")
    expect(model).to_contain_text("Second order")
    tab.get_by_role("button", name="Undo: Without").click()
    expect(model).not_to_contain_text("Without")
    tab.get_by_role("button", name="Clear choice").click()
    expect(model).to_have_text(before[0])
    expect(settings).to_have_text(before[1])
    assert plant.process("a") == usual


def test_samples_that_arrive_during_a_drag_do_not_spoil_it(tab, plant, dashboard_server):
    record = open_loop()
    plant.send("a", **part(record, 0, 1900))
    tab.goto(f"{dashboard_server.url}/#/loop/a")
    tab.get_by_role("button", name="Leave out").click()
    tab.wait_for_function("() => document.querySelector('.tall').layout?.dragmode === 'select'")

    def send():
        plant.send("a", **part(record, 1900, 1910))
        expect(tab.locator("#process")).to_contain_text("1,910 received")
        tab.wait_for_timeout(500)

    drag(tab, 0.2, 0.4, send)
    expect(tab.get_by_role("button", name="Undo: Without t = 3")).to_have_count(1, timeout=10_000)


def test_a_usable_model_is_counted_shown_and_tuned_without_force(tab, plant, dashboard_server):
    plant.import_state("usable", usable_state())
    plant.process("usable", fresh=True)
    plant.send("still", u=np.zeros(200), y=np.random.default_rng(0).normal(size=200))
    tab.goto(f"{dashboard_server.url}/#/models")
    expect(tab.locator("#counts")).to_contain_text("2 loops: 1 usable, 0 of them trusted")
    for grade, loop in (("not_usable", "still"), ("usable", "usable")):
        tab.get_by_label("Show").select_option(grade)
        expect(tab.locator(".plant tbody a")).to_have_text([loop])
    assert float(tab.locator("[data-label=gain]").text_content()) == pytest.approx(2, rel=0.05)
    tab.get_by_role("link", name="usable").click()
    expect(tab.locator("#process")).to_contain_text("○ usable")
    expect(tab.locator("#gain-curve tbody td:nth-child(2)")).to_have_text(["1.25", "2.75"])
    expect(tab.get_by_label("Show settings although")).to_be_hidden()
    expect(tab.locator("#settings")).to_contain_text("from a usable model", timeout=15_000)


def test_the_report_shows_what_was_chosen(tab, tmp_path):
    file, report = save(tmp_path / "record.csv", "OP,PV"), tmp_path / "out.html"
    done = run("fit", file, "--u", "OP", "--y", "PV", "--start", 500, "--report", report)
    assert done.returncode == 0, done.stderr
    tab.goto(report.as_uri())
    expect(tab.locator("#process")).to_contain_text("Only t = 500.00 s to the end")
    expect(tab.locator("#process .figures")).to_contain_text("samples")  # The file has no times.
    expect(tab.locator("#settings")).to_contain_text("Peak sensitivity")


def test_each_input_shows_its_grade_and_an_untested_one_no_figure(tab, plant, dashboard_server):
    plant.create("unit", {"inputs": ["door", "steam"], "sample_time": 1})
    plant.send("unit", u={"door": units.STILL, "steam": units.U[0]}, y=units.Y[0] - 3 * units.Y[1])
    plant.process("unit", fresh=True)
    tab.goto(f"{dashboard_server.url}/#/loop/unit")
    expect(tab.locator("#process")).to_contain_text("From door (unknown): not tested.")
    expect(tab.locator("#process")).to_contain_text("from steam (trusted)")
    assert figures(tab, "#process")[0] == pytest.approx(7, rel=0.03)
    expect(tab.locator("[aria-label='Step response']")).to_be_hidden()
