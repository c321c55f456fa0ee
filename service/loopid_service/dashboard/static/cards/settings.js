// Proposed controller settings beside the present ones.
import { chart, draw } from "../charts/plotly.js";
import { closedLoop } from "../charts/responses.js";
import { absent, card, figure, h, refill, scroller, table } from "../page/dom.js";
import { gradeOfInput, gradeTag, isSound } from "../text/grades.js";
import { number } from "../text/numbers.js";
import { ratioUnit, tagOf, unitOf } from "../text/signals.js";
import { duration } from "../text/times.js";

// `form` stands above the settings, and `foot` below. The evidence has a `tuning` report for its
// `input`, or else `lack`, which says why not.
export function settingsCard(form, foot) {
  const figures = h("div", { id: "settings" });
  const [setpoint, load] = [chart("Response to a setpoint step"), chart("Response to a load step")];
  const charts = h(
    "div",
    { class: "grid" },
    h("div", {}, h("h3", {}, "After a unit step of the setpoint"), setpoint),
    h("div", {}, h("h3", {}, "After a unit step of load at the input"), load),
  );
  const answer = h("div", {}, figures, charts);
  const element = card("Controller settings", { class: "may-break" }, form, answer, foot);

  async function show(evidence) {
    const {
      tuning,
      lack,
      spec: { labels },
    } = evidence;
    charts.hidden = !tuning;
    refill(figures, tuning ? describeSettings(evidence) : absent(lack));
    if (!tuning) return;
    await Promise.all([
      draw(setpoint, () => closedLoop(tuning, "setpoint_y", labels)),
      draw(load, () => closedLoop(tuning, "load_y", labels)),
    ]);
  }
  return { element, answers: [answer], show };
}

// A term's unit, with the loop's own in place of u and y where they are known.
export const termUnit = (unit, labels, input) =>
  unit
    .replace("u/y", () => ratioUnit(labels, input, "y") || "u per y")
    .replace("unit of y", () => unitOf(labels, "y") || `unit of ${tagOf(labels, "y")}`);

export const termText = ({ value, unit }, labels, input) =>
  `${number(value)} ${termUnit(unit, labels, input)}`;

function describeSettings({ tuning, process, spec: { labels, inputs }, input }) {
  input ??= inputs[0];
  const grade = gradeOfInput(process, input);
  // The notes speak of u and y.
  const known = (name, symbol) =>
    tagOf(labels, name) + (tagOf(labels, name) === symbol ? "" : ` (${symbol})`);
  const caveat = isSound(grade)
    ? " The settings allow for what it leaves in doubt."
    : " These settings were forced, and may be far off.";
  return [
    h(
      "p",
      { class: !isSound(grade) && "error" },
      `The controller moves ${known(input, "u")} to hold ${known("y", "y")}. `,
      "The model is ",
      gradeTag(grade),
      ".",
      grade !== "trusted" && caveat,
    ),
    h(
      "div",
      { class: "grid" },
      scroller("Settings and margins", {}, compare(tuning, labels, input)),
      h(
        "div",
        {},
        tuning.block && describeBlock(tuning.block),
        tuning.replay && describeReplay(tuning.replay),
        tuning.notes.map((note) =>
          h("p", { class: /do not (enter|use)/i.test(note) ? "error" : "soft" }, note),
        ),
      ),
    ),
  ];
}

function compare({ proposed, present, present_identified: isIdentified }, labels, input) {
  const sides = [proposed, present].filter(Boolean);
  const names = new Set(sides.flatMap(({ terms }) => terms.map(({ name }) => name)));
  const term = (name) => (side) => {
    const found = side.terms.find((candidate) => candidate.name === name);
    return found && h("b", {}, termText(found, labels, input));
  };
  const unstable = () => h("span", { class: "error" }, "✕ unstable");
  const rows = [
    ...[...names].map((name) => [name, term(name)]),
    ["Action", (side) => (side.kc > 0 ? "reverse" : "direct")],
    ["Closed loop", (side) => (side.stable ? "✓ stable" : unstable())],
    ["Gain margin", (side) => side.stable && number(side.gain_margin)],
    [
      "Phase margin",
      (side) => side.stable && side.phase_margin != null && `${side.phase_margin.toFixed(0)}°`,
    ],
    ["Delay margin", (side) => side.stable && duration(side.delay_margin, labels)],
    ["Peak sensitivity", (side) => number(side.peak_sensitivity)],
    [
      "… at worst, over the interval",
      (side) => (side.worst_stable ? number(side.worst_peak_sensitivity) : unstable()),
    ],
  ];
  const heads = ["", "Proposed", isIdentified ? "Present, from the data" : "Present"];
  return table(
    heads.slice(0, 1 + sides.length),
    rows.map(([title, cell]) => [title, ...sides.map((side) => cell(side) || "–")]),
  );
}

const describeBlock = ({ title, action, conditions }) =>
  h(
    "div",
    { id: "block" },
    h("h3", {}, title),
    h(
      "ul",
      {},
      [action, ...conditions].map((text) => h("li", {}, text)),
    ),
  );

function describeReplay({
  present,
  proposed,
  error_change: error,
  travel_change: travel,
  message,
}) {
  const change = (title, share, key) => {
    const points = Math.round(100 * share);
    const sign = points < 0 ? "−" : points > 0 ? "+" : "";
    return figure(
      title,
      `${sign}${Math.abs(points)} %`,
      "",
      `from ${number(present[key])} to ${number(proposed[key])}`,
    );
  };
  return h(
    "div",
    { id: "replay" },
    h("h3", {}, "Replayed under this loop's own load"),
    h(
      "dl",
      { class: "figures" },
      change("Mean absolute error", error, "mean_absolute_error"),
      change("Travel per hour", travel, "travel_per_hour"),
    ),
    h("p", {}, message),
  );
}
