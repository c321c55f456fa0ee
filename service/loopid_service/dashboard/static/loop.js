// One loop, live.
import { call, isOutage, loopPath, subscribe } from "./api.js";
import { asQuery, chooserView } from "./chooser.js";
import { button, fill, h } from "./dom.js";
import { evidenceView } from "./evidence.js";
import { tuningView } from "./tuning.js";

// Milliseconds for which the loop's place in the plant is taken to hold.
const COMPARE_AGAIN = 60_000;

export async function loopView(view, id, signal) {
  const path = loopPath(id);
  const redraw = () => latest && receive({ ...latest });
  const chooser = chooserView(redraw);
  const [settings, showTuning] = tuningView(id);
  const [evidence, showEvidence, showsRecursive] = evidenceView({ settings, chooser, opened: redraw });
  const [description, message] = [h("p", { class: "soft" }), h("p", { class: "error", role: "alert" })];
  const body = h("div", { hidden: true }, evidence);
  let [latest, shown, drawing, tuned, held, plant, compared, empirical] = [];

  const act = (route, method, question) => async () => {
    if (question && !confirm(question)) return;
    fill(message);
    await call(`${path}/${route}`, {}, { method }).catch((error) => fill(message, error.message));
  };
  const pin = button("Pin baseline", act("baseline", "PUT"));
  const unpin = button("Clear baseline", act("baseline", "DELETE"));
  const [freeze, resume] = [button("Freeze", act("freeze", "POST")), button("Resume", act("resume", "POST"))];
  const reset = button("Reset…", act("reset", "POST", "Forget every sample, event and baseline of this loop?"));
  const actions = h("div", { class: "bar", hidden: true }, pin, unpin, freeze, resume, reset);
  fill(view, h("div", { class: "bar" }, h("div", { class: "grow" }, h("h1", {}, id), description), actions), message, body);

  async function curves(process, query) {
    const [simulation, step] = await Promise.all([call(`${path}/simulation`, query), process.kind && call(`${path}/response/step`, query)]);
    const baselineStep = step && process.baseline && !signal.aborted && (await call(`${path}/response/step`, { baseline: true, duration: step.t.at(-1) }));
    return { process, simulation, step, baselineStep };
  }

  // A chosen fit is made again when the choice or the loop's own model changes, not at each sample.
  async function chosenFit({ process }, query) {
    const key = JSON.stringify([query, process.gain, process.baseline]);
    if (held?.key === key) return held.fit;
    chooser.say("Fitting…");
    try {
      held = { key, fit: await curves(await call(`${path}/process`, query), query) };
      chooser.say("");
      return held.fit;
    } catch (error) {
      chooser.say(`✕ ${error.message}`);
      throw error;
    }
  }

  // The plant is compared again when the verdict changes, or after a while. Nothing waits for that.
  function compare(verdict) {
    if (compared?.verdict === verdict && performance.now() < compared.until) return;
    compared = { verdict, until: performance.now() + COMPARE_AGAIN };
    const concerns = ({ id: other, source, primary }) => (source || primary) && [other, source, primary].includes(id);
    call("v1/plant").then(({ ranking, cascades }) => {
      const found = { ranking: ranking.filter(concerns), cascades: cascades.filter(({ primary }) => primary === id) };
      if (JSON.stringify(found) !== JSON.stringify(plant ?? { ranking: [], cascades: [] })) (plant = found), redraw();
    }, () => (compared = undefined));
  }

  // The response with no form is asked for once for each fit, and one at a time. Nothing waits for it.
  function empiricalOf({ process, step }, query) {
    const key = JSON.stringify([query, process.gain]);
    if (step && empirical?.key !== key && !empirical?.pending) {
      empirical = { key, pending: true };
      call(`${path}/response/empirical`, query).catch(() => undefined).then((response) => ((empirical = { key, response }), redraw()));
    }
    return empirical?.key === key ? empirical.response : undefined;
  }

  async function draw(update) {
    body.hidden = actions.hidden = !update.process;
    if (!update.summary) return fill(description, "There is no such loop. It will appear here with its first sample.");
    if (!update.process) return fill(description, "The history of this loop cannot be read at the moment.");
    const [{ model, summary }, state] = [update, chooser.state()];
    const query = asQuery(state.selection);
    fill(description, summary.labels.description);
    // A baseline is the loop's model, so none is pinned while another is on show.
    pin.disabled = !update.process.trusted || query.length > 0;
    [unpin.hidden, freeze.hidden, resume.hidden] = [!update.process.baseline, model.frozen, !model.frozen];
    if (!query.length) (held = undefined), chooser.say("");
    compare(update.performance.verdict);
    const parts = ["signals", "parameters", ...(showsRecursive() ? ["residuals", "covariance"] : [])];
    const [spec, events, fit, ...rest] = await Promise.all([
      call(path), call(`${path}/events`, { retunings: true }), query.length ? chosenFit(update, query) : curves(update.process, query),
      ...parts.map((part) => call(`${path}/${part}`)),
    ]);
    if (signal.aborted) return;
    await showEvidence({ ...update, ...fit, ...state, id, plant, spec, events, empirical: empiricalOf(fit, query), ...Object.fromEntries(parts.map((part, i) => [part, rest[i]])) });
    const version = JSON.stringify([fit.process.trusted, fit.process.usable, fit.process.gain, update.performance.controller?.kc, query]);
    if (version !== tuned && !signal.aborted) await showTuning(fit.process, query);
    tuned = version;
  }

  // Updates that come while one is being drawn are skipped, except the last.
  async function receive(update) {
    latest = update;
    if (drawing) return;
    drawing = true;
    while (shown !== latest && !signal.aborted) {
      await draw((shown = latest)).catch((error) => isOutage(error) || error.status || reportError(error));
    }
    drawing = false;
  }

  addEventListener("theme", () => ((tuned = undefined), redraw()), { signal });
  await call("v1/loops", { limit: 1 }).catch(() => {}); // asks for a token, if one is needed
  if (!signal.aborted) subscribe(id, receive, signal);
}
