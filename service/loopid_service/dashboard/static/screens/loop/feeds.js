// What each card of a live loop asks the server, and when it asks again.
import { respondingInputs } from "../../cards/responses.js";
import { address } from "../../page/address.js";
import { call, loopPath, noneIf } from "../../server/api.js";
import { Feed, shared } from "../../server/feed.js";
import { selectionOf, selectionQuery } from "./chooser.js";
import { lackOfSettings, tuningChoice } from "./tuning.js";

// What tells one fit from another.
const identity = (process) => [process.gain, process.usable, process.trusted, process.baseline];

// Returns a function to call with the loop's own reports, whenever they or the address change.
// Besides those of a subscription, they have the `spec` and the `blocks`, a `count` of the updates,
// and one of the loop's `restarts`.
export function feedCards(id, cards, { chooser, form, onSettings }, signal) {
  let own, fitVersion;
  const get = (part, query, signal) => call(`${loopPath(id)}/${part}`, query, { signal });
  const feed = (card, load, more) =>
    new Feed({ elements: card.answers, load, show: card.show, signal, ...more });
  const perUpdate = (part) => {
    const request = shared(() => get(part, {}, signal));
    return () => request(own.count);
  };
  const [timeline, parameters] = [perUpdate("timeline"), perUpdate("parameters")];
  const chosenFit = shared((query) => get("process", query, signal));

  // The loop's reports, with the model of the chosen data in place of its own.
  async function fitted({ life, query }) {
    const base = { ...own, selection: selectionOf(query) };
    return query.length
      ? { ...base, process: await chosenFit([life, query, fitVersion], query) }
      : base;
  }

  // Waits for some more reports, and adds them to the evidence.
  async function adding(evidence, reports) {
    const [base, ...found] = await Promise.all([evidence, ...Object.values(reports)]);
    return {
      ...base,
      ...Object.fromEntries(Object.keys(reports).map((name, i) => [name, found[i]])),
    };
  }

  async function loadSimulation(question, signal) {
    const evidence = await fitted(question);
    return adding(evidence, {
      simulation: get("simulation", question.query, signal),
      timeline: timeline(),
    });
  }

  async function loadResponses(question, signal) {
    const evidence = await fitted(question);
    const responses = respondingInputs(evidence).map(async (input) => {
      const step = await get("response/step", [...question.query, ["input", input]], signal);
      const pinned = { input, baseline: true, duration: step.t.at(-1) };
      const baseline =
        evidence.process.baseline &&
        (await get("response/step", pinned, signal).catch(noneIf(409)));
      return { input, step, baseline };
    });
    return { ...evidence, question, responses: await Promise.all(responses) };
  }

  // The responses with no form take longer, so they join the chart later.
  let [responsesShown, showings] = [null, 0];
  async function loadEmpirical({ query }, signal) {
    const evidence = responsesShown;
    const responses = evidence.responses.map(async (response) => {
      const request = get("response/empirical", [...query, ["input", response.input]], signal);
      return { ...response, empirical: await request.catch(noneIf(409)) };
    });
    return [evidence, await Promise.all(responses)];
  }

  async function loadSettings({ choice, ...question }, signal) {
    const evidence = await fitted(question);
    if (!signal.aborted) form.suit(evidence.process, choice);
    const lack = lackOfSettings(choice, evidence.process, evidence.spec);
    const query = [...question.query, ...Object.entries(choice.options)];
    return {
      ...evidence,
      choice,
      input: choice.input,
      lack,
      tuning: !lack && (await get("tuning", query, signal)),
    };
  }

  const feeds = {
    samples: feed(cards.samples, (_, signal) =>
      adding(own, { signals: get("signals", {}, signal), timeline: timeline() }),
    ),
    history: feed(cards.history, (_, signal) =>
      adding(own, { events: get("events", { retunings: true }, signal), timeline: timeline() }),
    ),
    refits: feed(cards.refits, () => adding(own, { parameters: parameters() })),
    model: feed(cards.model, fitted),
    measurement: feed(cards.measurement, loadSimulation, {
      show(evidence) {
        chooser.setExtent(evidence.simulation.t);
        return cards.measurement.show(evidence);
      },
    }),
    responses: feed(cards.responses, loadResponses, {
      show(evidence) {
        responsesShown = evidence;
        feeds.empirical.ask({ ...evidence.question, showing: ++showings });
        return cards.responses.show(evidence);
      },
    }),
    empirical: feed({ answers: [cards.responses.empiricalNote] }, loadEmpirical, {
      show: ([evidence, responses]) => cards.responses.show({ ...evidence, responses }),
    }),
    settings: feed(cards.settings, loadSettings, {
      show(evidence) {
        onSettings(evidence);
        return cards.settings.show(evidence);
      },
      explain: form.explain,
      delay: 200,
    }),
    recursive: feed(
      cards.recursive,
      (_, signal) =>
        adding(own, {
          parameters: parameters(),
          residuals: get("residuals", {}, signal),
          covariance: get("covariance", {}, signal),
        }),
      { show: cards.recursive.showCharts },
    ),
  };

  return (latest) => {
    own = latest;
    const { spec, blocks, process, performance, count } = own;
    // A loop that starts afresh, or has other tags, is another question and not a newer answer.
    const life = [spec.inputs, spec.labels.tags, spec.labels.units.t, own.restarts];
    const [query, choice] = [selectionQuery(), tuningChoice(spec, blocks)];
    // A chosen fit holds still as samples come. It is made again with new settings, since those
    // are of the samples so far.
    fitVersion = [identity(process), spec, query.length > 0 && choice.options];
    const ofFit = { life, query };
    form.read(spec, blocks, choice);
    feeds.model.ask(ofFit, [fitVersion, count]);
    feeds.samples.ask(life, count);
    feeds.measurement.ask(ofFit, query.length ? fitVersion : count);
    feeds.responses.ask(ofFit, fitVersion);
    feeds.settings.ask({ ...ofFit, choice }, [
      fitVersion,
      performance.controller?.kc,
      performance.verdict,
    ]);
    feeds.refits.ask(life, count);
    feeds.history.ask(life, count);
    if (cards.recursive.element.open)
      feeds.recursive.ask([life, address().params.get("parameter")], count);
  };
}
