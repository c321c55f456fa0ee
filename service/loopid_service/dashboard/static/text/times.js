// Every time on a page is written here, in one zone, which it names.
import { address } from "../page/address.js";
import { estimate, number } from "./numbers.js";

// Times below this are counted from the start of a record, not from 1970.
const FIRST_DATE = 1e8;
// A zone's offset changes only at a multiple of this many seconds.
const QUARTER_HOUR = 900;
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(Z|UTC|[+-]\d\d:?\d\d)?$/i;

let [zone, offsets] = ["UTC", new Map()];

export const shownZone = () => zone;

// That of the address, or else the `usual` one. UTC stands in for one that is not known.
export function adoptZone(usual) {
  zone = address().params.get("zone") ?? usual ?? "UTC";
  offsets = new Map();
  try {
    offsetAt(0);
  } catch {
    zone = "UTC";
  }
}

// In seconds east of Greenwich.
function offsetAt(t) {
  if (zone === "UTC") return 0;
  const slot = Math.floor(t / QUARTER_HOUR) * QUARTER_HOUR;
  if (!offsets.has(slot)) {
    const wall = new Date(slot * 1000).toLocaleString("sv", { timeZone: zone });
    offsets.set(slot, Date.parse(`${wall.replace(" ", "T")}Z`) / 1000 - slot);
  }
  return offsets.get(slot);
}

function offsetText(t) {
  const offset = offsetAt(t);
  const size = new Date(Math.abs(offset) * 1000).toISOString().slice(11, 16);
  return offset ? `${offset < 0 ? "-" : "+"}${size}` : "";
}

export const isDate = (t) => t > FIRST_DATE;

// What the zone's clocks showed, which is how plotly takes a date.
export const wallClock = (t) =>
  new Date(Math.round((t + offsetAt(t)) * 1000)).toISOString().slice(0, 23).replace("T", " ");

// A loop from a file with no times counts each sample as a second, and its labels say so.
export const inSamples = (labels) => labels?.units.t === "samples";

export function moment(t, labels) {
  if (t == null) return "";
  if (isDate(t)) return `${wallClock(t).slice(0, 19)} UTC${offsetText(t)}`;
  const count = Number(t.toFixed(3));
  return inSamples(labels) ? `sample ${count}` : `${count} s`;
}

// As the API and the command take a time.
export function timeText(t) {
  if (!isDate(t)) return String(Number(t.toFixed(6)));
  return (
    wallClock(t)
      .replace(" ", "T")
      .replace(/\.?0+$/, "") + (offsetText(t) || "Z")
  );
}

// Seconds from a number or a date, or NaN. A date that names no zone is in the one on show.
export function parseTime(text) {
  const [, day, time = "00:00", named] = ISO.exec(text.trim().replace(/UTC(?=[+-])/, "")) ?? [];
  if (!day) return text.trim() ? Number(text.replace(/ ?s$/, "")) : NaN;
  const t = Date.parse(`${day}T${time}${/\d/.test(named ?? "") ? named : "Z"}`) / 1000;
  return named || Number.isNaN(t) ? t : t - offsetAt(t - offsetAt(t));
}

// The seconds in a unit that suits this length of time, and its name.
export function timeUnit(seconds, labels) {
  if (inSamples(labels)) return [1, "samples"];
  return seconds >= 18_000 ? [3600, "h"] : seconds >= 300 ? [60, "min"] : [1, "s"];
}

export function duration(seconds, labels, digits = 3) {
  if (seconds == null) return "";
  const [size, unit] = timeUnit(Math.abs(seconds), labels);
  return `${number(seconds / size, digits)} ${unit}`;
}

// To two digits, in the unit that a person would say.
export function roughDuration(seconds, labels) {
  if (seconds == null) return "";
  const units = inSamples(labels)
    ? [[1, "samples"]]
    : [
        [86_400, "days"],
        [3600, "h"],
        [60, "min"],
        [1, "s"],
      ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? units.at(-1);
  return `${Number((seconds / size).toPrecision(2)).toLocaleString()} ${unit}`;
}

export function timeEstimate(title, found, labels) {
  const [size, unit] = timeUnit(Math.abs(found?.value), labels);
  return estimate(title, found, unit, size);
}
