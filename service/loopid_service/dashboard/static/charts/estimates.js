// The charts of how the estimates have moved, and of the recursive model's errors.
// Each function gives the traces and the layout of one.
import { gradeOf } from "../text/grades.js";
import { number } from "../text/numbers.js";
import { integrates, tagOf } from "../text/signals.js";
import { inSamples } from "../text/times.js";
import { axis, banded, clock, colour, dottedMark, line, plain, robustRange } from "./plotly.js";

// The half-width of θ's band, in standard errors.
export const BAND = 2;
// A band this many times as wide as the median one does not set the axis.
const VAST = 4;
// The share of the axis that is left free at each end.
const MARGIN = 0.1;
// More names than this would leave a chart no room.
const MOST_NAMED = 8;
const SYMBOLS = { trusted: "circle", usable: "circle-open", "not usable": "x" };

export function refits({ parameters, process, model, spec: { labels, inputs } }) {
  const [when, xaxis] = clock(model.as_of, labels);
  const points = parameters.process;
  const x = points.map(({ t }) => when(t));
  const dots = {
    mode: "lines+markers",
    marker: { size: 6, symbol: points.map((point) => SYMBOLS[gradeOf(point)]) },
    text: points.map(gradeOf),
  };
  const part = (name) => points.map(({ usable, gain }) => (usable ? gain[name] : gain.value));
  const [low, high, gain] = banded(
    "gain",
    x,
    { value: part("value"), low: part("low"), high: part("high") },
    "accent",
  );
  const recursive = integrates(process.kind) ? [] : parameters.recursive;
  const gains = recursive.map(({ dc_gain: found }) =>
    inputs.length > 1 ? found?.[inputs[0]] : found,
  );
  const times = (name, key, tone, dash) =>
    line(
      name,
      x,
      points.map((point) => point[key]),
      tone,
      { dash },
      { yaxis: "y2", ...dots },
    );
  const traces = [
    low,
    high,
    { ...gain, ...dots },
    gains.length > 0 &&
      line(
        "recursive gain",
        recursive.map(({ t }) => when(t)),
        gains,
        "soft",
        { width: 1 },
      ),
    times("lag", "lag", "second", "solid"),
    times("dead time", "dead_time", "good", "dash"),
  ];
  const usual = points.some(({ trusted }) => trusted)
    ? points.filter(({ trusted }) => trusted)
    : points;
  const gainRange = robustRange(
    usual.map((point) => point.gain.value),
    gains.slice(-1),
  );
  const timeRange = robustRange(usual.flatMap((point) => [point.lag, point.dead_time]));
  const layout = {
    xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis("gain", { domain: [0.5, 1], ...gainRange }),
    yaxis2: axis(inSamples(labels) ? "samples" : "seconds", { domain: [0, 0.42], ...timeRange }),
  };
  return [traces, layout];
}

// The points of θ's past whose structure is not that of the point before.
export const restructured = (history) =>
  history.filter(
    ({ model }, i) => i > 0 && JSON.stringify(model) !== JSON.stringify(history[i - 1].model),
  );

// One parameter through the loop's life, with its band.
export function theta(history, name, labels) {
  const [when, xaxis] = clock(history.at(-1).t, labels);
  const points = history.map(({ t, theta, std }) => ({
    x: when(t),
    value: theta[name] ?? null,
    half: std[name] == null ? null : BAND * std[name],
  }));
  const bands = runs(points).map((run) => ({
    x: [...run, ...run.toReversed()].map(({ x }) => x),
    y: [
      ...run.map(({ value, half }) => value - half),
      ...run.toReversed().map(({ value, half }) => value + half),
    ],
    mode: "lines",
    line: { width: 0 },
    fill: "toself",
    fillcolor: colour("accent", 0.25),
    hoverinfo: "skip",
  }));
  const curve = line(
    name,
    points.map(({ x }) => x),
    points.map(({ value }) => value),
    "accent",
    { width: 1.2 },
    {
      mode: "lines+markers",
      marker: { size: 3 },
      text: points.map(({ half }) => (half == null ? "" : ` ± ${number(half, 2)}`)),
      hovertemplate: "%{y:.5~g}%{text}<extra></extra>",
    },
  );
  // Unlike a fixed range, these limits let a zoom survive the next sample.
  const [minallowed, maxallowed] = usualRange(points.filter(({ value }) => value != null));
  const yaxis = axis("", { autorangeoptions: { minallowed, maxallowed }, uirevision: name });
  const shapes = restructured(history).map(({ t }) => dottedMark(when(t)));
  return [[...bands, curve], { xaxis, yaxis, shapes, showlegend: false }];
}

