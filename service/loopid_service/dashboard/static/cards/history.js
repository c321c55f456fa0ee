// What the loop was doing, episode by episode, and the events of its life.
import { absent, button, card, h, hint, refill, scroller, table } from "../page/dom.js";
import { number } from "../text/numbers.js";
import { duration, moment, roughDuration } from "../text/times.js";

const MOST_EPISODES = 200;
// Only these can give a model.
const FITTABLE = ["test", "manual", "regulating"];

// With `fitRange`, each episode has a button that calls it with its start and its end.
export function historyCards(fitRange) {
  const episodes = scroller("Episodes", { id: "timeline" });
  const habits = hint();
  const [timeline, events] = [h("div", {}, episodes, habits), scroller("Events", { id: "events" })];
  const element = h(
    "div",
    { class: "grid" },
    card("Timeline", { class: "on-screen" }, timeline),
    card("Events", {}, events),
  );

  function show({ timeline: found, events: happened, spec: { labels } }) {
    const latest = found.episodes.slice(-MOST_EPISODES).toReversed();
    const row = ({ kind, start, end }) => [
      kind,
      moment(start, labels),
      roughDuration(end - start, labels),
      fitRange &&
        FITTABLE.includes(kind) &&
        button("Fit", () => fitRange(start, end), {
          class: "small of-process",
          "aria-label": `Fit only the episode from ${moment(start, labels)}`,
        }),
    ];
    refill(
      episodes,
      latest.length ? table(["Episode", "From", "For", ""], latest.map(row)) : absent("None yet."),
    );
    refill(
      habits,
      found.episodes.length > latest.length && `These are the latest ${latest.length}. `,
      describeHabits(found.habits, labels),
    );
    const event = ({ t, message }) =>
      h("li", {}, h("span", { class: "soft small" }, `${moment(t, labels)} `), message);
    refill(
      events,
      happened.length
        ? h("ul", { class: "list" }, happened.toReversed().map(event))
        : absent("None yet."),
    );
  }
  return { element, answers: [timeline, events], show };
}

const describeHabits = (
  { sensor_interval: sensor, scan, resolution, u_low: low, u_high: high },
  labels,
) => [
  sensor && `The sensor updates every ${duration(sensor, labels)}. `,
  scan && `The controller moves every ${duration(scan, labels)}. `,
  resolution && `Its output is rounded to ${number(resolution, 2)}. `,
  low != null && `The output has stayed at a low limit of ${number(low)}. `,
  high != null && `The output has stayed at a high limit of ${number(high)}.`,
];
