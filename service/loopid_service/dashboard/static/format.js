// Numbers, times and states as an engineer reads them.
import { h } from "./dom.js";

// Times below this are counted from the start of a record, not from 1970.
const FIRST_DATE = 1e8;
const STATES = {
  good: "✓ good", degraded: "△ degraded", poor: "✕ poor", stale: "◷ stale", warming_up: "… warming up",
};
const GRADES = [
  ["soft", "? not usable", "The data do not give settings yet."],
  ["usable", "○ usable", "Good enough to tune from, though some of the model is in doubt."],
  ["good", "✓ trusted", "Gain, lags and dead time are all known."],
];
// Red is for a fault that is known, and amber for a loop that could do better.
export const VERDICTS = {
  valve: { tone: "poor", mark: "✕", title: "The valve does not follow the controller" },
  sensor: { tone: "poor", mark: "✕", title: "The measurement is at fault" },
  aggressive: { tone: "poor", mark: "✕", title: "The tuning is too tight" },
  saturated: { tone: "degraded", mark: "△", title: "The output is at a limit" },
  oscillating: { tone: "degraded", mark: "△", title: "It cycles, and the data do not show why" },
  disturbed: { tone: "degraded", mark: "△", title: "It is upset from outside" },
  sluggish: { tone: "degraded", mark: "△", title: "The tuning is too slow" },
  manual: { tone: "degraded", mark: "△", title: "The controller is not in automatic" },
  unknown: { tone: "soft", mark: "?", title: "The data show too little for a verdict" },
  good: { tone: "good", mark: "✓", title: "The loop does its job" },
};
// These say what a record is, and stand in place of its verdict. A regression has none.
export const HEADLINES = {
  ...VERDICTS,
  test: { tone: "soft", mark: "○", title: "The loop is under test" },
  down: { tone: "soft", mark: "○", title: "The unit is down" },
};
const RECORDS = new Map([["under_test", "test"], ["shutdown", "down"], ["no_controller", ""]]);
export const headline = ({ verdict, finding }) => RECORDS.get(finding?.code) ?? verdict;
export const KINDS = {
  fopdt: "First order with dead time", sopdt: "Second order with dead time",
  sopdt_zero: "Second order with a zero and dead time", ipdt: "Integrator with dead time",
  ipdt_lag: "Integrator with a lag and dead time",
};

export function number(value, digits = 3) {
  if (value == null) return "";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) return value.toExponential(digits - 1).replaceAll("-", "−");
  const isWhole = size === 0 || Math.round(size) >= 10 ** (digits - 1);
  return (isWhole ? value.toFixed(0) : value.toPrecision(digits)).replace("-", "−");
}

// A loop from a file with no times counts each sample as a second, and its labels say so.
export const inSamples = (labels) => labels?.units.t === "samples";

export function timeUnit(seconds, labels) {
  if (inSamples(labels)) return [1, "samples"];
  return seconds >= 18_000 ? [3600, "h"] : seconds >= 300 ? [60, "min"] : [1, "s"];
}

export function duration(seconds, labels, digits = 3) {
  if (seconds == null) return "";
  const [size, unit] = timeUnit(seconds, labels);
  return `${number(seconds / size, digits)} ${unit}`;
}