// The runs of neighbouring points that have a band. A structure without this parameter ends one.
function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point.value == null || point.half == null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((run) => run.length > 1);
}

// Holds the ordinary bands, and every value from the first of those on. Earlier guesses run off it.
function usualRange(points) {
  const halves = points
    .map(({ half }) => half)
    .filter((half) => half != null)
    .sort((a, b) => a - b);
  const widest = VAST * (halves[halves.length >> 1] ?? 0);
  const isOrdinary = ({ half }) => (half ?? 0) <= widest;
  const ends = points
    .slice(points.findIndex(isOrdinary))
    .flatMap((point) =>
      isOrdinary(point) ? [point.value - point.half, point.value + point.half] : [point.value],
    );
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const margin = Math.max(MARGIN * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

export function residuals({ residuals: found, spec: { labels } }) {
  const bars = (name, y, tone, more) => ({
    type: "bar",
    name: plain(name),
    x: found.lags,
    y,
    marker: { color: colour(tone) },
    ...more,
  });
  const own = found.autocorrelation.map((value, index) => (found.lags[index] > 0 ? value : null));
  const inputs = Object.entries(found.input_correlation).map(([name, y]) =>
    bars(`with ${tagOf(labels, name)}`, y, "good", { yaxis: "y2" }),
  );
  const bound = (size, yref) => ({
    type: "rect",
    xref: "paper",
    x0: 0,
    x1: 1,
    yref,
    y0: -size,
    y1: size,
    layer: "below",
    fillcolor: colour("soft", 0.18),
    line: { width: 0 },
  });
  const inputBound = Math.max(0, ...Object.values(found.input_bound));
  const layout = {
    shapes: found.bound ? [bound(found.bound, "y"), bound(inputBound, "y2")] : [],
    showlegend: inputs.length <= MOST_NAMED,
    xaxis: axis("lag (samples)", { anchor: "y2" }),
    yaxis: axis("", { domain: [0.55, 1] }),
    yaxis2: axis("", { domain: [0, 0.45] }),
  };
  return [[bars("with themselves", own, "accent"), ...inputs], layout];
}

export function correlation({ covariance: { names, p } }) {
  const isSmall = names.length <= MOST_NAMED;
  const heat = {
    type: "heatmap",
    x: names.map(plain),
    y: names.map(plain),
    z: p.map((row, i) => row.map((value, k) => value / Math.sqrt(p[i][i] * p[k][k]))),
    zmin: -1,
    zmax: 1,
    xgap: 2,
    ygap: 2,
    colorscale: [
      [0, colour("second", 0.6)],
      [0.5, colour("card")],
      [1, colour("accent", 0.6)],
    ],
    showscale: !isSmall,
    texttemplate: isSmall ? "%{z:.2f}" : "",
    textfont: { color: colour("ink") },
    hovertemplate: "%{x}, %{y}: %{z:.3f}<extra></extra>",
  };
  const bare = { showgrid: false, type: "category" };
  return [
    [heat],
    {
      xaxis: axis("", bare),
      yaxis: axis("", { ...bare, autorange: "reversed" }),
      hovermode: "closest",
    },
  ];
}
