// What to fix first: the plant's loops by priority, and those that cycle together or are in cascade.
import { card, fill, h, refill } from "./dom.js";
import { HEADLINES, gradeOf, gradeTag, headline, loopLink, nameCell, plural, primaryNote, sourceNote, statusTag, verdictTag } from "./format.js";
import { listView } from "./list.js";

// More groups, more members of a group, or more cascades than this would push the list out of sight.
const [GROUPS, MEMBERS, CASCADES] = [4, 12, 6];

const isSilent = (loop) => loop.status === "stale" || loop.reason?.code === "set_aside";
const hasFault = (loop) => loop.priority > 0 && loop.verdict !== "unknown";
const needsAttention = (loop) => hasFault(loop) || isSilent(loop) || Boolean(loop.baseline?.changed);
const FILTERS = {
  all: () => true, needs_attention: needsAttention,
  ...Object.fromEntries(Object.keys(HEADLINES).map((verdict) => [verdict, (loop) => headline(loop) === verdict])),
  changed: (loop) => loop.baseline?.changed, stale: (loop) => loop.status === "stale",
};
const COLUMNS = [
  { title: "Loop", key: (loop) => loop.id, cell: nameCell },
  { title: "Verdict", key: headline, cell: (loop) => h("td", {}, verdictTag(headline(loop)), loop.status === "stale" && h("div", {}, statusTag("stale"))) },
  { title: "Priority", key: (loop) => loop.place, cell: priorityCell },
  { title: "Model", key: gradeOf, cell: (loop) => h("td", { class: "small", "data-label": "model" }, gradeTag(loop)) },
  { title: "Evidence and next action", cell: findingCell },
];

function priorityCell(loop) {
  const meter = h("span", { class: "meter" }, h("span", { style: `width: ${loop.priority}%` }));
  return hasFault(loop) ? h("td", { class: "priority", "data-label": "priority" }, meter, Math.round(loop.priority)) : h("td");
}

function findingCell(loop) {
  return h("td", { class: "small" },
    isSilent(loop) && h("div", { class: "stale" }, loop.reason.message),
    loop.baseline?.changed && h("div", { class: "changed" }, `▲ Changed: ${loop.baseline.message}.`),
    loop.source && h("div", {}, sourceNote(loop.source)),
    h("div", { class: loop.source && "soft" }, loop.finding?.message),
    loop.primary && h("div", { class: "soft" }, primaryNote(loop.primary)));
}

// The summaries, the most urgent first, with what the comparison across the plant adds to each.
export function ranked(summaries, { ranking }) {
  const lines = new Map(ranking.map((line, index) => [line.id, { ...line, index }]));
  const loops = summaries.map((loop) => {
    const line = lines.get(loop.id);
    // The two answers were not made at one moment, so a line of another verdict is out of date.
    if (line?.verdict !== loop.verdict) return { ...loop, index: ranking.length };
    const { priority, source, primary, index } = line;
    return { ...loop, priority, source, primary, index, finding: line.reason ?? loop.finding };
  });
  loops.sort((a, b) => needsAttention(b) - needsAttention(a) || b.priority - a.priority || a.index - b.index);
  loops.forEach((loop, place) => (loop.place = place));
  return loops;
}

// The first of a list's elements, and then how many are left.
const some = (items, most, make, tag) =>
  [items.slice(0, most).map(make), items.length > most && h(tag, { class: "soft" }, `and ${(items.length - most).toLocaleString()} more`)];

const describeGroup = ({ loops, message }) =>
  h("li", {}, message, h("div", { class: "members small" }, some(loops, MEMBERS, loopLink, "span")));

function tally(loops) {
  const counts = new Map(Object.keys(HEADLINES).map((verdict) => [verdict, 0]));
  for (const word of loops.map(headline).filter(Boolean)) counts.set(word, counts.get(word) + 1);
  const parts = [...counts].filter(([, count]) => count).map(([verdict, count]) => `${count.toLocaleString()} ${verdict}`);
  return `${plural(loops.length, "loop")}${parts.length ? ": " : ""}${parts.join(", ")}.`;
}

// Returns the element, and a function that shows ranked loops and the plant's report in it.
export function rankingView() {
  const [counts, groups, cascades] = [h("p", { class: "soft", id: "counts" }), h("ul", { class: "list whole", id: "groups" }), h("ul", { class: "list whole", id: "cascades" })];
  const [list, showList] = listView({ columns: COLUMNS, filters: FILTERS, sorted: 2 });
  const links = h("div", { class: "row" }, card("Loops that oscillate together", { class: "double" }, groups), card("Cascades", {}, cascades));

  function show(loops, plant) {
    fill(counts, tally(loops));
    refill(groups, some(plant.groups, GROUPS, describeGroup, "li"));
    refill(cascades, some(plant.cascades, CASCADES, ({ primary, secondary }) => h("li", {}, loopLink(primary), " gives the setpoint of ", loopLink(secondary)), "li"));
    [groups.parentElement.hidden, cascades.parentElement.hidden] = [!plant.groups.length, !plant.cascades.length];
    links.hidden = !plant.groups.length && !plant.cascades.length;
    showList(loops);
  }
  return [h("div", { class: "stack" }, h("div", {}, h("h1", {}, "What to fix first"), counts), links, list), show];
}
