// Numbers, times and states as an engineer reads them.
import { h } from "./dom.js";

// Times below this are counted from the start of a record, not from 1970.
const FIRST_DATE = 1e8;
const STATES = {
  good: "✓ good", degraded: "△ degraded", poor: "✕ poor", stale: "◷ stale", warming_up: "… warming up",
};

export function number(value, digits = 3) {
  if (value == null) return "";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) return value.toExponential(digits - 1).replaceAll("-", "−");
  const isWhole = size === 0 || Math.round(size) >= 10 ** (digits - 1);
  return (isWhole ? value.toFixed(0) : value.toPrecision(digits)).replace("-", "−");
}

export function timeUnit(seconds) {
  return seconds >= 18_000 ? [3600, "h"] : seconds >= 300 ? [60, "min"] : [1, "s"];
}

export function duration(seconds) {
  if (seconds == null) return "";
  const [size, unit] = timeUnit(seconds);
  return `${number(seconds / size)} ${unit}`;
}

export const percent = (value) => (value == null ? "" : value < 0 ? "< 0 %" : `${value.toFixed(0)} %`);

export const isDate = (t) => t > FIRST_DATE;

// In the browser's zone, as plotly would otherwise draw UTC.
export function localTime(t) {
  const shift = new Date(t * 1000).getTimezoneOffset() * 60_000;
  return new Date(t * 1000 - shift).toISOString().slice(0, 23).replace("T", " ");
}

export const moment = (t) => (t == null ? "" : isDate(t) ? localTime(t).slice(0, 19) : `t = ${number(t, 5)} s`);

export const integrates = (kind) => kind?.startsWith("ipdt");

export function gainUnit(labels, input, kind) {
  const { y, [input]: u } = labels.units;
  return (y && u ? `${y} per ${u}` : "") + (integrates(kind) ? " per s" : "");
}

export function signal(labels, name, otherwise) {
  const unit = labels.units[name];
  return (labels.tags[name] ?? otherwise) + (unit ? ` (${unit})` : "");
}

export const statusTag = (status) => h("span", { class: `tag ${status}` }, STATES[status]);

export const trustTag = (trusted) =>
  h("span", { class: `tag ${trusted ? "good" : "degraded"}` }, trusted ? "✓ trusted" : "? not trusted");
