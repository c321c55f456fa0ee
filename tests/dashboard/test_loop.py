"""A loop's page: choosing data, tuning, saving, and the changes that ask first."""

import re
from datetime import datetime
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.loops import Rig, noise
from tests.support.pages import (
    HOSTILE,
    assert_accessible,
    assert_fits_a_phone,
    assert_prints_on_a4,
    downloaded,
    figures,
    press,
    save,
    settle,
    term,
)
from tests.support.plants import changing, moves, open_loop, part
from tests.support.processes import run
from tests.support.server import eventually

LABELS = {"tags": {"u": "TIC.OP", "y": HOSTILE}, "units": {"u": "%", "y": "<b>°C"}}
NO_FORM = "from the data, with no form assumed"


def drag(tab, start, end, meanwhile=lambda: None):
    """Across the chart of the measurement, between two shares of its width."""
    settle(tab)
    area = tab.locator(".chart.tall .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    tab.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=3)
    meanwhile()
    tab.mouse.up()


def chosen(tab):
    return parse_qs(tab.evaluate("location.hash").partition("?")[2])


def test_a_choice_is_in_the_address_and_all_that_is_shown_follows(tab, plant, visit):
    first, record = 1.7e9, {"t": 1.7e9 + np.arange(4000), **changing()}
    plant.send("a", **part(record, 0, 3990))
    visit("loop/a?zone=Asia/Kolkata")
    assert figures(tab, "#process")[0] == pytest.approx(3, rel=0.05)
    expect(tab.locator("#process")).to_contain_text("until 2023-11-15 04:49:49 UTC+05:30")
    expect(tab.locator(".tall .xtitle")).to_have_text("time (Asia/Kolkata)")

    def send():
        plant.send("a", **part(record, 3990, 4000))
        expect(tab.locator("#process")).to_contain_text("4,000 received")

    press(tab, "Fit a range")
    drag(tab, 0.45, 0.05, send)
    expect(tab.locator("#process")).to_contain_text("Only")
    ends = [datetime.fromisoformat(chosen(tab)[end][0]).timestamp() for end in ("start", "end")]
    assert np.subtract(ends, first) == pytest.approx([200, 1800], abs=80)
    tab.get_by_label("From", exact=True).fill("2023-11-15 03:53:20")
    tab.get_by_label("To", exact=True).fill("2023-11-14T22:25Z")
    press(tab, "Leave this out")
    tab.get_by_label("Rule").select_option("lambda")
    without = "2023-11-15T03:53:20+05:30..2023-11-15T03:55:00+05:30"
    selection = {"start": ends[0], "end": ends[1], "exclude": [without]}
    wanted = plant.tune("a", {"rule": "lambda"}, selection=selection).proposed.kc

    for again in (tab.reload, lambda: None):
        expect(tab.locator("#process")).to_contain_text(f"Without {without}")
        assert float(term(tab, "Kc").split()[0]) == pytest.approx(wanted, rel=0.005)
        assert figures(tab, "#process")[0] == pytest.approx(2, rel=0.05)
        again()
    expect(tab.get_by_role("button", name="Pin baseline")).to_be_disabled()
    tab.go_back()
    expect(tab.get_by_label("Rule")).to_have_value("")
    press(tab, "Clear choice")
    expect(tab.locator("#process")).not_to_contain_text("Only")
    assert figures(tab, "#process")[0] == pytest.approx(3, rel=0.05)


def test_no_number_stands_under_a_choice_that_is_pending_or_has_failed(tab, plant, visit):
    plant.send("a", **open_loop(n=800))
    tab.expected += ["503", "ERR_FAILED"]
    tab.route("**/simulation?*", lambda route: route.abort())
    visit("loop/a")
    failure = tab.get_by_text("The server does not answer.")
    expect(failure).to_have_count(1)
    usual = term(tab, "Kc")
    tab.unroute("**/simulation?*")
    expect(tab.locator(".tall .js-line").first).to_be_attached()
    expect(failure).to_have_count(0)

    held, busy = [], {"status": 503, "json": {"detail": "The server is overloaded."}}
    tab.route("**/tuning?*", lambda route: route.fulfill(**busy) if held else held.append(route))
    tab.get_by_label("Speed").fill("0.5")
    expect(tab.locator("#settings")).to_be_hidden()
    eventually(lambda: tab.title() and held)
    held[0].fulfill(**busy)
    expect(tab.get_by_text("The server is overloaded.")).to_be_visible()
    expect(tab.locator("#settings")).to_be_hidden()
    tab.unroute("**/tuning?*")
    assert float(term(tab, "Kc").split()[0]) < 0.8 * float(usual.split()[0])

    tab.expected.append("422")
    tab.get_by_label("Speed").fill("1,5")
    expect(tab.get_by_text("“Speed (2 is twice as fast)”: ")).to_be_visible()
    expect(tab.locator("#settings")).to_be_hidden()
    with tab.expect_response("**/tuning?*"):
        press(tab, "Try again")


def test_a_retuning_is_carried_to_a_report_with_the_block_s_numbers(tab, plant, visit):
    """The gain goes from 0.12 to 0.5 on the second of three days. A scan is a minute."""
    rng, rig = np.random.default_rng(0), Rig(kc=0.12, retuned={2000: (0.5, 20)})
    record = rig.record(moves(rng, 4000, 300), noise(rng, 4000, wander=0.05), scan=60)
    plant.create("TIC 1", {"labels": LABELS})
    plant.send("TIC 1", **{**record, "t": record["t"] - record["t"][0] + 20_000 * 86_400})
    plant.performance("TIC 1", fresh=True)
    visit("loop/TIC%201")
    expect(tab.locator("#days tbody th")).to_have_text(["2024-10-06", "2024-10-05", "2024-10-04"])
    legend = tab.locator(".tall .legendtext")
    expect(legend).to_contain_text([f"{HOSTILE} (<b>°C)", "TIC.OP (%)", "test", "retuned"])
    assert float(term(tab, "Kc", 1).split()[0]) == pytest.approx(0.5, rel=0.05)
    expect(tab.locator("#replay")).to_contain_text(plant.tune("TIC 1").replay.message)

    tab.get_by_label("Present Kc (% per <b>°C)").fill("9")
    expect(tab.locator("#settings")).to_contain_text("✕ unstable")
    assert term(tab, "Gain margin", 1) == "–"
    tab.get_by_label("Control system").select_option("rockwell-pide-dependent")
    expect(tab.get_by_label("Present PGain (%/%)")).to_have_value("")
    expect(tab.locator("#settings")).to_contain_text("give the span of TIC.OP and that of <img")
    tab.get_by_label("Span of TIC.OP, the controller's output (%)").fill("100")
    press(tab, "Edit what is known about this loop")
    tab.get_by_label(f"Lowest {HOSTILE}").fill("250")
    tab.get_by_label(f"Highest {HOSTILE}").fill("450")
    assert_accessible(tab)
    press(tab, "Save")
    expect(tab.locator("#about")).to_contain_text("250 to 450 <b>°C")
    assert float(term(tab, "PGain", 1).split()[0]) == pytest.approx(1, rel=0.05)
    tab.get_by_label("Present PGain").fill("1.1")
    tab.get_by_label("Present IGain (min/repeat)").fill("20")
    assert term(tab, "IGain", 1) == "20.0 min/repeat"
    proposed = term(tab, "PGain")
    settle(tab)
    assert_accessible(tab)
    assert_fits_a_phone(tab)

    press(tab, "Save fit and report…")
    tab.get_by_label("Name").fill(HOSTILE)
    tab.get_by_label("Note").fill(f"=1+1 {HOSTILE}")
    press(tab, "Save")
    expect(tab.locator("h1")).to_have_text(f"TIC 1: {HOSTILE}")
    expect(tab.locator("#record .note")).to_have_text(f"=1+1 {HOSTILE}")
    assert (term(tab, "PGain"), term(tab, "PGain", 1)) == (proposed, "1.10 %/%")
    expect(tab.locator("#block")).to_contain_text("PIDE, dependent")
    settle(tab)
    assert_accessible(tab)
    assert_prints_on_a4(tab)
    name, text = downloaded(tab, "python-control")
    assert (name.startswith("model_TIC_1_"), '"loop":"TIC 1"' in text) == (True, True)
    compile(text, name, "exec")
    assert tab.locator("img").count() == 0

    press(tab, "← TIC 1", "link")
    expect(tab.locator("#fits")).to_contain_text(f"PGain {proposed}")
    press(tab, f"Delete the fit {HOSTILE}")
    press(tab, "Delete")
    expect(tab.locator("#fits")).to_contain_text("None yet")


def test_a_change_comes_first_and_what_cannot_be_undone_asks(tab, plant, visit):
    """A browser would strip this loop's id from a path."""
    record = changing()
    plant.send("..", **part(record, 0, 2000))
    visit("loop/..")
    expect(tab.locator("[aria-label='Step response'] .legendtext")).to_have_text([NO_FORM, "model"])
    press(tab, "Pin baseline…")
    press(tab, "Pin")
    expect(tab.locator("#events")).to_contain_text("Pinned as the baseline")
    plant.send("..", **part(record, 2000, 4000))
    expect(tab.locator("main .card:visible").first).to_contain_text("% on the baseline")

    for name in ("Pin baseline…", "Clear baseline…", "Reset…", "Delete…"):
        press(tab, name)
        expect(tab.get_by_role("dialog")).to_contain_text(re.compile("cannot be (undone|brought)"))
        tab.keyboard.press("Enter")  # The focus is on Cancel, and goes back to the button.
        expect(tab.get_by_role("dialog")).to_have_count(0)
        expect(tab.get_by_role("button", name=name)).to_be_focused()
    assert plant.process("..").baseline.changed

    tab.expected += ["404", "409"]  # requests that the changes overtake
    press(tab, "Reset…")
    press(tab, "Reset")
    expect(tab.locator("#process")).to_contain_text("There is no model yet")
    press(tab, "Delete…")
    press(tab, "Delete")
    expect(tab.get_by_text("No loops yet")).to_be_visible()


def test_the_command_s_report_stands_alone_and_prints(tab, tmp_path):
    name, report = f"</script>{HOSTILE}", tmp_path / "out.html"
    file = save(tmp_path / "record.csv", f"=1+1,{name}")
    done = run("fit", file, "--u", "=1+1", "--y", name, "--start", 500, "--report", report)
    assert done.returncode == 0, done.stderr
    tab.goto(f"{report.as_uri()}#/?recursive=open")
    expect(tab.locator("h1")).to_have_text(f"{name} in record.csv")
    expect(tab.locator("main .card:visible").first).to_contain_text("✓ trustedOnly from 500")
    expect(tab.locator("#process")).to_contain_text(f"in =1+1 raises {name} by")
    assert term(tab, "Ti").endswith(" samples")  # The file has no times.
    expect(tab.locator("[aria-label='θ over time'] .js-line").first).to_be_attached()
    settle(tab)
    assert_prints_on_a4(tab)
    assert_accessible(tab)
    assert tab.locator("img").count() == 0
