// The charts of a loop. Each takes its element and the evidence.
import { axis, banded, colour, draw, line, plain } from "./charts.js";
import { gradeOf, inSamples, isDate, localTime, signal, timeUnit } from "./format.js";

export function clock(latest, labels) {
  return isDate(latest) ? [localTime, axis("", { type: "date" })] : [(t) => t, axis(`time (${timeUnit(0, labels)[1]})`)];
}

// More names than this would leave a chart no room.
const LEGEND = 12;

const inUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

export function trend(element, { signals, spec: { labels, inputs: [input] } }) {
  const [when, xaxis] = clock(signals.t.at(-1), labels);
  const x = signals.t.map(when);
  const traces = [
    line("measurement", x, signals.y, "accent", { width: 1.2 }),
    signals.sp.some((value) => value != null) && line("setpoint", x, signals.sp, "soft", { width: 1, dash: "dot" }),
    line("controller output", x, signals.u[input], "good", { width: 1 }, { yaxis: "y2" }),
  ];
  return draw(element, traces.filter(Boolean), {
    xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis(inUnit("y", labels.units.y), { domain: [0.44, 1] }), yaxis2: axis(inUnit("u", labels.units[input]), { domain: [0, 0.38] }),
    showlegend: false,
  });
}

// More cycles than this overlap until no shape is left.
const CYCLES = 8;

// y against u. In a loop that oscillates, over its latest cycles.
export function cycle(element, { signals, performance: { oscillation }, spec: { labels, inputs: [input] } }) {
  const first = oscillation ? signals.t.findIndex((t) => t >= signals.t.at(-1) - CYCLES * oscillation.period) : 0;
  const path = line("", (signals.u[input] ?? []).slice(first), signals.y.slice(first), "accent", { width: 1 }, { opacity: oscillation ? 0.9 : 0.6 });
  return draw(element, [path], {
    xaxis: axis(signal(labels, input, "u")), yaxis: axis(signal(labels, "y", "y")), showlegend: false, hovermode: "closest",
  });
}

export function measurement(element, { simulation, process, spec, selection, dragmode = "zoom" }) {
  const [when, xaxis] = clock(simulation.t.at(-1), spec.labels);
  const x = simulation.t.map(when);
  const inputs = Object.entries(simulation.u).map(([name, u], index) =>
    line(signal(spec.labels, name, `input ${name}`), x, u, "good", { width: 1, dash: index ? "dot" : "solid" }, { yaxis: "y2" }));
  const traces = [line("measurement", x, simulation.y, "accent", { width: 1.2 })];
  if (simulation.sp.some((value) => value != null))
    traces.push(line("setpoint", x, simulation.sp, "soft", { width: 1, dash: "dot" }));
  if (process.kind) traces.push(line(process.usable ? "model" : "model (not usable)", x, simulation.simulated, "second", { width: 1.5 }));
  // A band that reached past the samples would stretch the axis.
  const within = (t) => when(Math.min(Math.max(t, simulation.t[0]), simulation.t.at(-1)));
  const band = (start, end, fillcolor, layer) =>
    ({ type: "rect", x0: within(start), x1: within(end), yref: "paper", y0: 0, y1: 1, layer, fillcolor, line: { width: 0 } });
  const leftOut = selection ? [[-Infinity, selection.start ?? -Infinity], [selection.end ?? Infinity, Infinity], ...selection.exclude] : [];
  const shapes = !x.length ? [] : [
    ...process.stretches.map(({ start, end }) => band(start, end, colour("accent", 0.08), "below")),
    ...leftOut.filter(([start, end]) => start < end).map((range) => band(...range, colour("line", 0.7), "above")),
  ];
  return draw(element, [...traces, ...inputs], {
    shapes, dragmode, selectdirection: "h", showlegend: inputs.length <= LEGEND, xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis(signal(spec.labels, "y", "output"), { domain: [0.34, 1] }),
    yaxis2: axis("input", { domain: [0, 0.28] }),
  });
}

export function stepResponse(element, { step, baselineStep, empirical, process, spec }) {
  const [size, unit] = timeUnit(step?.t.at(-1) ?? 0, spec.labels);
  const curve = (name, response, ...look) =>
    response ? banded(name, response.t.map((t) => t / size), response.y, ...look) : [];
  const now = process.usable ? curve(baselineStep ? "model now" : "model", step, "accent") : curve("a guess: not usable", step, "soft", { dash: "dot" }).slice(-1);
  const seen = curve("from the data, with no form assumed", empirical, "soft").slice(-1);
  for (const trace of seen) trace.line = { color: colour("soft", 0.4), width: 6 };
  const traces = [...seen, ...curve("baseline", baselineStep, "soft", { dash: "dash" }), ...now];
  const yaxis = axis(`change in ${signal(spec.labels, "y", "output")}`, robustRange(step?.y.value, baselineStep?.y.value, process.usable ? empirical?.y.value : []));
  return draw(element, traces, { xaxis: axis(`time (${unit})`), yaxis, showlegend: true });
}

