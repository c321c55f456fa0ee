// A list of loops as CSV, with what the screen shows and no more.
import { gradeOf, listedFigure } from "../text/grades.js";
import { gainUnit } from "../text/signals.js";
import { inSamples, timeText } from "../text/times.js";
import { changeNote, headline } from "../text/verdicts.js";
import { doubtNote } from "./columns.js";

// A spreadsheet would run text that begins with one of these.
const FORMULA = /^\s*[=+\-@]|^[\t\r]/;

const COLUMNS = {
  loop: (loop) => loop.id,
  description: (loop) => loop.labels.description,
  status: (loop) => loop.status,
  trusted: (loop) => loop.trusted,
  kind: (loop) => listedFigure(loop, "kind"),
  gain: (loop) => listedFigure(loop, "gain"),
  lag_s: (loop) => (inSamples(loop.labels) ? null : listedFigure(loop, "lag")),
  dead_time_s: (loop) => (inSamples(loop.labels) ? null : listedFigure(loop, "dead_time")),
  recursive_fit_percent: (loop) => loop.fit,
  samples: (loop) => loop.samples,
  note: (loop) => {
    const isSilent = loop.status === "stale" || loop.reason?.code === "set_aside";
    return [changeNote(loop.baseline), isSilent && loop.reason.message, doubtNote(loop)]
      .filter(Boolean)
      .join(" ");
  },
  usable: (loop) => loop.usable,
  verdict: headline,
  priority: (loop) => loop.priority,
  finding: (loop) => loop.finding?.message,
  source: (loop) => loop.source,
  primary: (loop) => loop.primary,
  grade: gradeOf,
  gain_unit: (loop) => (loop.usable ? gainUnit(loop.labels, "u", loop.kind) : null),
  lag_samples: (loop) => (inSamples(loop.labels) ? listedFigure(loop, "lag") : null),
  dead_time_samples: (loop) => (inSamples(loop.labels) ? listedFigure(loop, "dead_time") : null),
  changed_from_baseline: (loop) => loop.baseline?.changed,
  gain_change_percent: ({ usable, baseline }) =>
    usable && baseline?.gain_change != null ? 100 * baseline.gain_change : null,
  area: (loop) => loop.area,
  tags: (loop) => Object.values(loop.labels.tags).join(" | "),
  latest_sample: ({ as_of: t }) => (t == null ? null : Number(timeText(t)) || timeText(t)),
};

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${(FORMULA.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
}

export function toCsv(loops) {
  const rows = loops.map((loop) => Object.values(COLUMNS).map((column) => column(loop)));
  const lines = [Object.keys(COLUMNS), ...rows].map((row) => row.map(cell).join(","));
  return `\ufeff${lines.join("\r\n")}\r\n`;
}
