// The two lists of loops: their columns, their filters and the words above them.
import { h, meter } from "../page/dom.js";
import { loopLink, primaryNote, sourceNote } from "../page/links.js";
import { gradeOf, gradeTag, listedFigure } from "../text/grades.js";
import { number, percent, plural, priority } from "../text/numbers.js";
import { gainUnit } from "../text/signals.js";
import { duration } from "../text/times.js";
import {
  HEADLINES,
  STATUSES,
  changeNote,
  headline,
  silenceNote,
  spaced,
  statusTag,
  verdictTag,
} from "../text/verdicts.js";

const named = (words) => words.map((word) => [word, spaced(word)]);

// A column has a `title`, a function for its `cell`, and perhaps the API's `sort`. A cell is given
// the loop's summary, with the `source` and the `primary` from the plant's comparison, and `now`.
const NAME = {
  title: "Loop",
  sort: "name",
  cell: ({ id, labels, area }) => [
    loopLink(id),
    h("div", { class: "soft small" }, [area, labels.description].filter(Boolean).join(" · ")),
  ],
};

export const PLANT = {
  title: "What to fix first",
  sort: "urgency",
  filters: named(["needs_attention", ...Object.keys(HEADLINES), "changed", "stale"]),
  columns: [
    NAME,
    {
      title: "Verdict",
      sort: "verdict",
      cell: (loop) => [
        verdictTag(headline(loop)),
        loop.status === "stale" && h("div", {}, statusTag("stale")),
      ],
    },
    {
      title: "Priority",
      sort: "urgency",
      isHighestFirst: true,
      kind: "nowrap labelled",
      cell: (loop) => loop.priority > 0 && [meter(loop.priority), priority(loop.priority)],
    },
    {
      title: "Model",
      sort: "grade",
      kind: "small labelled",
      cell: (loop) => gradeTag(gradeOf(loop)),
    },
    {
      title: "Evidence and next action",
      kind: "small",
      cell: (loop) => [
        warnings(loop),
        loop.source && h("div", {}, sourceNote(loop.source)),
        h("div", { class: loop.source && "soft" }, loop.finding?.message),
        loop.primary && h("div", { class: "soft" }, primaryNote(loop.primary)),
      ],
    },
  ],
  counts(tally) {
    const parts = Object.keys(HEADLINES)
      .filter((word) => tally[word])
      .map((word) => `${tally[word].toLocaleString()} ${word}`);
    return `${plural(tally.all ?? 0, "loop")}${parts.length ? ": " : ""}${parts.join(", ")}.`;
  },
};

export const MODELS = {
  title: "Models",
  sort: "grade",
  filters: [
    ...named(["changed", "trusted", "untrusted", "usable", "not_usable"]),
    ...Object.keys(STATUSES).map((status) => [`health:${status}`, `health ${spaced(status)}`]),
  ],
  columns: [
    NAME,
    { title: "Process model", sort: "grade", cell: (loop) => gradeTag(gradeOf(loop)) },
    figureColumn("Gain", "gain", (value, loop) =>
      `${number(value)} ${gainUnit(loop.labels, "u", loop.kind)}`.trim(),
    ),
    figureColumn("Lag", "lag", (value, loop) => value > 0 && duration(value, loop.labels)),
    figureColumn("Dead time", "dead_time", (value, loop) => duration(value, loop.labels)),
    {
      title: "Recursive model",
      sort: "status",
      kind: "small soft nowrap labelled",
      cell: ({ status, fit, frozen }) => [
        statusTag(status),
        fit != null && ` · fit ${percent(fit)}`,
        frozen && " · frozen",
      ],
    },
    { title: "Note", kind: "small", cell: (loop) => [warnings(loop), doubtNote(loop)] },
  ],
  counts(tally) {
    const [usable, trusted, changed] = ["usable", "trusted", "changed"].map((word) =>
      (tally[word] ?? 0).toLocaleString(),
    );
    const grades = `${usable} usable, ${trusted} of them trusted`;
    return `${plural(tally.all ?? 0, "loop")}: ${grades}; ${changed} changed from their baseline.`;
  },
};

function figureColumn(title, name, text) {
  const cell = (loop) => listedFigure(loop, name) != null && text(loop[name], loop);
  return { title, sort: name, kind: "number labelled", cell };
}

function warnings(loop) {
  const isSetAside = loop.reason?.code === "set_aside";
  const silence =
    loop.status === "stale" ? silenceNote(loop, loop.now) : isSetAside && loop.reason.message;
  return [
    loop.baseline?.changed && h("div", { class: "changed" }, changeNote(loop.baseline)),
    silence && h("div", { class: "stale" }, silence),
  ];
}

export function doubtNote({ doubt, reason, status }) {
  if (reason?.code === "set_aside") return "";
  return (
    doubt?.message ?? (reason && status !== "stale" ? `Recursive model: ${reason.message}` : "")
  );
}