// Fits the curves themselves, so that one wild interval does not flatten them.
function robustRange(...curves) {
  const values = [0, ...curves.flat().filter((value) => value != null)];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return high > low ? { range: [low - 0.2 * (high - low), high + 0.2 * (high - low)] } : {};
}

export function parameters(element, { parameters: { recursive, process: refits }, process, model, spec }) {
  const [when, xaxis] = clock(model.as_of, spec.labels);
  const x = refits.map((point) => when(point.t));
  const part = (name) => refits.map((point) => (name === "value" || point.usable ? point.gain[name] : point.gain.value));
  const traces = banded("gain", x, { value: part("value"), low: part("low"), high: part("high") }, "accent");
  Object.assign(traces[2], { mode: "lines+markers", marker: { size: 5, symbol: refits.map((p) => ["x", "circle-open", "circle"][gradeOf(p)]) } });
  const first = (gain) => (gain && typeof gain === "object" ? Object.values(gain)[0] : gain);
  const gains = process.kind?.startsWith("ipdt") ? [] : recursive.map((point) => first(point.dc_gain));
  if (gains.length) traces.push(line("recursive gain", recursive.map((p) => when(p.t)), gains, "soft", { width: 1 }));
  for (const [name, key, tone, dash] of [["lag", "lag", "second", "solid"], ["dead time", "dead_time", "good", "dash"]])
    traces.push(line(name, x, refits.map((p) => p[key]), tone, { dash }, { yaxis: "y2", mode: "lines+markers", marker: { size: 5 } }));
  const trusted = refits.filter((point) => point.trusted);
  const usual = trusted.length ? trusted : refits;
  return draw(element, traces, {
    xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis("gain", { domain: [0.5, 1], ...robustRange(usual.map((p) => p.gain.value), gains.slice(-1)) }),
    yaxis2: axis(inSamples(spec.labels) ? "samples" : "seconds", { domain: [0, 0.42], ...robustRange(usual.flatMap((p) => [p.lag, p.dead_time])) }),
  });
}

export function residuals(element, { residuals: found }) {
  const bars = (name, y, tone, more) => ({ type: "bar", name: plain(name), x: found.lags, y, marker: { color: colour(tone) }, ...more });
  const autocorrelation = found.autocorrelation.map((value, index) => (found.lags[index] > 0 ? value : null));
  const inputs = Object.entries(found.input_correlation).map(([name, y]) => bars(`with input ${name}`, y, "good", { yaxis: "y2" }));
  const bound = (size, yref) => ({
    type: "rect", xref: "paper", x0: 0, x1: 1, yref, y0: -size, y1: size, layer: "below",
    fillcolor: colour("soft", 0.18), line: { width: 0 },
  });
  return draw(element, [bars("with themselves", autocorrelation, "accent"), ...inputs], {
    shapes: found.bound ? [bound(found.bound, "y"), bound(Math.max(...Object.values(found.input_bound)), "y2")] : [],
    xaxis: axis("lag (samples)", { anchor: "y2" }), showlegend: inputs.length <= LEGEND,
    yaxis: axis("", { domain: [0.55, 1] }), yaxis2: axis("", { domain: [0, 0.45] }),
  });
}

export function correlation(element, { covariance: { names, p } }) {
  const z = p.map((row, i) => row.map((value, k) => value / Math.sqrt(p[i][i] * p[k][k])));
  const labels = names.map(plain);
  const colorscale = [[0, colour("second", 0.6)], [0.5, colour("card")], [1, colour("accent", 0.6)]];
  const cells = { texttemplate: names.length <= 8 ? "%{z:.2f}" : "", textfont: { color: colour("ink") } };
  const heat = { type: "heatmap", x: labels, y: labels, z, zmin: -1, zmax: 1, colorscale, showscale: names.length > 8, xgap: 2, ygap: 2 };
  return draw(element, [{ ...heat, ...cells, hovertemplate: "%{x}, %{y}: %{z:.3f}<extra></extra>" }], {
    xaxis: axis("", { showgrid: false }), yaxis: axis("", { autorange: "reversed", showgrid: false }), hovermode: "closest",
  });
}

export function closedLoop(element, tuning, key, title) {
  const [size, unit] = timeUnit(tuning.proposed.t.at(-1));
  const curve = (name, ...look) => tuning[name] && line(name, tuning[name].t.map((t) => t / size), tuning[name][key], ...look);
  const traces = [curve("present", "soft", { dash: "dash" }), curve("proposed", "accent")].filter(Boolean);
  // Unstable present settings would otherwise dwarf the proposal.
  const range = tuning.present?.stable === false ? robustRange(tuning.proposed[key].map((y) => 2 * y)) : {};
  return draw(element, traces, { xaxis: axis(`time (${unit})`), yaxis: axis(title, range) });
}
