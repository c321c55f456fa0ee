// What routine operation shows: the controller, the valve, and the indices now and day by day.
import { absent, card, figure, h, hint, meter, refill, scroller, table } from "../page/dom.js";
import { estimate, number, percent } from "../text/numbers.js";
import { ratioUnit, tagOf, unitOf } from "../text/signals.js";
import { duration, inSamples, moment, timeEstimate } from "../text/times.js";
import { headlineOf, verdictTag } from "../text/verdicts.js";

const share = (value) =>
  value == null ? "" : value > 0 && value < 0.005 ? "< 1 %" : percent(100 * value);

export function indicesCards() {
  const [controller, valve, indices] = ["controller", "valve", "indices"].map((id) =>
    h("div", { id }),
  );
  const days = scroller("Day by day", { id: "days" });
  const byDay = card(
    "Day by day",
    {},
    hint("Compare the days before and after a repair or a retuning. Days are in UTC."),
    days,
  );
  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "row" },
      card("Controller", { class: "broad" }, controller),
      card("Valve", {}, valve),
      card("Indices", { class: "double" }, indices),
    ),
    byDay,
  );

  function show({ performance: found, spec }) {
    element.hidden = !headlineOf(found) || !found.hours;
    byDay.hidden = found.days.length < 2 || inSamples(spec.labels);
    refill(controller, describeController(found.controller, spec));
    refill(valve, describeValve(found.valve, spec));
    refill(indices, listIndices(found, spec));
    refill(days, listDays(found.days, spec.labels));
  }
  return { element, show };
}

function describeController(found, { labels, inputs: [input] }) {
  if (!found) {
    return absent(
      "The data do not show its settings. ",
      "That takes the setpoint, and a controller that moves in automatic.",
    );
  }
  const hasDerivative = found.td?.value > 0;
  const sentences = [
    `${found.action === "direct" ? "Direct" : "Reverse"} action, in the ideal form and raw units.`,
    !found.ti && "No integral action shows.",
    !hasDerivative &&
      (found.td
        ? "No derivative action shows."
        : "The data cannot tell if it has derivative action."),
    found.setpoint_weight?.high < 1 &&
      `Its setpoint weight is ${number(found.setpoint_weight.value, 2)}.`,
    `It explains ${percent(found.fit)} of the moves of ${tagOf(labels, input)}.`,
    found.since != null && `Retuned at ${moment(found.since, labels)}.`,
  ];
  return [
    h(
      "dl",
      { class: "figures" },
      estimate("Kc", found.kc, ratioUnit(labels, input, "y")),
      timeEstimate("Ti", found.ti, labels),
      hasDerivative && timeEstimate("Td", found.td, labels),
    ),
    hint(sentences.filter(Boolean).join(" ")),
  ];
}

function describeValve(found, { labels, inputs: [input] }) {
  if (!found) {
    return absent(
      "The data do not show any stiction or backlash. That is no proof of a sound valve.",
    );
  }
  const unit = unitOf(labels, input);
  return [
    h(
      "dl",
      { class: "figures" },
      estimate("Stiction", found.stiction, unit),
      estimate("Slip jump", found.slip_jump, unit),
    ),
    hint(
      "Stiction is how far the output must turn back before the valve follows. ",
      "With no jump, it is plain backlash.",
    ),
  ];
}

function listIndices(found, { labels, inputs: [input] }) {
  const [u, y, cycle] = [unitOf(labels, input), unitOf(labels, "y"), found.oscillation];
  // A record with no times counts a sample as a second, so its hour is 3,600 samples.
  const hourly = inSamples(labels) ? "/3,600 samples" : "/h";
  return [
    h(
      "dl",
      { class: "figures compact" },
      figure("RMS error", number(found.rms_error), y),
      figure("Mean |error|", number(found.mean_absolute_error), y),
      figure("Mean error", number(found.mean_error, 2), y),
      figure("In manual", share(found.manual_share)),
      figure("At a limit", share(found.saturated_share)),
      figure("Travel", number(found.travel_per_hour), `${u}${hourly}`),
      figure("Reversals", number(found.reversals_per_hour), hourly),
      figure("Harris index", number(found.harris_index, 2)),
      // To two digits, as the verdict gives it.
      cycle && figure("Cycle", `±${Number(cycle.amplitude.toPrecision(2))}`, y),
      cycle && figure("Period", duration(cycle.period, labels)),
    ),
    found.harris_index != null &&
      hint("A Harris index of 1 is the least variance that the dead time allows."),
  ];
}

function listDays(days, labels) {
  const largest = Math.max(...days.map((day) => day.rms_error ?? 0));
  const error = ({ rms_error: value }) =>
    value != null && [meter((100 * value) / largest || 0), number(value)];
  const columns = [
    ["Day", (day) => day.day],
    ["Verdict", (day) => verdictTag(day.verdict)],
    ["RMS error", error],
    ["In manual", (day) => share(day.manual_share)],
    ["At a limit", (day) => share(day.saturated_share)],
    ["Travel /h", (day) => number(day.travel_per_hour)],
    ["Reversals /h", (day) => number(day.reversals_per_hour)],
    ["Harris", (day) => number(day.harris_index, 2)],
    ["Period", (day) => duration(day.period, labels)],
    ["Stiction", (day) => number(day.stiction)],
    ["Kc", (day) => number(day.kc)],
    ["Ti", (day) => duration(day.ti, labels)],
    ["Hours", (day) => number(day.hours, 2)],
  ].filter(([, cell]) => days.some(cell));
  const rows = days.toReversed().map((day) => columns.map(([, cell]) => cell(day)));
  return table(
    columns.map(([title]) => title),
    rows,
  );
}
