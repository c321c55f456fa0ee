// The charts of a loop's samples. Each function gives the traces and the layout of one.
import { tagOf, tagWithUnit, unitOf } from "../text/signals.js";
import { spaced } from "../text/verdicts.js";
import { axis, clock, colour, dottedMark, line } from "./plotly.js";

// More inputs than this would leave a chart no room beside their names.
const MOST_NAMED = 8;
// More cycles than this overlap until no shape is left.
const CYCLES = 8;
// The tone and the opacity of each kind of episode.
const EPISODES = {
  regulating: ["good", 0.3],
  test: ["accent", 0.9],
  manual: ["manual", 1],
  limited: ["second", 1],
  sensor: ["bad", 1],
  down: ["soft", 1],
  gap: ["line", 1],
};
const INPUT_TONES = ["good", "third", "warn", "soft"];

// The timeline, as a band over the times `t` on the third axis, with its marks.
function band(timeline, t, when) {
  const [first, last] = [t[0], t.at(-1)];
  const episodes = (timeline?.episodes ?? []).filter(
    ({ start, end }) => end > first && start < last,
  );
  const traces = Object.entries(EPISODES).map(([kind, tone]) => {
    const x = episodes
      .filter((episode) => episode.kind === kind)
      .flatMap(({ start, end }) => [when(Math.max(start, first)), when(Math.min(end, last)), null]);
    const look = { mode: "lines", line: { color: colour(...tone), width: 12 }, hoverinfo: "name" };
    return x.length > 0 && { name: kind, x, y: x.map(() => 0), yaxis: "y3", ...look };
  });
  const marks = (timeline?.marks ?? []).filter((mark) => mark.t >= first && mark.t <= last);
  const flags = [...new Set(marks.map(({ code }) => code))].map((code, index) => {
    const x = marks.filter((mark) => mark.code === code).map((mark) => when(mark.t));
    const marker = { color: colour("ink"), size: 10, symbol: index ? "diamond" : "triangle-down" };
    return {
      name: spaced(code),
      x,
      y: x.map(() => 0),
      yaxis: "y3",
      mode: "markers",
      marker,
      hoverinfo: "name+x",
    };
  });
  return [[...traces, ...flags], marks.map((mark) => dottedMark(when(mark.t)))];
}

// The measurement over the inputs, under the timeline. `extra` adds traces and shapes.
function overTime(samples, inputs, { timeline, spec: { labels } }, extra = () => [[], []]) {
  const [when, xaxis] = clock(samples.t.at(-1), labels);
  const x = samples.t.map(when);
  const [bandTraces, marks] = band(timeline, samples.t, when);
  const [more, shapes] = extra(x, when);
  const input = (name, index) => {
    const [tone, dash] = [INPUT_TONES[index % 4], index < 4 ? "solid" : "dot"];
    const where = { yaxis: "y2", showlegend: inputs.length <= MOST_NAMED };
    return line(tagWithUnit(labels, name), x, samples.u[name], tone, { width: 1, dash }, where);
  };
  const traces = [
    line(tagWithUnit(labels, "y"), x, samples.y, "accent", { width: 1.2 }),
    samples.sp.some((value) => value != null) &&
      line("setpoint", x, samples.sp, "soft", { width: 1, dash: "dot" }),
    ...more,
    ...inputs.map(input),
    ...bandTraces,
  ];
  const inputTitle = inputs.length > 1 ? "inputs" : unitOf(labels, inputs[0]) || "u";
  const layout = {
    shapes: [...shapes, ...marks],
    showlegend: true,
    xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis(unitOf(labels, "y") || "y", { domain: [0.36, 0.92] }),
    yaxis2: axis(inputTitle, { domain: [0, 0.3] }),
    yaxis3: { domain: [0.94, 1], range: [-1, 1], visible: false, fixedrange: true },
  };
  return [traces, layout];
}

export const trend = (evidence) =>
  overTime(evidence.signals, evidence.spec.inputs.slice(0, 1), evidence);

// y against u. In a loop that oscillates, over its latest cycles.
export function cycle({ signals, performance: { oscillation }, spec: { labels, inputs } }) {
  const since = oscillation ? signals.t.at(-1) - CYCLES * oscillation.period : -Infinity;
  const first = signals.t.findIndex((t) => t >= since);
  const [u, y] = [signals.u[inputs[0]] ?? [], signals.y].map((values) => values.slice(first));
  const path = line(
    tagOf(labels, "y"),
    u,
    y,
    "accent",
    { width: 1 },
    { opacity: oscillation ? 0.9 : 0.6 },
  );
  const [xaxis, yaxis] = [inputs[0], "y"].map((name) => axis(tagWithUnit(labels, name)));
  return [[path], { xaxis, yaxis, showlegend: false, hovermode: "closest" }];
}

// The samples beside the model's simulation, with what was fitted and what was left out.
export function measurement(evidence, dragmode) {
  const { simulation, process, selection } = evidence;
  const [traces, layout] = overTime(simulation, Object.keys(simulation.u), evidence, (x, when) => {
    // A shade that reached past the samples would stretch the axis.
    const within = (t) => when(Math.min(Math.max(t, simulation.t[0]), simulation.t.at(-1)));
    const shade = (start, end, fillcolor, layer) => ({
      type: "rect",
      x0: within(start),
      x1: within(end),
      yref: "paper",
      y0: 0,
      y1: 0.93,
      layer,
      fillcolor,
      line: { width: 0 },
    });
    const leftOut = [
      [-Infinity, selection.start ?? -Infinity],
      [selection.end ?? Infinity, Infinity],
      ...selection.exclude,
    ];
    const name = process.usable ? "model" : "model (not usable)";
    return [
      [process.kind && line(name, x, simulation.simulated, "second", { width: 1.5 })],
      [
        ...process.stretches.map(({ start, end }) =>
          shade(start, end, colour("accent", 0.08), "below"),
        ),
        ...leftOut
          .filter(([start, end]) => start < end)
          .map((range) => shade(...range, colour("line", 0.7), "above")),
      ],
    ];
  });
  return [traces, { ...layout, dragmode, selectdirection: "h" }];
}
