// One loop, live. A subscription brings its own reports, and each card then asks for the rest.
import { loopLayout } from "../../cards/layout.js";
import { prepareCharts } from "../../charts/plotly.js";
import { absent, button, card, fill, h, refill } from "../../page/dom.js";
import { call, knownBlocks, loopPath, noneIf } from "../../server/api.js";
import { serverTime, subscribe } from "../../server/connection.js";
import { Feed } from "../../server/feed.js";
import { isFromFile, tagOf, tagWithUnit } from "../../text/signals.js";
import { silenceNote } from "../../text/verdicts.js";
import { alertItem, everyAlert } from "../alert.js";
import { exportButtons } from "../exports.js";
import { receiptNote } from "../upload/receipt.js";
import { askAbout } from "./about.js";
import { loopActions } from "./actions.js";
import { chooserControls, selectionQuery } from "./chooser.js";
import { feedCards } from "./feeds.js";
import { askToSave, savedFitsCard } from "./fits.js";
import { tuningForm } from "./tuning.js";

// More inputs than this are counted in the heading, and not named.
const MOST_NAMED = 8;

export function loopScreen(view, id, signal) {
  const path = loopPath(id);
  // The latest update; the same with the spec, once that has come; and the settings on show.
  let [update, own, tuned] = [null, null, null];

  const [actions, chooser, form] = [loopActions(id), chooserControls(), tuningForm()];
  const fits = savedFitsCard(id, () => feeds.fits.refresh());
  const exports = exportButtons(["control", "scipy", "matlab"], () => ({
    path: `${path}/export`,
    query: selectionQuery(),
    name: `model_${id}`,
    of: {
      loop: id,
      tags: own.spec.labels.tags,
      choice: selectionQuery().map((pair) => pair.join("=")),
    },
  }));
  exports.prepend(button("Save fit and report…", save, { class: "primary writes" }));
  const edit = button(
    "Edit…",
    () => askAbout(id, own.spec, own.blocks, () => feeds.own.refresh()),
    { class: "writes", "aria-label": "Edit what is known about this loop" },
  );
  const alerts = h("div", { id: "loop-alerts" });
  const layout = loopLayout({
    chooser,
    tuningForm: form.element,
    exports,
    savedFits: fits.element,
    editAbout: edit,
    alerts: h("div", { class: "quiet" }, alerts),
  });
  const [description, silence] = [h("div"), h("p", { id: "silence" })];
  const [missing, body] = [absent(), h("div", { hidden: true }, silence, layout.element)];
  const answer = h("div", {}, missing, body);
  fill(
    view,
    h(
      "div",
      { class: "bar heading" },
      h("div", { class: "grow" }, h("h1", {}, id), description, receiptNote()),
      actions.element,
    ),
    answer,
  );
  layout.cards.verdict.element.classList.add("quiet");

  function onSettings(evidence) {
    tuned = evidence;
    exports.hidden = !evidence.process.kind;
  }

  const askCards = feedCards(id, layout.cards, { chooser, form, onSettings }, signal);
  const feeds = {
    own: new Feed({ elements: [answer], load: withSpec, show: showOwn, signal }),
    fits: new Feed({
      elements: fits.answers,
      load: async (_, signal) => ({ ...own, fits: await call(`${path}/fits`, {}, { signal }) }),
      show: fits.show,
      every: 30_000,
      signal,
    }),
    alerts: new Feed({
      elements: [alerts],
      load: (_, signal) => everyAlert({ loop: id, open: true }, signal),
      show: showAlerts,
      every: 5000,
      signal,
    }),
    neighbours: new Feed({
      elements: [layout.cards.verdict.neighbours],
      load: (_, signal) => call("v1/plant", {}, { signal }),
      show: (plant) => layout.cards.verdict.showNeighbours(id, plant),
      every: 60_000,
      signal,
    }),
  };

  async function withSpec(_, signal) {
    const reports = update;
    if (!reports.process) return reports;
    const [spec, blocks] = await Promise.all([
      call(path, {}, { signal }).catch(noneIf(404)),
      knownBlocks(),
    ]);
    return spec ? { ...reports, spec, blocks } : { summary: null };
  }

  function showOwn(reports) {
    const { summary, spec } = reports;
    if (spec) own = reports;
    body.hidden = !spec;
    const lack = summary
      ? (summary.reason?.message ?? "The history of this loop cannot be read at the moment.")
      : "There is no such loop. It will appear here with its first sample.";
    refill(missing, !spec && lack);
    refill(description, spec && describe(spec));
    actions.show(reports, selectionQuery().length > 0);
    read();
  }

  // Brings every card up to the address and the latest reports.
  function read() {
    if (body.hidden) return;
    actions.show(own, selectionQuery().length > 0);
    chooser.read();
    layout.show(own);
    showSilence();
    askCards(own);
    feeds.fits.ask([own.spec.labels.tags, own.restarts], [own.spec, own.process.baseline]);
    feeds.alerts.ask(null, [own.performance.verdict, own.process.baseline?.changed]);
    feeds.neighbours.ask(null, own.performance.verdict);
  }

  // A file has no source to check, so its silence is no news.
  function showSilence() {
    const isSilent = own?.summary.status === "stale" && !isFromFile(own.spec.labels);
    silence.className = isSilent ? "card notice stale" : "";
    refill(silence, isSilent && `◷ ${silenceNote(own.summary, serverTime())}`);
  }

  function showAlerts(open) {
    const items = open.map((alert) => alertItem(alert, () => feeds.alerts.refresh()));
    refill(
      alerts,
      items.length > 0 &&
        card("Open alerts", { class: "notice" }, h("ul", { class: "alerts" }, items)),
    );
  }

  // Only what is on show is saved, so nothing is while that is pending or has failed.
  function save() {
    const [settings] = layout.cards.settings.answers;
    if (settings.dataset.state !== "ready")
      return settings.previousSibling.scrollIntoView({ block: "center" });
    return askToSave(id, tuned.selection, tuned.tuning ? tuned.choice.options : null);
  }

  prepareCharts();
  const ticking = setInterval(showSilence, 1000);
  signal.addEventListener("abort", () => clearInterval(ticking));
  subscribe(
    id,
    (message) => {
      // A loop that has lost samples has been reset, rewound or made anew.
      const hasRestarted = (message.summary?.samples ?? 0) < update?.summary?.samples;
      update = {
        ...message,
        count: (update?.count ?? 0) + 1,
        restarts: (update?.restarts ?? 0) + hasRestarted,
      };
      feeds.own.ask(id, update.count);
    },
    signal,
  );
  return read;
}

function describe({ labels, inputs }) {
  const named =
    inputs.length > MOST_NAMED
      ? `${inputs.length} inputs`
      : inputs.map((name) => tagWithUnit(labels, name)).join(", ");
  const hasTags = tagOf(labels, "y") !== "y";
  const parts = [labels.description, hasTags && `${tagWithUnit(labels, "y")} from ${named}`];
  return absent(parts.filter(Boolean).join(" · "));
}
