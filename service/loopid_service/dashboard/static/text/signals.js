// Signals by the loop's own tags and units. A signal is "y", or the name of an input.
import { inSamples } from "./times.js";

// A signal may be named as something that every object has, such as "constructor".
const own = (labels, name) => (Object.hasOwn(labels, name) ? labels[name] : "");

export const unitOf = (labels, name) => own(labels.units, name);

// A file with no header has only numbers for tags.
export const tagOf = (labels, name) =>
  (own(labels.tags, name) || name).replace(/^\d{1,3}$/, "column $&");

export function tagWithUnit(labels, name) {
  const [tag, unit] = [tagOf(labels, name), unitOf(labels, name)];
  return unit && !tag.endsWith(`(${unit})`) && !tag.endsWith(`[${unit}]`)
    ? `${tag} (${unit})`
    : tag;
}

// Such as "°C per %", if both units are known.
export function ratioUnit(labels, above, below) {
  const units = [unitOf(labels, above), unitOf(labels, below)];
  return units.every(Boolean) ? units.join(" per ") : "";
}

export const integrates = (kind) => kind?.startsWith("ipdt");

export function gainUnit(labels, input, kind) {
  const rate = integrates(kind) ? ` per ${inSamples(labels) ? "sample" : "s"}` : "";
  return (ratioUnit(labels, "y", input) + rate).trim();
}

// The server describes an uploaded loop so.
export const isFromFile = (labels) => labels.description.startsWith("From ") && "y" in labels.tags;
