// The process model in words and figures, and the reasons to doubt it.
import { h, table } from "./dom.js";
import { KINDS, duration, estimate, gainUnit, gradeTag, inSamples, integrates, moment, number, percent, selectionParts, signal, timeEstimate } from "./format.js";

export const hasNoProcess = (process) => process.reasons.some(({ code }) => code === "no_process");

// The charts of the process model are of the first input, which has nothing to show if it is idle or untested.
export const isFirstIdle = ({ grade }) => grade === "none" || grade === "unknown";

export function describeProcess({ process, model, spec, selection }) {
  const facts = [
    process.usable && process.fit != null &&
      `The process model fits ${percent(process.fit)} over ${process.fitted_samples.toLocaleString()} samples${process.closed_loop ? " in closed loop" : ""}.`,
    inSamples(spec.labels) ? `${model.samples.toLocaleString()} received, with no times.` :
    `${model.samples.toLocaleString()} received${model.sample_time ? `, every ${duration(model.sample_time)}` : ""}${model.samples ? `, until ${moment(model.as_of)}` : ""}.`,
  ];
  const comparison = process.baseline;
  const absent = hasNoProcess(process) ? "This kind of loop has none." : "There is no model yet.";
  const chosen = selection ? [...selectionParts(selection).map(([text]) => text), selection.kind && "The kind is your choice"].filter(Boolean) : [];
  return [
    h("p", {}, gradeTag(process)),
    chosen.length > 0 && h("p", { class: "chosen small" }, `${chosen.join(". ")}.`),
    comparison && h("p", { class: comparison.changed ? "changed" : "soft" }, comparison.changed ? `▲ Changed: ${comparison.message}.` : `Compared: ${comparison.message}.`),
    process.kind && !process.usable && spec.inputs.length === 1 && h("p", {}, "These data do not give a model to tune from. The best guess may be far off:"),
    process.kind ? Object.entries(process.inputs).map(([name, fitted]) => channel(name, fitted, spec, process)) : h("p", {}, absent),
    gainCurve(process, spec),
    h("p", { class: "soft small" }, facts.filter(Boolean).join(" ")),
  ];
}

function channel(name, fitted, { labels, inputs }, process) {
  const { grade, gain } = fitted;
  const kind = `${KINDS[fitted.kind]}${inputs.length > 1 ? `, from ${name}${grade ? ` (${grade})` : ""}` : ""}`;
  const unit = gainUnit(labels, name, fitted.kind);
  if (grade === "unknown") return h("p", { class: "soft" }, `From ${name} (unknown): not tested.`);
  if (grade === "none") return h("p", {}, `From ${name} (none): next to no effect, with a gain within ±${`${number(Math.max(-gain.low, gain.high), 2)} ${unit}`.trim()}.`);
  // The report's own grades speak for the first input, or for all if it is from before they had any.
  const trusted = grade ? grade === "trusted" : process.trusted;
  const usable = trusted || (process.usable && (!grade || name === inputs[0]));
  const lags = fitted.damping?.value <= 1 ? fitted.time_constant_intervals.slice(0, 1) : fitted.time_constant_intervals;
  // A fit's intervals hold only if its assumptions do, and the reasons of a refusal say that they may not.
  if (!usable) {
    const rough = (time) => duration(time.value, labels, 2);
    const guesses = [`gain ${number(fitted.gain.value, 2)} ${unit}`.trim(), ...lags.map((lag) => `lag ${rough(lag)}`), `dead time ${rough(fitted.dead_time)}`];
    return h("p", { class: "soft small" }, `${kind}: ${guesses.join(", ")}.${inputs.length > 1 ? " That is a guess, and may be far off." : ""}`);
  }
  return [
    h("p", {}, `${kind}. `, trusted ? inWords(name, fitted, labels) : "Good enough to tune from; the reasons say what is still unknown."),
    h("dl", { class: "figures" },
      estimate("Gain", fitted.gain, unit),
      lags.map((lag, index) => timeEstimate(index ? "Second lag" : "Lag", lag, labels)),
      timeEstimate("Dead time", fitted.dead_time, labels), estimate("Damping", fitted.damping), timeEstimate("Lead", fitted.lead, labels)),
  ];
}

function gainCurve({ gain_curve: curve, kind, usable }, { labels, inputs: [input] }) {
  if (!curve.length) return null;
  const heads = [signal(labels, input, "Input"), `Gain ${gainUnit(labels, input, kind)}`, "95 % interval"];
  const row = ({ u_low, u_high, gain }) =>
    [`${number(u_low)} to ${number(u_high)}`, number(gain.value, usable ? 3 : 2), `${number(gain.low)} to ${number(gain.high)}`];
  const shown = (cells) => (usable ? cells : cells.slice(0, 2));
  return h("div", { id: "gain-curve", class: "scroll" },
    h("p", {}, "The gain depends on the operating point:"), table(shown(heads), curve.map(row).map(shown)));
}

function inWords(name, fitted, labels) {
  const { tags, units } = labels;
  const effect = `${fitted.gain.value > 0 ? "raises" : "lowers"} ${tags.y ?? "the output"} by ${number(Math.abs(fitted.gain.value))} ${units.y ?? "units"}`;
  const step = `A step of 1 ${units[name] ?? "unit"} in ${tags[name] ?? "the input"}`;
  return `${step} ${effect}${integrates(fitted.kind) ? ` each ${inSamples(labels) ? "sample" : "second"}` : ""}, starting after ${duration(fitted.dead_time.value, labels)}.`;
}

export function listReasons(reasons) {
  if (!reasons.length) return h("li", { class: "soft" }, "Nothing is in doubt.");
  return reasons.map(({ code, message }) => h("li", {}, h("b", {}, `${code.replaceAll("_", " ")}: `), message));
}

export function listEvents(events) {
  if (!events.length) return h("li", { class: "soft" }, "None yet.");
  return events.toReversed().map(({ t, message }) => h("li", {}, h("span", { class: "soft small" }, `${moment(t)} `), message));
}
