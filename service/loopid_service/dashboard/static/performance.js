// How well one loop does: its verdict and the evidence, its controller, its valve and its indices.
import { chart } from "./charts.js";
import { card, h, refill, table } from "./dom.js";
import { HEADLINES, duration, estimate, figure, headline, inSamples, loopLink, moment, number, percent, plural, primaryNote, sourceNote, timeEstimate, verdictTag } from "./format.js";
import { cycle, trend } from "./plots.js";

const share = (value) => (value == null ? "" : value > 0 && value < 0.005 ? "< 1 %" : percent(100 * value));
// A record with no times counts a sample as a second, so its hour is 3,600 samples.
const hourly = (labels) => (inSamples(labels) ? "/3,600 samples" : "/h");
const absent = (text) => h("p", { class: "soft" }, text);

// Returns the element, and a function that shows evidence in it.
export function performanceView() {
  const [verdict, controller, valve, indices, days] = ["verdict", "controller", "valve", "indices", "days"].map((id) => h("div", { id }));
  const [overTime, yAgainstU] = [chart("Latest samples"), chart("Measurement against controller output")];
  const shape = h("p", { class: "soft small" });
  const lead = h("section", { class: "card verdict" }, verdict);
  const charts = h("div", { class: "row" },
    card("Latest samples", { class: "double" }, h("p", { class: "soft small" }, "The measurement y with its setpoint dotted, and the controller's output u."), overTime),
    card("Measurement against output", {}, shape, yAgainstU));
  const parts = h("div", { class: "row" }, card("Controller", { class: "broad" }, controller), card("Valve", {}, valve), card("Indices", { class: "double" }, indices));
  const byDay = card("Day by day", {}, h("p", { class: "soft small" }, "Compare the days before and after a repair or a retuning. Days are in UTC."), days);
  const element = h("div", { class: "stack" }, lead, charts, parts, byDay);
  Object.assign(days, { className: "scroll", tabIndex: 0 });

  async function show(evidence) {
    const { performance: found, signals, spec: { labels } } = evidence;
    const word = headline({ verdict: found.verdict, finding: found.reasons[0] });
    element.hidden = !word;
    if (!word) return;
    lead.dataset.tone = HEADLINES[word].tone;
    refill(shape, found.oscillation ? "A sound valve draws an ellipse. Corners or points suggest stiction, here or upstream." : "With no steady cycle, corners are no sign of stiction.");
    refill(verdict, describeVerdict(word, evidence));
    refill(controller, describeController(found.controller, labels));
    refill(valve, describeValve(found.valve, labels));
    refill(indices, listIndices(found, labels));
    refill(days, listDays(found.days, labels));
    [parts.hidden, byDay.hidden, charts.hidden] = [!found.hours, found.days.length < 2 || inSamples(labels), !signals?.t.length];
    if (!charts.hidden) await Promise.all([trend(overTime, evidence), cycle(yAgainstU, evidence)]);
  }
  return [element, show];
}

function describeVerdict(word, { performance: { reasons, start, as_of: end }, summary, plant, id, spec }) {
  const [first, ...others] = reasons;
  const { source, primary } = plant?.ranking.find((line) => line.id === id) ?? {};
  const shaken = plant?.ranking.filter((line) => line.source === id) ?? [];
  const secondaries = plant?.cascades.filter((cascade) => cascade.primary === id) ?? [];
  return [
    h("h2", {}, verdictTag(word), " ", h("span", {}, HEADLINES[word].title)),
    summary?.status === "stale" && h("p", { class: "stale" }, `◷ ${summary.reason.message}`),
    source && h("p", { class: "finding" }, h("b", {}, sourceNote(source))),
    first && h("p", { class: "finding" }, first.message),
    shaken.length > 0 && h("p", {}, h("b", {}, `It is the likely source of the cycle in ${plural(shaken.length, "other loop")}.`)),
    primary && h("p", {}, primaryNote(primary)),
    secondaries.map(({ secondary }) => h("p", {}, "It gives the setpoint of ", loopLink(secondary), ".")),
    others.map(({ message }) => h("p", { class: "soft" }, message)),
    start != null && end != null && !inSamples(spec.labels) && h("p", { class: "soft small" }, `Judged from ${moment(start)} to ${moment(end)}.`),
  ];
}

