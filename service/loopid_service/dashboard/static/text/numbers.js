// Numbers as an engineer reads them.
import { figure } from "../page/dom.js";

export function number(value, digits = 3) {
  if (value == null) return "";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) {
    return value.toExponential(digits - 1).replaceAll("-", "−");
  }
  const isWhole = size === 0 || Math.round(size) >= 10 ** (digits - 1);
  return (isWhole ? value.toFixed(0) : value.toPrecision(digits)).replace("-", "−");
}

export const percent = (value) =>
  value == null ? "" : value < 0 ? "< 0 %" : `${value.toFixed(0)} %`;

export const plural = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

// A 95 % interval, counted in `size`s.
export function interval({ low, high }, size = 1) {
  const ends = [number(low / size), number(high / size)];
  return ends[0] === ends[1] ? `± ${number((high - low) / size / 2, 1)}` : ends.join(" to ");
}

// A figure with its interval.
export const estimate = (title, found, unit = "", size = 1) =>
  found && figure(title, number(found.value / size), unit, interval(found, size));

// Halves go to the even number, as in the command's tables.
export const priority = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: 0, roundingMode: "halfEven" });
