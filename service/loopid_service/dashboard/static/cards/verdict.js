// A loop's verdict with its evidence, and its place among the other loops.
import { h, hint, refill } from "../page/dom.js";
import { loopLink, primaryNote, sourceNote } from "../page/links.js";
import { plural, priority } from "../text/numbers.js";
import { inSamples, moment } from "../text/times.js";
import { HEADLINES, headlineOf, verdictTag } from "../text/verdicts.js";

export function verdictCard() {
  const [answer, neighbours] = [h("div"), h("div")];
  const element = h("section", { class: "card verdict", id: "verdict" }, answer, neighbours);

  function show({ performance: found, spec: { labels } }) {
    const word = headlineOf(found);
    element.hidden = !word;
    if (!word) return;
    const [first, ...others] = found.reasons;
    const hasSpan = found.start != null && found.as_of != null && !inSamples(labels);
    element.dataset.tone = HEADLINES[word].tone;
    refill(
      answer,
      h("h2", {}, verdictTag(word), " ", h("span", {}, HEADLINES[word].title)),
      first && h("p", { class: "finding" }, first.message),
      others.map(({ message }) => h("p", { class: "soft" }, message)),
      hint(
        found.priority > 0 && `Priority ${priority(found.priority)} of 100. `,
        hasSpan && `Judged from ${moment(found.start)} to ${moment(found.as_of)}.`,
      ),
    );
  }

  function showNeighbours(id, { ranking, cascades }) {
    const { source, primary } = ranking.find((line) => line.id === id) ?? {};
    const shaken = ranking.filter((line) => line.source === id).length;
    const secondaries = cascades.filter((cascade) => cascade.primary === id);
    refill(
      neighbours,
      source && h("p", {}, h("b", {}, sourceNote(source))),
      shaken > 0 &&
        h(
          "p",
          {},
          h("b", {}, `It is the likely source of the cycle in ${plural(shaken, "other loop")}.`),
        ),
      primary && h("p", {}, primaryNote(primary)),
      secondaries.map(({ secondary }) =>
        h("p", {}, "It gives the setpoint of ", loopLink(secondary), "."),
      ),
    );
  }
  return { element, show, neighbours, showNeighbours };
}
