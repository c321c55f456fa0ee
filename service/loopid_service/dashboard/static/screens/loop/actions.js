// The buttons that change a loop. All that cannot be undone ask first.
import { link, visit } from "../../page/address.js";
import { action, ask } from "../../page/dialog.js";
import { button, h } from "../../page/dom.js";
import { call, loopPath } from "../../server/api.js";
import { plural } from "../../text/numbers.js";

// Pins the loop's model, or with `fit` the one saved under that name.
export function askToPin(id, hasBaseline, fit) {
  const body = [
    h("p", {}, "Later models are compared with it, and an alert opens if one differs."),
    hasBaseline &&
      h(
        "p",
        { class: "changed" },
        "It takes the place of the present baseline, which cannot be brought back.",
      ),
  ];
  const run = () => call(`${loopPath(id)}/baseline`, fit ? { fit } : {}, { method: "PUT" });
  const title = `Pin ${fit ? `“${fit}”` : "the present model"} as the baseline of ${id}?`;
  ask(title, body, [{ text: "Pin", run, isDestructive: hasBaseline }]);
}

export function loopActions(id) {
  const path = loopPath(id);
  let latest;
  const confirm = (title, warning, text, run) => () =>
    ask(title, h("p", {}, warning(), " This cannot be undone."), [
      { text, run, isDestructive: true },
    ]);
  const contents = () =>
    `Its ${plural(latest.summary.samples, "sample")} go, ` +
    "with its models, saved fits, events and baseline.";

  const pin = button("Pin baseline…", () => askToPin(id, Boolean(latest.process.baseline)));
  const unpin = button(
    "Clear baseline…",
    confirm(
      `Clear the baseline of ${id}?`,
      () => "Later models will be compared with nothing, and any alert of a change will clear.",
      "Clear",
      () => call(`${path}/baseline`, {}, { method: "DELETE" }),
    ),
  );
  const freeze = action(
    "Freeze",
    () => call(`${path}/${latest.model.frozen ? "resume" : "freeze"}`, {}, { method: "POST" }),
    { title: "A frozen recursive model takes samples, and does not learn from them." },
  );
  const reset = button(
    "Reset…",
    confirm(`Reset ${id}?`, contents, "Reset", () => call(`${path}/reset`, {}, { method: "POST" })),
  );
  const remove = button(
    "Delete…",
    confirm(
      `Delete ${id}?`,
      () => [contents(), " A source that still sends to it may make it anew."],
      "Delete",
      async () => {
        await call(path, {}, { method: "DELETE" });
        visit(link([""]), { replace: true });
      },
    ),
  );
  const element = h(
    "div",
    { class: "bar writes", hidden: true },
    pin,
    unpin,
    freeze,
    reset,
    remove,
  );

  // A baseline is the loop's own model, so none is pinned while a chosen one is on show.
  function show(update, hasChoice) {
    const { summary, process, model } = (latest = update);
    element.hidden = !summary;
    pin.hidden = !process?.kind;
    pin.disabled = !process?.trusted || hasChoice;
    pin.title = hasChoice
      ? "Save this fit, and pin that."
      : pin.disabled
        ? "Only a trusted model can be pinned."
        : "";
    unpin.hidden = !process?.baseline;
    freeze.hidden = reset.hidden = !process;
    freeze.textContent = model?.frozen ? "Resume" : "Freeze";
  }
  return { element, show };
}
