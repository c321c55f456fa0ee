// The alerts of all loops, by area.
import { ROWS, pageNumber, pager } from "../lists/pager.js";
import { address } from "../page/address.js";
import { absent, card, fill, h, refill } from "../page/dom.js";
import { addressForm, choice, setOptions } from "../page/forms.js";
import { call } from "../server/api.js";
import { Feed } from "../server/feed.js";
import { plural } from "../text/numbers.js";
import { alertItem, everyAlert, stateOf } from "./alert.js";

const STATES = ["new", "acknowledged", "shelved", "cleared"];
const names = new Intl.Collator(undefined, { numeric: true });

// Area by area, with those of none last. Within one, the newest come first, and acknowledging one
// does not move it.
const inOrder = (a, b) => !a.area - !b.area || names.compare(a.area, b.area) || b.id - a.id;

export function alertsScreen(view, signal) {
  const [form, readForm] = addressForm(
    { class: "bar" },
    () => ({ page: null }),
    choice("Show", "show", [["", "all that are open"], ...STATES.map((state) => [state, state])]),
    choice("Area", "area", [["", "all"]]),
  );
  const [counts, list, pages] = [absent(), h("div", { class: "stack" }), pager(form)];
  fill(
    view,
    h("h1", { class: "heading" }, "Alerts"),
    form,
    h("div", { id: "alerts" }, counts, list, pages.element),
  );
  let areas = [];

  async function load({ show, area }, signal) {
    const [alerts, plant] = await Promise.all([
      everyAlert({ open: show !== "cleared", ...(area && { area }) }, signal),
      call("v1/loops", { limit: 1, tally: true }, { signal }),
    ]);
    return {
      alerts: alerts.filter((alert) => !show || stateOf(alert) === show),
      areas: plant.areas,
    };
  }

  function show({ alerts, areas: known }) {
    areas = known;
    read();
    const byState = Map.groupBy(alerts, stateOf);
    const parts = STATES.filter((state) => byState.has(state)).map(
      (state) => `${byState.get(state).length.toLocaleString()} ${state}`,
    );
    refill(
      counts,
      alerts.length
        ? `${plural(alerts.length, "alert")}: ${parts.join(", ")}.`
        : "There are no such alerts.",
    );
    const page = alerts.sort(inOrder).slice((pageNumber() - 1) * ROWS, pageNumber() * ROWS);
    const areaCard = ([area, own]) =>
      card(
        area ?? "No area",
        { "data-key": `area ${area ?? ""}` },
        h(
          "ul",
          { class: "alerts" },
          own.map((alert) => alertItem(alert, () => feed.refresh())),
        ),
      );
    refill(list, [...Map.groupBy(page, ({ area }) => area)].map(areaCard));
    pages.show(alerts.length);
  }

  function read() {
    const all = new Set([...areas, ...address().params.getAll("area")]);
    setOptions(form.elements.area, [["", "all"], ...[...all].map((area) => [area, area])]);
    readForm();
  }

  const feed = new Feed({ elements: [list.parentElement], load, show, every: 2000, signal });
  return () => {
    const { show, area } = Object.fromEntries(address().params);
    read();
    feed.ask({ show, area }, pageNumber());
  };
}
