// plotly.js in the page's colours.
import { h } from "./dom.js";

let loading;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve();
    const onerror = () => reject((loading = undefined) ?? new TypeError("plotly.js did not load"));
    document.head.append(h("script", { src: "static/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}

export function colour(name, opacity = 1) {
  const probe = document.body.appendChild(h("span"));
  probe.style.color = `var(--${name})`;
  const channels = getComputedStyle(probe).color.match(/[\d.]+/g).slice(0, 3);
  probe.remove();
  return `rgba(${channels}, ${opacity})`;
}

// plotly reads a little HTML in its labels.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const chart = (description, size = "") =>
  h("div", { class: `chart ${size}`, role: "img", "aria-label": description });

export const line = (name, x, y, tone, style = {}, more = {}) => ({
  name: plain(name), x, y, mode: "lines", line: { color: colour(tone), width: 2, ...style }, ...more,
});

export function banded(name, x, band, tone, style = {}) {
  const edge = { x, mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
  const shade = { fill: "tonexty", fillcolor: colour(tone, 0.18) };
  return [{ ...edge, y: band.low }, { ...edge, y: band.high, ...shade }, line(name, x, band.value, tone, style)];
}

export const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 6 }, automargin: true, gridcolor: colour("line", 0.6),
  zerolinecolor: colour("line"), exponentformat: "power", ...more,
});

export async function draw(element, traces, layout) {
  await plotly();
  if (!element.isConnected) return;
  const look = {
    margin: { t: 8, r: 8, b: 8, l: 8 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "system-ui, sans-serif", color: colour("soft"), size: 12 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, hovermode: "x",
    uirevision: true, // a zoom survives live updates
  };
  await Plotly.react(element, traces, { ...look, ...layout }, { displayModeBar: false, responsive: true });
}

// Each responsive chart listens to the window until it is purged.
export function release(root) {
  root.querySelectorAll(".js-plotly-plot").forEach((element) => Plotly.purge(element));
}
