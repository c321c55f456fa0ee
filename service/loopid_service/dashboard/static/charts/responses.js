// The charts of what a model would do. Each function gives the traces and the layout of one.
import { isSound } from "../text/grades.js";
import { tagWithUnit } from "../text/signals.js";
import { timeUnit } from "../text/times.js";
import { axis, banded, colour, line, robustRange } from "./plotly.js";

// Of one input: its model's response, and perhaps the baseline's and that with no form assumed.
export function stepResponse({ step, baseline, empirical }, grade, labels) {
  const [size, unit] = timeUnit(step.t.at(-1), labels);
  const x = (response) => response.t.map((t) => t / size);
  const broadGrey = { color: colour("soft", 0.4), width: 6 };
  const traces = [
    empirical &&
      line(
        "from the data, with no form assumed",
        x(empirical),
        empirical.y.value,
        "soft",
        broadGrey,
      ),
    ...(baseline ? banded("baseline", x(baseline), baseline.y, "soft", { dash: "dash" }) : []),
    ...(isSound(grade)
      ? banded(baseline ? "model now" : "model", x(step), step.y, "accent")
      : [line(`a guess: ${grade}`, x(step), step.y.value, "soft", { dash: "dot" })]),
  ];
  const range = robustRange(
    step.y.value,
    baseline?.y.value,
    isSound(grade) ? empirical?.y.value : [],
  );
  const yaxis = axis(`change in ${tagWithUnit(labels, "y")}`, range);
  // Another model may have another scale, on which an old zoom would show nothing.
  return [
    traces,
    { xaxis: axis(`time (${unit})`), yaxis, showlegend: true, uirevision: step.t.at(-1) },
  ];
}

// `key` is the response's field in a tuning report.
export function closedLoop({ proposed, present }, key, labels) {
  const [size, unit] = timeUnit(proposed.t.at(-1), labels);
  const curve = (name, settings, ...look) =>
    settings &&
    line(
      name,
      settings.t.map((t) => t / size),
      settings[key],
      ...look,
    );
  const traces = [
    curve("present", present, "soft", { dash: "dash" }),
    curve("proposed", proposed, "accent"),
  ];
  // Unstable present settings would otherwise dwarf the proposal.
  const range = present?.stable === false ? robustRange(proposed[key].map((y) => 2 * y)) : {};
  const yaxis = axis(`change in ${tagWithUnit(labels, "y")}`, range);
  return [
    traces,
    { xaxis: axis(`time (${unit})`), yaxis, showlegend: true, uirevision: proposed.t.at(-1) },
  ];
}
