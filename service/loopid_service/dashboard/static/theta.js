// θ over time with its band, one parameter at a time.
import { axis, chart, colour, draw, line } from "./charts.js";
import { fill, h, refill } from "./dom.js";
import { figure, number, roughDuration } from "./format.js";
import { clock } from "./plots.js";

// The band's half-width, in standard errors.
const BAND = 2;
// A band this many times as wide as the median one does not set the axis.
const VAST = 4;
// The share of the axis that is left free at each end.
const MARGIN = 0.1;

// Returns the element, and a function that shows evidence in it. With `isDrawn` false, the chart waits.
export function thetaView() {
  const select = h("select", { "aria-label": "Parameter", onchange: () => show(latest, true) });
  const [picker, figures] = [h("label", {}, "Parameter", select), h("dl", { class: "figures", id: "estimate" })];
  const plot = chart("θ over time");
  const note = h("p", { class: "soft small" });
  const element = h("div", { class: "wide" }, h("h3", {}, "θ over time"), note, h("div", { class: "bar estimate" }, picker, figures), plot);
  let latest;

  async function show(evidence, isDrawn) {
    const { model, parameters, spec: { labels } } = (latest = evidence);
    // An open list would close if it were built again.
    if (JSON.stringify([...select.options].map(({ value }) => value)) !== JSON.stringify(model.names)) {
      const chosen = select.value;
      fill(select, model.names.map((name) => h("option", { value: name, selected: name === chosen }, name)));
    }
    element.hidden = !model.names.length;
    picker.hidden = model.names.length < 2;
    const [name, index] = [select.value, select.selectedIndex];
    refill(figures, present(name, model.theta[index], model.std[index]),
      figure("Memory", roughDuration(model.memory, labels), "", "how far back θ remembers"));
    plot.hidden = !parameters?.recursive.some(({ theta }) => theta[name] != null);
    refill(note, `The band is ± ${BAND} standard errors.`,
      !plot.hidden && restructured(parameters.recursive).length > 0 && " At a dotted line the structure changed, and with it the meaning of θ.");
    if (isDrawn && !plot.hidden) await overTime(plot, parameters.recursive, name, labels);
  }
  return [element, show];
}

// With as many digits as it takes to see the band's two.
function present(name, value, std) {
  if (value == null || std == null) return name && figure(name, "not known yet");
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(BAND * std)) + 2;
  return figure(name, number(value, Math.min(Math.max(digits || 0, 2), 7)), `± ${number(BAND * std, 2)}`, "now");
}

function overTime(element, history, name, labels) {
  const [when, xaxis] = clock(history.at(-1).t, labels);
  const points = history.map(({ t, theta, std }) => ({ x: when(t), value: theta[name] ?? null, half: std[name] == null ? null : BAND * std[name] }));
  const [minallowed, maxallowed] = usualRange(points.filter(({ value }) => value != null));
  const bands = runs(points).map((run) => ({
    x: [...run, ...run.toReversed()].map(({ x }) => x),
    y: [...run.map(({ value, half }) => value - half), ...run.toReversed().map(({ value, half }) => value + half)],
    mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: colour("accent", 0.25), hoverinfo: "skip",
  }));
  const text = points.map(({ half }) => (half == null ? "" : ` ± ${number(half, 2)}`));
  const curve = line(name, points.map(({ x }) => x), points.map(({ value }) => value), "accent", { width: 1.2 },
    { mode: "lines+markers", marker: { size: 3 }, text, hovertemplate: "%{y:.5~g}%{text}<extra></extra>" });
  const shapes = restructured(history).map(({ t }) =>
    ({ type: "line", x0: when(t), x1: when(t), yref: "paper", y0: 0, y1: 1, line: { color: colour("soft"), width: 1, dash: "dot" } }));
  // Unlike a fixed range, these limits let a zoom survive the next sample. It ends with the parameter.
  const yaxis = axis("", { autorangeoptions: { minallowed, maxallowed }, uirevision: name });
  return draw(element, [...bands, curve], { xaxis, yaxis, shapes, showlegend: false });
}

// The points whose structure is not that of the point before.
const restructured = (history) => history.filter(({ model }, i) => i > 0 && JSON.stringify(model) !== JSON.stringify(history[i - 1].model));

// The runs of neighbouring points that have a band. A structure without this parameter ends one.
function runs(points) {
  const found = [[]];
  for (const point of points) point.value == null || point.half == null ? found.push([]) : found.at(-1).push(point);
  return found.filter((run) => run.length > 1);
}

// Holds the ordinary bands, and every value from the first of those on. Earlier guesses may run off it.
function usualRange(points) {
  const halves = points.map(({ half }) => half).filter((half) => half != null).sort((a, b) => a - b);
  const widest = VAST * (halves[halves.length >> 1] ?? 0);
  const isOrdinary = ({ half }) => (half ?? 0) <= widest;
  const ends = points.slice(points.findIndex(isOrdinary))
    .flatMap((point) => (isOrdinary(point) ? [point.value - point.half, point.value + point.half] : [point.value]));
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const margin = Math.max(MARGIN * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}