// To two digits, in the unit that a person would say.
export function roughDuration(seconds, labels) {
  if (seconds == null) return "";
  const units = inSamples(labels) ? [[1, "samples"]] : [[86_400, "days"], [3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? units.at(-1);
  return `${Number((seconds / size).toPrecision(2)).toLocaleString()} ${unit}`;
}

export const plural = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

// One entry of a list of figures; none if its value is empty.
export const figure = (title, value, unit = "", below = "") =>
  value && h("div", {}, h("dt", {}, title), h("dd", {}, h("b", {}, value), ` ${unit}`), below && h("dd", { class: "soft small" }, below));

// A figure with its interval, counted in `size`s.
export function estimate(title, found, unit = "", size = 1) {
  if (!found) return null;
  const [low, high] = [number(found.low / size), number(found.high / size)];
  return figure(title, number(found.value / size), unit, low === high ? `± ${number((found.high - found.low) / size / 2, 1)}` : `${low} to ${high}`);
}

export const timeEstimate = (title, found, labels) =>
  found && estimate(title, found, ...timeUnit(Math.abs(found.value), labels).reverse());

export const percent = (value) => (value == null ? "" : value < 0 ? "< 0 %" : `${value.toFixed(0)} %`);

export const isDate = (t) => t > FIRST_DATE;

// In the browser's zone, as plotly would otherwise draw UTC.
export function localTime(t) {
  const shift = new Date(t * 1000).getTimezoneOffset() * 60_000;
  return new Date(t * 1000 - shift).toISOString().slice(0, 23).replace("T", " ");
}

export const fromLocalTime = (text) => new Date(text.includes(" ") ? text.replace(" ", "T") : `${text}T00:00`) / 1000;

export const moment = (t) => (t == null ? "" : isDate(t) ? localTime(t).slice(0, 19) : `t = ${number(t, 5)} s`);

export const integrates = (kind) => kind?.startsWith("ipdt");

export function gainUnit(labels, input, kind) {
  const { y, [input]: u } = labels.units;
  return (y && u ? `${y} per ${u}` : "") + (integrates(kind) ? ` per ${inSamples(labels) ? "sample" : "s"}` : "");
}

export function signal(labels, name, otherwise) {
  const unit = labels.units[name];
  return (labels.tags[name] ?? otherwise) + (unit ? ` (${unit})` : "");
}

export const loopLink = (id) => h("a", { href: `#/loop/${encodeURIComponent(id)}` }, id);

// The id in the hash of such a link, if it is one.
export function loopOf(hash) {
  const [, page, name] = hash.split("/");
  return page === "loop" && name && new URLSearchParams(`id=${name}`).get("id");
}

export const sourceNote = (source) => ["Look at ", loopLink(source), " first: it is the likely source of this cycle."];
export const primaryNote = (primary) => ["Its setpoint comes from ", loopLink(primary), "."];

export const nameCell = ({ id, labels }) => h("td", {}, loopLink(id), h("div", { class: "soft small" }, labels.description));

export function verdictTag(verdict) {
  if (!verdict) return null;
  const { tone, mark, title } = HEADLINES[verdict];
  return h("span", { class: `tag ${tone}`, title }, `${mark} ${verdict}`);
}

// A sound loop that is quiet gives a poor recursive model, so no health is shown as an alarm.
export const statusTag = (status) => h("span", { class: `tag ${status === "stale" || status === "good" ? status : "soft"}` }, STATES[status]);

// What a loop's summary has to say of its models.
export function modelNote(loop) {
  if (loop.status === "stale") return loop.reason.message;
  if (loop.baseline?.changed) return `Changed: ${loop.baseline.message}.`;
  return (loop.doubt ?? (loop.reason && { message: `Recursive model: ${loop.reason.message}` }))?.message ?? "";
}

// Of a process model, a summary or a tuning: 2 if trusted, 1 if only usable, else 0.
export const gradeOf = ({ trusted, usable }) => (trusted ? 2 : usable ? 1 : 0);

export function gradeTag(graded) {
  const [tone, text, title] = GRADES[gradeOf(graded)];
  return h("span", { class: `tag ${tone}`, title }, text);
}

// What a choice of data and kind does, part by part. Each part is [text, the choice without it].
export function selectionParts(selection) {
  const { start, end, exclude } = selection;
  const span = (from, to) => `${moment(from) || "the start"} to ${moment(to) || "the end"}`;
  const parts = exclude.map((range) => [`Without ${span(...range)}`, { ...selection, exclude: exclude.filter((other) => other !== range) }]);
  return (start ?? end) == null ? parts : [[`Only ${span(start, end)}`, { ...selection, start: null, end: null }], ...parts];
}
