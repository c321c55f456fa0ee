// One loop, live.
import { call, isOutage, loopPath, subscribe } from "./api.js";
import { button, fill, h } from "./dom.js";
import { evidenceView } from "./evidence.js";
import { tuningView } from "./tuning.js";

export async function loopView(view, id, signal) {
  const path = loopPath(id);
  const [evidence, showEvidence] = evidenceView();
  const [tuning, showTuning] = tuningView(id);
  const [description, message] = [h("p", { class: "soft" }), h("p", { class: "error", role: "alert" })];
  const body = h("div", { class: "stack", hidden: true }, evidence, tuning);
  let [latest, shown, drawing, tuned] = [];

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

  async function draw(update) {
    body.hidden = actions.hidden = !update.process;
    if (!update.summary) return fill(description, "There is no such loop. It will appear here with its first sample.");
    if (!update.process) return fill(description, "The history of this loop cannot be read at the moment.");
    const { process, model, summary } = update;
    fill(description, summary.labels.description);
    [pin.disabled, unpin.hidden, freeze.hidden, resume.hidden] = [!process.trusted, !process.baseline, model.frozen, !model.frozen];
    const parts = ["simulation", "events", "parameters", "residuals", "covariance"];
    const [spec, step, ...rest] = await Promise.all([
      call(path), process.kind && call(`${path}/response/step`), ...parts.map((part) => call(`${path}/${part}`)),
    ]);
    const baselineStep = step && process.baseline && (await call(`${path}/response/step`, { baseline: true, duration: step.t.at(-1) }));
    await showEvidence({ ...update, spec, step, baselineStep, ...Object.fromEntries(parts.map((part, i) => [part, rest[i]])) });
    const version = JSON.stringify([process.trusted, process.gain]);
    if (version !== tuned) await showTuning(process);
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

  addEventListener("theme", () => latest && ((tuned = undefined), receive({ ...latest })), { signal });
  await call("v1/loops", { limit: 1 }).catch(() => {}); // asks for a token, if one is needed
  if (!signal.aborted) subscribe(id, receive, signal);
}
