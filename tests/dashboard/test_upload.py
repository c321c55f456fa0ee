"""From a file to a model, or to a matrix."""

import csv

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import units
from tests.support.pages import (
    HOSTILE,
    assert_accessible,
    assert_fits_a_phone,
    downloaded,
    figures,
    press,
    term,
)
from tests.support.plants import open_loop


def choose(tab, name, columns):
    rows = [",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]]
    file = {"name": name, "mimeType": "text/csv", "buffer": "\n".join(rows).encode()}
    with tab.expect_response("**/preview?*"):
        tab.locator("[type=file]").set_input_files(file)
    expect(tab.get_by_role("heading", name=name)).to_be_visible()


def pick(tab, u, y):
    tab.get_by_label("Input (OP)").select_option(u)
    tab.get_by_label("Measurement (PV)").select_option(y)
    press(tab, "Fit a model")


def answer(tab, text):
    expect(tab.get_by_role("dialog")).to_contain_text("is in use")
    press(tab, text)


def gain(tab):
    return figures(tab, "#process")[0]


def test_a_name_in_use_asks_and_each_answer_gives_the_file_s_own_model(tab, plant, visit):
    a, b = open_loop(n=600), open_loop(1, n=600, num=(-1,))
    times = np.datetime64("2026-03-01T14:00:00") + np.arange(600)
    columns = {"time": times, "A.OP": a["u"], "A.PV": a["y"], "B.OP": b["u"], "B.PV": b["y"]}
    visit("file")
    choose(tab, "data.csv", columns)
    pick(tab, "A.OP", "A.OP")
    expect(tab.get_by_text("A.OP is chosen twice")).to_be_visible()
    pick(tab, "A.OP", "A.PV")
    assert gain(tab) == pytest.approx(2, rel=0.05)
    expect(tab.locator("main .card:visible").first).to_contain_text("Process model")
    expect(tab.locator("#process")).to_contain_text("until 2026-03-01 14:09:59 UTC.")

    tab.go_back()
    pick(tab, "B.OP", "B.PV")
    answer(tab, "Keep both, as “data (2)”")
    assert (gain(tab), term(tab, "Action")) == (pytest.approx(-1, rel=0.05), "direct")
    assert plant.spec("data").labels.tags["y"] == "A.PV"

    tab.go_back()
    tab.get_by_text("Reading options").click()
    assert "--" not in tab.locator("main").text_content()
    with tab.expect_response("**/preview?*"):
        tab.get_by_label("Time zone").fill("Europe/Berlin")
        tab.keyboard.press("Tab")
    expect(tab.get_by_label("Measurement (PV)")).to_be_visible()
    expect(tab.get_by_label("Measurement (PV)")).to_have_value("B.PV")
    assert_accessible(tab)
    assert_fits_a_phone(tab)
    pick(tab, "A.OP", "A.PV")
    expect(tab.get_by_role("dialog").get_by_role("button")).to_have_count(3)  # none adds to it
    answer(tab, "Replace")
    expect(tab.locator("#process")).to_contain_text("600 received")
    expect(tab.locator("#process")).to_contain_text("14:09:59 UTC+01:00.")

    tab.go_back()
    choose(tab, "more.csv", columns)
    tab.get_by_label("Name of the loop").fill("data")
    pick(tab, "A.OP", "A.PV")
    answer(tab, "Add later rows")
    expect(tab.get_by_role("dialog")).to_contain_text("Nothing was added")


def test_a_file_with_no_times_has_settings_in_samples_until_it_is_given_some(tab, plant, visit):
    record = open_loop(n=600)
    visit("file")
    tab.reload()
    choose(tab, f"{HOSTILE}.csv", {"OP": record["u"], "PV": record["y"]})
    pick(tab, "PV", "OP")
    expect(tab.locator("#reasons li").first).to_contain_text("Are the columns swapped?")
    expect(tab.locator("#receipt")).to_contain_text(f"600 samples of {HOSTILE}.csv")

    for sample_time, unit in (("", "samples"), ("2", "s")):
        tab.go_back()
        tab.get_by_label("Sample time").fill(sample_time)
        pick(tab, "OP", "PV")
        answer(tab, "Replace")
        value, shown = term(tab, "Ti").split()
        assert (float(value), shown) == (pytest.approx(20 * int(sample_time or 1), rel=0.1), unit)
        expect(tab.get_by_label("Control system")).to_be_visible(visible=bool(sample_time))
    assert tab.locator("img").count() == 0


def test_several_inputs_and_outputs_give_a_matrix_and_settings_by_tag(tab, plant, visit):
    inputs = {"=Q1": units.U[0], HOSTILE: units.U[1], "door": units.STILL}
    visit("file")
    choose(
        tab,
        "unit.csv",
        {"t (s)": range(units.SAMPLES), **inputs, "T1": units.Y[0], "T2": units.Y[1]},
    )
    for number, tag in ((2, HOSTILE), (3, "door")):
        press(tab, "Add an input")
        tab.get_by_label(f"Input {number}").select_option(tag)
    press(tab, "Add a measurement")
    tab.get_by_label("Measurement 2").select_option("T2")
    pick(tab, "=Q1", "T1")
    grid = tab.locator("#matrix table").first
    expect(grid.locator("thead th")).to_have_text(list(inputs))
    expect(grid.locator(".tag")).to_have_text(["✓ trusted", "✓ trusted", "? not tested"] * 2)
    expect(grid.locator("svg")).to_have_count(4)
    press(tab, "door")
    expect(tab.locator("#pairing td b")).to_have_count(4)
    relative = [float(text) for text in tab.locator("#pairing td b").all_text_contents()]
    assert relative == pytest.approx(units.RELATIVE_GAINS.ravel(), abs=0.02)
    heads = next(csv.reader(downloaded(tab, "Step responses, CSV")[1].splitlines()))
    assert len(heads) == 5
    assert not any(head.startswith("=") for head in heads)
    assert_accessible(tab)
    assert_fits_a_phone(tab)

    grid.get_by_role("link", name="unit T2").click()
    expect(tab.locator("#process h3")).to_have_text(
        ["From =Q1 ✓ trusted", f"From {HOSTILE} ✓ trusted", "From door ? not tested"]
    )
    expect(tab.locator(".tiles h3")).to_contain_text(["=Q1", HOSTILE])
    assert term(tab, "Action") == "direct"
    tab.get_by_label("The controller moves").select_option(HOSTILE)
    assert term(tab, "Action") == "reverse"
    expect(tab.get_by_label(f"Span of {HOSTILE}")).to_be_visible()
    assert tab.locator("img").count() == 0
