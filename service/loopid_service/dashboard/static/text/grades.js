// How far a model can be believed. A gain is written only here, and never without its grade.
import { h } from "../page/dom.js";
import { estimate, number } from "./numbers.js";
import { gainUnit } from "./signals.js";
import { duration } from "./times.js";

export const KINDS = {
  fopdt: "First order with dead time",
  sopdt: "Second order with dead time",
  sopdt_zero: "Second order with a zero and dead time",
  ipdt: "Integrator with dead time",
  ipdt_lag: "Integrator with a lag and dead time",
};
// The tone, the mark and the meaning of each. The last four are of one input among several.
const GRADES = {
  trusted: ["good", "✓", "Gain, lags and dead time are all known."],
  usable: ["usable", "○", "Good enough to tune from, though some of the model is in doubt."],
  "not usable": ["soft", "?", "The data do not give settings yet."],
  "rough but usable": ["usable", "○", "Good enough to tune from, though its figures are loose."],
  rough: ["soft", "?", "The figures are a guess."],
  "no effect": ["soft", "–", "The input moved, and does next to nothing."],
  "not tested": ["soft", "?", "The input has not moved enough to show anything."],
};
const OF_INPUTS = { trusted: "trusted", rough: "rough", none: "no effect", unknown: "not tested" };

// Of a process model, a summary or a tuning.
export const gradeOf = ({ trusted, usable }) =>
  trusted ? "trusted" : usable ? "usable" : "not usable";

export const gradeOfCell = (channel) => OF_INPUTS[channel.grade];

// The report's own grades speak for the first input, or for all if none has a grade of its own.
export function gradeOfInput(process, name) {
  const [names, channel] = [Object.keys(process.inputs), process.inputs[name]];
  if (names.length === 1 || !channel.grade) return gradeOf(process);
  const isFirst = JSON.stringify(channel.num) === JSON.stringify(process.num);
  return channel.grade === "rough" && isFirst && process.usable
    ? "rough but usable"
    : gradeOfCell(channel);
}

export const isSound = (grade) => ["trusted", "usable", "rough but usable"].includes(grade);

export const hasResponse = (grade) => grade !== "no effect" && grade !== "not tested";

export function gradeTag(grade) {
  const [tone, mark, title] = GRADES[grade];
  return h("span", { class: `tag ${tone}`, title }, `${mark} ${grade}`);
}

// A summary's gain, lag or dead time. A table would pass a guess off as a finding.
export const listedFigure = (summary, name) => (summary.usable ? summary[name] : null);

export const gainEstimate = (channel, grade, labels, input) =>
  isSound(grade) && estimate("Gain", channel.gain, gainUnit(labels, input, channel.kind));

// An underdamped model has one lag twice.
export const lagsOf = ({ damping, time_constant_intervals: lags }) =>
  damping?.value <= 1 ? lags.slice(0, 1) : lags;

// One input's model in a line, with as many digits as its grade deserves.
export function outline(channel, grade, labels, input) {
  const unit = gainUnit(labels, input, channel.kind);
  const gain = (value, digits) => `${number(value, digits)} ${unit}`.trim();
  if (grade === "not tested") return "Step it to get a model.";
  if (grade === "no effect") {
    return `Gain within ±${gain(Math.max(-channel.gain.low, channel.gain.high), 2)}.`;
  }
  const digits = isSound(grade) ? 3 : 2;
  const time = ({ value }) => duration(value, labels, digits);
  const lags = lagsOf(channel).map((lag) => `lag ${time(lag)}`);
  const figures = [
    gain(channel.gain.value, digits),
    ...lags,
    `dead time ${time(channel.dead_time)}`,
  ];
  const lead = isSound(grade) ? "Gain" : "The best guess may be far off: gain";
  return `${lead} ${figures.join(", ")}.`;
}

export const hasNoProcess = (process) => process.reasons.some(({ code }) => code === "no_process");
