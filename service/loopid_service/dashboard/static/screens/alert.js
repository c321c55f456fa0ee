// One alert, with its buttons. The list of alerts and a loop's page share it.
import { ask } from "../page/dialog.js";
import { button, h, hint } from "../page/dom.js";
import { choice, labelled } from "../page/forms.js";
import { loopLink, some } from "../page/links.js";
import { call } from "../server/api.js";
import { serverTime } from "../server/connection.js";
import { moment } from "../text/times.js";
import { spaced } from "../text/verdicts.js";

const MOST_NAMED = 12;
const LONGEST_NOTE = 1000;
const HOUR = 3600;
const SHELVES = [
  [HOUR, "1 hour"],
  [8 * HOUR, "8 hours"],
  [24 * HOUR, "1 day"],
  [7 * 24 * HOUR, "1 week"],
  [30 * 24 * HOUR, "30 days"],
];
const LOOKS = {
  new: ["poor", "●"],
  acknowledged: ["usable", "✓"],
  shelved: ["soft", "◷"],
  cleared: ["good", "○"],
};

export function stateOf({ cleared, until, acknowledged }) {
  if (cleared != null) return "cleared";
  return until != null ? "shelved" : acknowledged != null ? "acknowledged" : "new";
}

// All the alerts of a query, oldest first.
export async function everyAlert(query, signal) {
  const alerts = [];
  for (let more = true; more;) {
    const page = await call("v1/alerts", { ...query, after: alerts.at(-1)?.id ?? 0 }, { signal });
    alerts.push(...page.alerts);
    more = page.more;
  }
  return alerts;
}

const subject = ({ loop, loops }) => (loops.length > 1 ? `${loop} and others` : loop);

// `changed` is called once the alert has been acknowledged or shelved.
export function alertItem(alert, changed) {
  const state = stateOf(alert);
  const [tone, mark] = LOOKS[state];
  const named = (text) => ({ "aria-label": `${text} ${spaced(alert.code)} of ${subject(alert)}` });
  const acknowledge = state === "acknowledged" ? "Change note" : "Acknowledge";
  return h(
    "li",
    { class: "alert", "data-key": alert.id },
    h(
      "div",
      { class: "grow" },
      h(
        "div",
        { class: "members" },
        h("span", { class: `tag ${tone}` }, `${mark} ${state}`),
        h("b", {}, spaced(alert.code)),
        some(alert.loops.length ? alert.loops : [alert.loop], MOST_NAMED, loopLink, "span"),
      ),
      h("p", {}, alert.message),
      alert.note && h("p", { class: "note" }, alert.note),
      hint(
        `As it was when it opened, at ${moment(alert.opened)}.`,
        alert.acknowledged != null && ` Acknowledged ${moment(alert.acknowledged)}.`,
        alert.until != null && ` Shelved until ${moment(alert.until)}.`,
        alert.cleared != null && ` Cleared ${moment(alert.cleared)}.`,
      ),
    ),
    state !== "cleared" &&
      h(
        "div",
        { class: "bar writes" },
        button(`${acknowledge}…`, () => askFor(alert, false, changed), named(acknowledge)),
        button("Shelve…", () => askFor(alert, true, changed), named("Shelve")),
      ),
  );
}

function askFor(alert, isShelving, changed) {
  const text = isShelving ? "Shelve" : "Acknowledge";
  const shelves = SHELVES.map(([seconds, words]) => [String(seconds), words]);
  const body = [
    h("p", {}, alert.message),
    hint(
      isShelving
        ? "After that time it counts as new again."
        : "It stays open until its cause is gone.",
    ),
    isShelving && choice("For", "seconds", shelves, String(24 * HOUR)),
    labelled("Note", h("textarea", { name: "note", rows: 3, maxlength: LONGEST_NOTE }, alert.note)),
  ];
  async function run({ elements: { note, seconds } }) {
    const json = { note: note.value, until: seconds && serverTime() + Number(seconds.value) };
    await call(`v1/alerts/${alert.id}/acknowledge`, {}, { method: "POST", json });
    changed();
  }
  ask(`${text} ${spaced(alert.code)} of ${subject(alert)}`, body, [{ text, run }]);
}
