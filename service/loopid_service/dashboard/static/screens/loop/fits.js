// A loop's saved fits: listing, saving, pinning and deleting them.
import { termText } from "../../cards/settings.js";
import { chosen, link, visit } from "../../page/address.js";
import { ask } from "../../page/dialog.js";
import { absent, button, card, h, hint, refill } from "../../page/dom.js";
import { field, labelled } from "../../page/forms.js";
import { call, loopPath, segment } from "../../server/api.js";
import { serverTime } from "../../server/connection.js";
import { gradeOfInput, gradeTag, outline } from "../../text/grades.js";
import { moment } from "../../text/times.js";
import { askToPin } from "./actions.js";

const LONGEST_NAME = 100;
const LONGEST_NOTE = 2000;

const fitPath = (id, name) => `${loopPath(id)}/fits/${segment(name)}`;

const reportLink = (id, name) => link(["loop", id, "fit", name], chosen(["zone"]));

// `changed` is called when a fit has been deleted.
export function savedFitsCard(id, changed) {
  const answer = h("div", { id: "fits" });
  const element = card("Saved fits", {}, answer);

  function askToDelete(name) {
    const body = h("p", {}, "Its samples, model, settings and note go. This cannot be undone.");
    const run = () => call(fitPath(id, name), {}, { method: "DELETE" }).then(changed);
    ask(`Delete the saved fit “${name}”?`, body, [{ text: "Delete", run, isDestructive: true }]);
  }

  function show({ fits, process: present, spec: { labels, inputs } }) {
    const item = ({ name, note, process, settings, tuning, start, end }) => {
      const input = tuning?.input ?? inputs[0];
      const grade = gradeOfInput(process, input);
      const terms = settings?.proposed.terms.map(
        (term) => `${term.name} ${termText(term, labels, input)}`,
      );
      return h(
        "li",
        { class: "alert", "data-key": name },
        h(
          "div",
          { class: "grow" },
          h(
            "div",
            { class: "members" },
            h("a", { href: reportLink(id, name) }, name),
            gradeTag(grade),
          ),
          h(
            "p",
            {},
            outline(process.inputs[input], grade, labels, input),
            terms && ` Settings: ${terms.join(", ")}.`,
          ),
          note && h("p", { class: "note" }, note),
          hint(`${moment(start, labels)} to ${moment(end, labels)}.`),
        ),
        h(
          "div",
          { class: "bar writes" },
          process.trusted &&
            button("Pin…", () => askToPin(id, Boolean(present.baseline), name), {
              "aria-label": `Pin ${name} as the baseline`,
            }),
          button("Delete…", () => askToDelete(name), { "aria-label": `Delete the fit ${name}` }),
        ),
      );
    };
    refill(
      answer,
      fits.length
        ? h("ul", { class: "alerts" }, fits.toReversed().map(item))
        : absent(
            "None yet. ",
            "A saved fit keeps its samples, model and settings, and has a report to print.",
          ),
    );
  }
  return { element, answers: [answer], show };
}

// Saves the fit of that `selection` with those `tuning` options, and opens its report.
export function askToSave(id, selection, tuning) {
  const name = moment(serverTime()).replace(/:\d\d /, " ");
  const body = [
    hint(`This keeps the samples and the model${tuning ? ", with the settings on show" : ""}.`),
    field("Name", "fit", {
      value: name,
      required: true,
      maxlength: LONGEST_NAME,
      pattern: "[^\\/]*[^\\/\\s][^\\/]*",
      title: "Any text without /",
    }),
    labelled("Note", h("textarea", { name: "note", rows: 3, maxlength: LONGEST_NOTE })),
  ];

  async function run({ elements }) {
    const [name, json] = [
      elements.fit.value.trim(),
      { ...selection, tuning, note: elements.note.value },
    ];
    const save = async (replace) => {
      await call(fitPath(id, name), { replace }, { method: "PUT", json });
      visit(reportLink(id, name));
    };
    const fits = await call(`${loopPath(id)}/fits`);
    if (!fits.some((fit) => fit.name === name)) return save(false);
    const warning = h("p", {}, "The one that has this name goes, and cannot be brought back.");
    ask(`Replace the saved fit “${name}”?`, warning, [
      { text: "Replace", run: () => save(true), isDestructive: true },
    ]);
    throw new Error("A saved fit has that name.");
  }
  ask("Save this fit", body, [{ text: "Save", run }]);
}
