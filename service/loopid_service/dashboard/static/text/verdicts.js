// The words for how a loop does, and for the health of its recursive model.
import { h } from "../page/dom.js";
import { isDate, moment, roughDuration } from "./times.js";

// Red is for a fault that is known, and amber for a loop that could do better. `test` and `down`
// say what a record is, and stand in place of its verdict.
export const HEADLINES = {
  sensor: { tone: "poor", mark: "✕", title: "The measurement is at fault" },
  valve: { tone: "poor", mark: "✕", title: "The valve does not follow the controller" },
  aggressive: { tone: "poor", mark: "✕", title: "The tuning is too tight" },
  saturated: { tone: "degraded", mark: "△", title: "The output is at a limit" },
  oscillating: { tone: "degraded", mark: "△", title: "It cycles, and the data do not show why" },
  manual: { tone: "degraded", mark: "△", title: "The controller is not in automatic" },
  sluggish: { tone: "degraded", mark: "△", title: "The tuning is too slow" },
  disturbed: { tone: "degraded", mark: "△", title: "It is upset from outside" },
  unknown: { tone: "soft", mark: "?", title: "The data show too little for a verdict" },
  test: { tone: "soft", mark: "○", title: "The loop is under test" },
  down: { tone: "soft", mark: "○", title: "The unit is down" },
  good: { tone: "good", mark: "✓", title: "The loop does its job" },
};
export const STATUSES = {
  poor: "✕ poor",
  stale: "◷ stale",
  degraded: "△ degraded",
  warming_up: "… warming up",
  good: "✓ good",
};
const RECORDS = { under_test: "test", shutdown: "down", no_controller: "" };

// Of a summary. A regression has none.
export const headline = ({ verdict, finding }) => RECORDS[finding?.code] ?? verdict;

export const headlineOf = ({ verdict, reasons }) => headline({ verdict, finding: reasons[0] });

export const spaced = (code) => code.replaceAll("_", " ");

export function verdictTag(word) {
  if (!word) return null;
  const { tone, mark, title } = HEADLINES[word];
  return h("span", { class: `tag ${tone}`, title }, `${mark} ${word}`);
}

// A sound loop that is quiet gives a poor recursive model, so no health is shown as an alarm.
export const statusTag = (status) =>
  h(
    "span",
    { class: `tag ${["stale", "good"].includes(status) ? status : "soft"}` },
    STATUSES[status],
  );

export const changeNote = (baseline) => baseline?.changed && `▲ Changed: ${baseline.message}.`;

// Why a loop is stale, with its silence counted up to `now` on the server's clock.
export function silenceNote({ reason, silent_since: since, as_of: latest, labels }, now) {
  if (since != null) {
    const lasting = ` for ${roughDuration(now - since)}, since ${moment(since)}`;
    return reason.message.replace(/ for [^:]*?(?=:|\. )/, lasting);
  }
  const age = isDate(latest) && latest < now ? `, ${roughDuration(now - latest)} ago` : "";
  return `${reason.message} The latest is of ${moment(latest, labels)}${age}.`;
}

export function listReasons(reasons) {
  if (!reasons.length) return h("li", { class: "soft" }, "Nothing is in doubt.");
  return reasons.map(({ code, message }) => h("li", {}, h("b", {}, `${spaced(code)}: `), message));
}
