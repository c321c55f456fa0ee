// plotly.js in the page's colours, and at the size of the screen or of the paper.
import { h } from "../page/dom.js";
import { isDate, shownZone, timeUnit, wallClock } from "../text/times.js";

// A longer title would run off its axis.
const LONGEST_TITLE = 40;

// By chart: the function that gives its traces and layout, and what it was last drawn from.
const charts = new Map();
const resizing = new ResizeObserver((changes) => changes.forEach(({ target }) => inTurn(target)));
let [loading, dragged, palette] = [null, null, new Map()];

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve();
    const onerror = () => {
      loading = null;
      reject(Object.assign(new Error("The charts could not be loaded."), { mayPass: true }));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}

// Loading takes most of a second, so a screen that has charts, or leads to some, begins early.
// A failure is reported by the first chart that is drawn.
export const prepareCharts = () => plotly().catch(() => null);

export const chart = (description, size = "") =>
  h("div", { class: `chart ${size}`, role: "img", "aria-label": description });

// `build` returns [traces, layout]. It is called again for a new size or theme.
export async function draw(element, build) {
  if (!element.isConnected) return;
  if (!charts.has(element)) resizing.observe(element);
  charts.set(element, { ...charts.get(element), build });
  await inTurn(element, true);
}

// Each chart is drawn in a task of its own, so that the text shows first and the page stays alive.
async function inTurn(element, mustLoad = false) {
  if (!(mustLoad || window.Plotly)) return;
  await new Promise((resolve) => setTimeout(resolve));
  await plotly();
  await new Promise((resolve) => setTimeout(resolve));
  await render(element);
}

function render(element) {
  const kept = charts.get(element);
  if (!kept || !window.Plotly || element === dragged || !element.checkVisibility()) return null;
  const [traces, own] = kept.build();
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { t: 8, r: 12, b: 8, l: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "system-ui, sans-serif", color: colour("soft"), size: 12 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x",
    uirevision: true, // A zoom survives live updates.
    ...own,
  };
  const source = JSON.stringify([traces, layout]);
  if (source === kept.source) return null;
  kept.source = source;
  return window.Plotly.react(element, traces.filter(Boolean), layout, { displayModeBar: false });
}

// At once, as printing waits for nothing.
export function redrawAll() {
  palette = new Map();
  for (const element of charts.keys()) render(element);
}

// Frees the charts that have left the page.
export function releaseCharts() {
  for (const element of charts.keys()) {
    if (element.isConnected) continue;
    charts.delete(element);
    resizing.unobserve(element);
    window.Plotly?.purge(element);
  }
}

// A redraw would spoil a drag, so it waits for the end of that.
addEventListener("pointerdown", ({ target }) => (dragged = target.closest?.(".chart")), true);
for (const end of ["pointerup", "pointercancel"]) {
  addEventListener(
    end,
    () => {
      if (dragged) inTurn(dragged);
      dragged = null;
    },
    true,
  );
}

function layOutForPaper(isPaper) {
  document.documentElement.classList.toggle("paper", isPaper);
  redrawAll();
}
addEventListener("beforeprint", () => layOutForPaper(true));
addEventListener("afterprint", () => layOutForPaper(false));
matchMedia("print").addEventListener("change", ({ matches }) => layOutForPaper(matches));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redrawAll);

// One of the style sheet's colours, by its name there.
export function colour(name, opacity = 1) {
  if (!palette.has(name)) {
    const probe = document.body.appendChild(h("span", { style: `color: var(--${name})` }));
    palette.set(
      name,
      getComputedStyle(probe)
        .color.match(/[\d.]+/g)
        .slice(0, 3),
    );
    probe.remove();
  }
  return `rgba(${palette.get(name)}, ${opacity})`;
}

// plotly reads a little HTML in its labels. The ends of a long tag say the most.
export function plain(text) {
  const half = LONGEST_TITLE / 2;
  const short = text.length > LONGEST_TITLE ? `${text.slice(0, half)}…${text.slice(-half)}` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export const line = (name, x, y, tone, style = {}, more = {}) => ({
  name: plain(name),
  x,
  y,
  mode: "lines",
  line: { color: colour(tone), width: 2, ...style },
  ...more,
});

export function banded(name, x, band, tone, style = {}) {
  const edge = { x, mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
  const shade = { fill: "tonexty", fillcolor: colour(tone, 0.18) };
  return [
    { ...edge, y: band.low },
    { ...edge, y: band.high, ...shade },
    line(name, x, band.value, tone, style),
  ];
}

export const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 6, font: { size: 12 } },
  automargin: true,
  gridcolor: colour("line", 0.6),
  zerolinecolor: colour("line"),
  exponentformat: "power",
  ...more,
});

// For samples up to the time `latest`: a function that places a time, and the axis.
export function clock(latest, labels) {
  if (isDate(latest)) return [wallClock, axis(`time (${shownZone()})`, { type: "date" })];
  return [(t) => t, axis(`time (${timeUnit(0, labels)[1]})`, { type: "linear" })];
}

export const dottedMark = (x) => ({
  type: "line",
  x0: x,
  x1: x,
  yref: "paper",
  y0: 0,
  y1: 1,
  line: { color: colour("soft"), width: 1, dash: "dot" },
});

// Fits the curves themselves, so that one wild interval does not flatten them.
export function robustRange(...curves) {
  const values = [0, ...curves.flat().filter((value) => value != null)];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return high > low ? { range: [low - 0.2 * (high - low), high + 0.2 * (high - low)] } : {};
}
