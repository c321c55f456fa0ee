// A choice of data and kind, in words. Its ranges are written as `--exclude` takes them.
import { timeText } from "./times.js";

export const rangeText = (range) => range.map(timeText).join("..");

// Each part is its text, and the changes to the address that undo it.
export function selectionParts({ start, end, exclude }) {
  const without = exclude.map((range) => [
    `Without ${rangeText(range)}`,
    { exclude: exclude.filter((other) => other !== range).map(rangeText) },
  ]);
  if (start == null && end == null) return without;
  const open = start == null ? `up to ${timeText(end)}` : `from ${timeText(start)}`;
  const only = `Only ${start == null || end == null ? open : rangeText([start, end])}`;
  return [[only, { start: null, end: null }], ...without];
}