function describeController(found, labels) {
  if (!found) return absent("The data do not show its settings. That takes the setpoint, and a controller that moves in automatic.");
  const { u, y } = labels.units;
  const hasDerivative = found.td?.value > 0;
  const facts = [
    `${found.action === "direct" ? "Direct" : "Reverse"} action, in the ideal form and raw units.`,
    !found.ti && "No integral action shows.",
    !hasDerivative && (found.td ? "No derivative action shows." : "The data cannot tell if it has derivative action."),
    found.setpoint_weight?.high < 1 && `Its setpoint weight is ${number(found.setpoint_weight.value, 2)}.`,
    `It explains ${percent(found.fit)} of the output's moves.`,
    found.since != null && `Retuned at ${moment(found.since)}.`,
  ];
  return [
    h("dl", { class: "figures" },
      estimate("Kc", found.kc, u && y ? `${u} per ${y}` : ""), timeEstimate("Ti", found.ti, labels), hasDerivative && timeEstimate("Td", found.td, labels)),
    h("p", { class: "soft small" }, facts.filter(Boolean).join(" ")),
  ];
}

function describeValve(found, labels) {
  if (!found) return absent("The data do not show any stiction or backlash. That is no proof of a sound valve.");
  const unit = labels.units.u ?? "";
  return [
    h("dl", { class: "figures" }, estimate("Stiction", found.stiction, unit), estimate("Slip jump", found.slip_jump, unit)),
    h("p", { class: "soft small" }, "Stiction is how far the output must turn back before the valve follows. With no jump, it is plain backlash."),
  ];
}

function listIndices(found, labels) {
  const [{ u = "", y = "" }, { oscillation }] = [labels.units, found];
  return [
    h("dl", { class: "figures compact" },
      figure("RMS error", number(found.rms_error), y), figure("Mean |error|", number(found.mean_absolute_error), y),
      figure("Mean error", number(found.mean_error, 2), y),
      figure("In manual", share(found.manual_share)), figure("At a limit", share(found.saturated_share)),
      figure("Travel", number(found.travel_per_hour), `${u}${hourly(labels)}`), figure("Reversals", number(found.reversals_per_hour), hourly(labels)),
      figure("Harris index", number(found.harris_index, 2)),
      oscillation && [figure("Cycle", `±${number(oscillation.amplitude)}`, y), figure("Period", duration(oscillation.period, labels))]),
    found.harris_index != null && h("p", { class: "soft small" }, "A Harris index of 1 is the least variance that the dead time allows."),
  ];
}

function listDays(days, labels) {
  const largest = Math.max(...days.map((day) => day.rms_error ?? 0));
  const error = ({ rms_error: value }) =>
    value != null && [h("span", { class: "meter" }, h("span", { style: `width: ${(100 * value) / largest || 0}%` })), number(value)];
  const columns = [
    ["Day", (day) => day.day], ["Verdict", (day) => verdictTag(day.verdict)], ["RMS error", error],
    ["In manual", (day) => share(day.manual_share)], ["At a limit", (day) => share(day.saturated_share)],
    ["Travel /h", (day) => number(day.travel_per_hour)], ["Reversals /h", (day) => number(day.reversals_per_hour)],
    ["Harris", (day) => number(day.harris_index, 2)], ["Period", (day) => duration(day.period, labels)],
    ["Stiction", (day) => number(day.stiction)], ["Kc", (day) => number(day.kc)], ["Ti", (day) => duration(day.ti, labels)],
    ["Hours", (day) => number(day.hours, 2)],
  ].filter(([, cell]) => days.some(cell));
  return table(columns.map(([title]) => title), days.toReversed().map((day) => columns.map(([, cell]) => cell(day))));
}
