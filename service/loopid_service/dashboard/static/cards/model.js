// The process model in words and figures, input by input, and the reasons to doubt it.
import { card, h, hint, refill, scroller, table } from "../page/dom.js";
import {
  KINDS,
  gainEstimate,
  gradeOf,
  gradeOfInput,
  gradeTag,
  isSound,
  lagsOf,
  outline,
} from "../text/grades.js";
import { estimate, interval, number, percent, plural } from "../text/numbers.js";
import { selectionParts } from "../text/selection.js";
import { gainUnit, integrates, isFromFile, tagOf, tagWithUnit, unitOf } from "../text/signals.js";
import { duration, inSamples, moment, timeEstimate } from "../text/times.js";
import { changeNote, listReasons } from "../text/verdicts.js";

export function modelCards() {
  const [model, reasons] = [h("div", { id: "process" }), h("ul", { class: "list", id: "reasons" })];
  const element = h(
    "div",
    { class: "grid" },
    card("Process model", {}, model),
    card("Doubts about the process model", {}, reasons),
  );

  function show(evidence) {
    refill(model, describeProcess(evidence));
    refill(reasons, swapHint(evidence), listReasons(evidence.process.reasons));
  }
  return { element, answers: [model, reasons], show };
}

// The commonest reason why a file's test gives no model, and one that the fit cannot know of.
function swapHint({ process, performance, spec: { labels, inputs } }) {
  if (process.usable || performance?.controller || !isFromFile(labels)) return null;
  const moved = inputs.map((name) => tagOf(labels, name)).join(", ");
  return h(
    "li",
    {},
    h("b", {}, "Are the columns swapped? "),
    `What was moved is taken to be ${moved}, and what answered ${tagOf(labels, "y")}. `,
    "If it is the other way round, fit the file again.",
  );
}

function describeProcess({ process, model, spec, selection }) {
  const chosen = selectionParts(selection).map(([text]) => text);
  if (selection.kind) chosen.push("The kind is your choice.");
  const { baseline } = process;
  const fitted =
    plural(process.fitted_samples, "sample") + (process.closed_loop ? " in closed loop" : "");
  return [
    h("p", {}, gradeTag(gradeOf(process))),
    chosen.map((text) => h("p", { class: "chosen small" }, text)),
    baseline &&
      h(
        "p",
        { class: baseline.changed ? "changed" : "soft" },
        changeNote(baseline) || `Compared: ${baseline.message}.`,
      ),
    process.kind
      ? spec.inputs.map((name) => describeInput(name, process, spec))
      : h("p", {}, "There is no model yet."),
    gainCurve(process, spec),
    hint(
      process.usable &&
        process.fit != null &&
        `The process model fits ${percent(process.fit)} over ${fitted}. `,
      model && received(model, spec.labels),
    ),
  ];
}

function received({ samples, sample_time: step, as_of: latest }, labels) {
  const count = `${samples.toLocaleString()} received`;
  if (inSamples(labels)) return `${count}, with no times.`;
  const parts = [count, step && `every ${duration(step)}`, samples && `until ${moment(latest)}`];
  return `${parts.filter(Boolean).join(", ")}.`;
}

function describeInput(name, process, { labels, inputs }) {
  const channel = process.inputs[name];
  if (!channel) return null;
  const grade = gradeOfInput(process, name);
  const heading = inputs.length > 1 && h("h3", {}, `From ${tagOf(labels, name)} `, gradeTag(grade));
  // A fit's intervals hold only if its assumptions do, and a refusal says that they may not.
  if (!isSound(grade)) {
    const refusal =
      grade === "not usable" && h("p", {}, "These data do not give a model to tune from.");
    return [heading, refusal, hint(outline(channel, grade, labels, name))];
  }
  const meaning =
    grade === "trusted"
      ? inWords(name, channel, labels)
      : "Good enough to tune from; the reasons say what is still unknown.";
  return [
    heading,
    h("p", {}, `${KINDS[channel.kind]}. ${meaning}`),
    h(
      "dl",
      { class: "figures" },
      gainEstimate(channel, grade, labels, name),
      lagsOf(channel).map((lag, index) => timeEstimate(index ? "Second lag" : "Lag", lag, labels)),
      timeEstimate("Dead time", channel.dead_time, labels),
      estimate("Damping", channel.damping),
      timeEstimate("Lead", channel.lead, labels),
    ),
  ];
}

function inWords(name, { gain, kind, dead_time: deadTime }, labels) {
  const step = `A step of 1 ${unitOf(labels, name) || "unit"} in ${tagOf(labels, name)}`;
  const effect = `${gain.value > 0 ? "raises" : "lowers"} ${tagOf(labels, "y")}`;
  const size = `${number(Math.abs(gain.value))} ${unitOf(labels, "y") || "units"}`;
  const rate = integrates(kind) ? ` each ${inSamples(labels) ? "sample" : "second"}` : "";
  return `${step} ${effect} by ${size}${rate}, starting after ${duration(deadTime.value, labels)}.`;
}

function gainCurve({ gain_curve: curve, kind, usable }, { labels, inputs: [input] }) {
  if (!curve.length) return null;
  const heads = [
    tagWithUnit(labels, input),
    `Gain ${gainUnit(labels, input, kind)}`,
    usable ? "95 % interval" : "Grade",
  ];
  const rows = curve.map(({ u_low: low, u_high: high, gain }) => [
    `${number(low)} to ${number(high)}`,
    number(gain.value, usable ? 3 : 2),
    usable ? interval(gain) : gradeTag("not usable"),
  ]);
  return [
    h("p", {}, "The gain depends on the operating point:"),
    scroller("Gain by operating point", { id: "gain-curve" }, table(heads, rows)),
  ];
}
