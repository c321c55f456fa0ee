// All the cards of one loop, with what matters most at the top. The dashboard and reports share it.
//
// A card asks the server for nothing. Its `show` is given *evidence*, an object with the API's
// reports by name, and its `answers` are the elements that a feed may hide while it waits.
import { h, refill } from "../page/dom.js";
import { hasNoProcess } from "../text/grades.js";
import { isFromFile } from "../text/signals.js";
import { HEADLINES, changeNote, headlineOf } from "../text/verdicts.js";
import { aboutCard } from "./about.js";
import { historyCards } from "./history.js";
import { indicesCards } from "./indices.js";
import { measurementCard } from "./measurement.js";
import { modelCards } from "./model.js";
import { recursiveCard } from "./recursive.js";
import { refitsCard } from "./refits.js";
import { responsesCard } from "./responses.js";
import { samplesCards } from "./samples.js";
import { settingsCard } from "./settings.js";
import { verdictCard } from "./verdict.js";

// The arguments are the controls that a live page adds.
export function loopLayout({ chooser, tuningForm, exports, savedFits, editAbout, alerts } = {}) {
  const cards = {
    verdict: verdictCard(),
    samples: samplesCards(),
    indices: indicesCards(),
    model: modelCards(),
    measurement: measurementCard(chooser),
    responses: responsesCard(),
    refits: refitsCard(),
    settings: settingsCard(tuningForm, exports),
    history: historyCards(chooser?.fitRange),
    about: aboutCard(editAbout),
    recursive: recursiveCard(),
  };
  const stack = (...parts) =>
    h(
      "div",
      { class: "stack" },
      parts.map((part) => part?.element ?? part),
    );
  const curves = h("div", { class: "grid fluid" }, cards.responses.element, cards.refits.element);
  for (const part of [cards.model.element, curves, cards.settings.element, savedFits])
    part?.classList.add("of-process");
  const sections = {
    operation: stack(cards.verdict, alerts, cards.samples, cards.indices),
    model: stack(cards.model, cards.measurement, curves, cards.settings, savedFits),
    history: stack(cards.history, cards.about),
    recursive: cards.recursive.element,
  };
  const change = h("div", { class: "card notice", id: "change", hidden: true });
  const element = stack(change, ...Object.values(sections));

  // Shows the cards that need only the loop's own reports, and puts the sections in order.
  function show(evidence) {
    const { baseline } = evidence.process;
    change.hidden = !baseline?.changed;
    refill(
      change,
      h("p", { class: "changed finding" }, h("b", {}, changeNote(baseline))),
      h(
        "p",
        {},
        "Settings that suited the baseline may not suit the plant now. ",
        "Find the cause, or retune from the model below and pin that.",
      ),
    );
    order(evidence).forEach((name, place) => {
      const present = element.children[1 + place];
      if (present !== sections[name]) present.before(sections[name]);
    });
    element.classList.toggle("has-no-process", hasNoProcess(evidence.process));
    for (const name of ["verdict", "indices", "about", "recursive"]) cards[name].show(evidence);
  }
  return { element, cards, show };
}

// A regression is read for θ. A test, a changed plant and a file are read for their model, unless
// a controller is at work and its verdict says more.
function order({ process, performance, spec, isOfFile = isFromFile(spec.labels) }) {
  if (hasNoProcess(process)) return ["recursive", "operation", "model", "history"];
  const word = headlineOf(performance);
  const saysMore = performance.controller && (HEADLINES[word]?.tone === "poor" || !process.usable);
  const isModelFirst = word === "test" || ((isOfFile || process.baseline?.changed) && !saysMore);
  const leading = isModelFirst ? ["model", "operation"] : ["operation", "model"];
  return [...leading, "history", "recursive"];
}
