// The page that `loopid fit --report` writes: of one loop, or of a plant and each of its loops.
// It has no server, so nothing that it imports may come from server/ or screens/.
import { loopLayout } from "./cards/layout.js";
import { releaseCharts } from "./charts/plotly.js";
import { PLANT } from "./lists/columns.js";
import { groupCards } from "./lists/groups.js";
import { loopTable } from "./lists/table.js";
import { follow } from "./page/address.js";
import { absent, card, fill, h, hint } from "./page/dom.js";
import { adoptZone } from "./text/times.js";

const report = JSON.parse(document.getElementById("evidence").textContent);
const view = document.getElementById("view");
const notes = () => report.notes.map((note) => hint(note));

function loopScreen(given, ...heading) {
  const lack = given.process.usable
    ? "Run `loopid tune` on this loop to get them."
    : "There are none, as the model is not usable.";
  const evidence = { ...given, lack, isOfFile: !report.plant };
  const { element, cards, show } = loopLayout();
  fill(view, h("div", { class: "heading" }, heading), element);
  if (report.plant) cards.verdict.showNeighbours(given.id, report.plant);
  return () => {
    show(evidence);
    for (const name of [
      "model",
      "history",
      "samples",
      "measurement",
      "responses",
      "refits",
      "settings",
    ]) {
      cards[name].show(evidence);
    }
    cards.recursive.showCharts(evidence);
  };
}

// As a server would answer, from the words and the orders that came with the report.
function matching({ q, show, area, sort, reverse }) {
  const order = report.orders[sort]?.[Number(reverse)] ?? [];
  const isWanted = ({ text, words, summary }) =>
    text.includes(q.trim().toLowerCase()) &&
    (!show || words.includes(show)) &&
    (!area || area === summary.area);
  return order
    .map((place) => report.loops[place])
    .filter(isWanted)
    .map(({ summary }) => summary);
}

function plantScreen() {
  const [list, groups] = [loopTable(PLANT, matching), groupCards()];
  const unread = Object.entries(report.failures).map(([id, cause]) =>
    h("li", {}, h("b", {}, `${id}: `), cause),
  );
  fill(
    view,
    h(
      "div",
      { class: "stack" },
      h("div", {}, absent(report.title), h("h1", {}, PLANT.title), list.counts),
      groups.element,
      list.element,
      unread.length > 0 && card("Not read", {}, h("ul", { class: "list", id: "failures" }, unread)),
      h("div", {}, notes()),
    ),
  );
  groups.show(report.plant);
  list.showPlant(report.plant);
  return () => {
    const query = list.query();
    const loops = matching(query);
    const page = loops.slice(query.offset, query.offset + query.limit);
    list.show({ loops: page, total: loops.length, tally: report.tally, areas: report.areas });
    listAddress = location.hash || "#/";
  };
}

let listAddress = "#/";
follow(([screen, id]) => {
  adoptZone(report.zone);
  fill(view);
  releaseCharts();
  if (!report.plant) {
    const reading =
      report.notes.length > 0 &&
      h("details", {}, h("summary", { class: "soft small" }, "How the file was read"), notes());
    return loopScreen(report, h("h1", {}, report.id), reading);
  }
  const loop = screen === "loop" && report.loops.find((one) => one.id === id);
  if (!loop) return plantScreen();
  const back = h("p", {}, h("a", { href: listAddress }, `← ${PLANT.title}`));
  return loopScreen(loop, back, h("h1", {}, id), absent(loop.spec.labels.description));
});
