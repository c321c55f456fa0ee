"""θ on a loop's page: over time, and as it stands."""

import json
from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.pages import HOSTILE, assert_fits_a_phone, press
from tests.support.plants import changing, open_loop, part

CHART = "[aria-label='θ over time']"


def drawn(tab, name):
    """Once that parameter is on show: the bands, the curve and the layout."""
    is_shown = "([chart, name]) => document.querySelector(chart)?.layout?.yaxis.uirevision === name"
    tab.wait_for_function(is_shown, arg=[CHART, name])
    (*bands, curve), layout = tab.locator(CHART).evaluate("chart => [chart.data, chart.layout]")
    return bands, curve, layout


def send_line(plant, loop, u, start=0):
    noise = np.random.default_rng(start).normal(0, 0.1, len(u))
    plant.send(loop, t=60.0 * (start + np.arange(len(u))), u=u, y=3 * u + noise)


def line_spec(**estimator):
    model = {"kind": "regression", "offset": False}
    return {"sample_time": 60, "model": model, "estimator": estimator}


def test_a_regression_opens_on_theta_with_its_band_and_memory(tab, plant, visit):
    plant.create("line", line_spec(forgetting=1 - 1 / 93))
    visit("loop/line")
    expect(tab.locator("#estimate")).to_contain_text("not known yet")
    expect(tab.locator(CHART)).to_be_hidden()

    send_line(plant, "line", np.random.default_rng(1).normal(size=1500))
    expect(tab.locator("#estimate")).to_contain_text("Memory93 min")
    expect(tab.locator("main .card:visible").first).to_have_id("recursive")
    expect(tab.locator(CHART)).to_be_in_viewport()
    expect(tab.get_by_label("Parameter", exact=True)).to_be_hidden()
    [band], curve, _ = drawn(tab, "u")
    points = plant.parameters("line").recursive
    theta, std = np.array([(point.theta["u"], point.std["u"]) for point in points]).T
    assert curve["y"] == pytest.approx(theta)
    assert band["y"] == pytest.approx([*(theta - 2 * std), *(theta + 2 * std)[::-1]])


def test_vast_first_bands_do_not_set_the_axis_and_a_zoom_stays(tab, plant, visit):
    u = np.random.default_rng(1).normal(size=2100)
    u[:200] *= 1e-6
    plant.create("line", line_spec())
    send_line(plant, "line", u[:2000])
    visit("loop/line")
    [band], _, layout = drawn(tab, "u")
    low, high = layout["yaxis"]["range"]
    assert max(band["y"]) > 1000
    assert 2.8 < low < 3 < high < 3.2

    box = tab.locator(f"{CHART} .nsewdrag").bounding_box()
    tab.mouse.move(box["x"] + 300, box["y"] + 40)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 600, box["y"] + 120, steps=5)
    tab.mouse.up()
    tab.wait_for_function("c => !document.querySelector(c).layout.yaxis.autorange", arg=CHART)
    zoomed = drawn(tab, "u")[2]["yaxis"]["range"]
    send_line(plant, "line", u[2000:], 2000)
    has_come = "c => document.querySelector(c).data.at(-1).x.at(-1) === 60 * 2099"
    tab.wait_for_function(has_come, arg=CHART)
    assert drawn(tab, "u")[2]["yaxis"]["range"] == zoomed != [low, high]


def test_one_of_many_parameters_is_chosen_and_its_name_stays_text(tab, plant, visit):
    names = [*(f"tray {k}" for k in range(15)), f"{HOSTILE} {'long ' * 30}name"]
    rng = np.random.default_rng(0)

    def send(count):
        u = rng.normal(size=(16, count))
        y = np.arange(16) @ u + rng.normal(0, 0.1, count)
        plant.send("wide", u=dict(zip(names, u, strict=True)), y=y)

    plant.create("wide", {"inputs": names, "model": {"kind": "regression"}})
    send(400)
    visit("loop/wide")
    picker = tab.get_by_label("Parameter", exact=True)
    expect(picker.locator("option")).to_have_text([*names, "offset"])
    picker.select_option(index=15)
    send(10)
    expect(tab.locator("#recursive")).to_contain_text("410 received")
    expect(tab.locator("#estimate dt").first).to_have_text(names[-1])
    _, curve, layout = drawn(tab, names[-1])
    assert [curve["y"][-1], *layout["yaxis"]["range"]] == pytest.approx([15] * 3, abs=0.5)
    assert tab.locator("img").count() == 0
    assert_fits_a_phone(tab)


def test_a_change_of_structure_is_marked_and_leaves_gaps(tab, plant, visit):
    plant.send("arx", **changing())
    points, name = plant.parameters("arx").recursive, plant.model("arx").names[-2]
    visit("loop/arx")
    expect(tab.locator("main .card").last).to_have_id("recursive")
    tab.locator("#recursive summary").click()
    tab.get_by_label("Parameter", exact=True).select_option(name)
    _, curve, layout = drawn(tab, name)
    assert curve["y"] == [point.theta.get(name) for point in points]
    changes = [now.t for before, now in pairwise(points) if now.model != before.model]
    assert [shape["x0"] for shape in layout["shapes"]] == changes != []


def test_points_of_an_old_store_have_a_curve_and_no_band(tab, plant, visit):
    plant.create("line", line_spec())
    send_line(plant, "line", np.random.default_rng(1).normal(size=500))
    history = plant.parameters("line").model_dump(mode="json")
    for point in history["recursive"][:-5]:
        point["std"] = {"u": None}
    tab.route("**/parameters?*", lambda route: route.fulfill(json=history))
    visit("loop/line")
    [band], curve, layout = drawn(tab, "u")
    assert (len(band["y"]), len(curve["y"])) == (10, len(history["recursive"]))
    assert (
        layout["yaxis"]["range"][0]
        < min(curve["y"])
        < max(curve["y"])
        < layout["yaxis"]["range"][1]
    )


def test_theta_has_its_delay_and_estimator_and_can_be_selected_and_copied(tab, plant, visit):
    record, model = open_loop(), {"na": 1, "nb": 1, "nk": 8}
    plant.create("a", {"sample_time": 2, "model": model, "estimator": {"forgetting": 0.99}})
    plant.send("a", **part(record, 0, 300))
    visit("loop/a?recursive=open")
    card, values = tab.locator("#recursive"), tab.locator("#theta")
    expect(card).to_contain_text("nk = 8, a dead time of 14.0 s")
    expect(card).to_contain_text("recursive least squares, forgetting = 0.99")

    values.select_text()
    selected = tab.evaluate("String(getSelection())")
    assert f"{plant.model('a').theta[0]:.5g}" in selected
    plant.send("a", **part(record, 300, 400))
    expect(card).to_contain_text("held while you have it selected")
    assert tab.evaluate("String(getSelection())") == selected
    tab.evaluate("getSelection().removeAllRanges()")
    expect(card).to_contain_text("400 received")

    press(tab, "Copy θ")
    expect(card).to_contain_text("Copied")
    copied = json.loads(tab.evaluate("navigator.clipboard.readText()"))
    assert (copied["theta"], copied["model"]["nk"]) == (plant.model("a").theta, 8)
    press(tab, "Freeze")
    expect(card).to_contain_text("Frozen:")
    expect(card).not_to_contain_text("updated at every sample")
