// A list of the server's loops, kept up to date. The server sorts, filters and pages it.
import { prepareCharts } from "../charts/plotly.js";
import { PLANT } from "../lists/columns.js";
import { groupCards } from "../lists/groups.js";
import { loopTable } from "../lists/table.js";
import { card, fill, h } from "../page/dom.js";
import { call } from "../server/api.js";
import { serverTime } from "../server/connection.js";
import { Feed } from "../server/feed.js";

// The most loops that the server gives at once.
const LONGEST_PAGE = 10_000;

export function listScreen(view, kind, signal) {
  const [list, groups, welcome] = [loopTable(kind, everyMatch), groupCards(), firstSample()];
  const comparison = h("div", { class: "quiet", hidden: kind !== PLANT }, groups.element);
  fill(
    view,
    h("div", { class: "heading" }, h("h1", {}, kind.title), list.counts),
    comparison,
    list.element,
    welcome,
  );

  const plant = new Feed({
    elements: [groups.element],
    load: (_, signal) => call("v1/plant", {}, { signal }),
    show(report) {
      groups.show(report);
      list.showPlant(report);
    },
    every: 3000,
    signal,
  });
  const loops = new Feed({
    elements: [list.rows],
    load: (query, signal) => call("v1/loops", { ...query, tally: true }, { signal }),
    show(page) {
      list.element.hidden = !page.tally.all;
      welcome.hidden = !list.element.hidden;
      list.show({ ...page, now: serverTime() });
      // Comparing a large plant takes seconds, which the list should not share its time with.
      if (kind === PLANT) plant.ask(null);
      setTimeout(prepareCharts, 500);
    },
    every: 1500,
    delay: 100,
    signal,
  });
  return () => {
    list.read();
    loops.ask(list.query());
  };
}

async function everyMatch(query) {
  const loops = new Map(); // A loop that moves meanwhile may be on two pages.
  for (let offset = 0, total = 1; offset < total; offset += LONGEST_PAGE) {
    const page = await call("v1/loops", { ...query, offset, limit: LONGEST_PAGE });
    for (const loop of page.loops) loops.set(loop.id, loop);
    total = page.total;
  }
  return [...loops.values()];
}

function firstSample() {
  const url = new URL("v1/loops/TIC-101/samples", location);
  return card(
    "No loops yet",
    { hidden: true },
    h(
      "p",
      {},
      "A loop appears with its first sample: ",
      "u is the controller's output, y the measurement, and sp the setpoint.",
    ),
    h("pre", { tabindex: 0 }, `curl ${url} -d '{"u": 50, "y": 71.3, "sp": 72}'`),
    h(
      "p",
      {},
      "Or ",
      h("a", { href: "#/file" }, "fit a file"),
      ", or run ",
      h("code", {}, "loopid demo"),
      " to see a simulated plant.",
    ),
  );
}
