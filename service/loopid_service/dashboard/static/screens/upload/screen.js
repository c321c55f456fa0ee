// From a dropped file to a loop, or to a matrix of several.
import { link, visit } from "../../page/address.js";
import { card, fill, h, hint, scroller } from "../../page/dom.js";
import { filled } from "../../page/forms.js";
import { call } from "../../server/api.js";
import { Feed } from "../../server/feed.js";
import { FILE_FIELDS, withLabels } from "../../server/wording.js";
import { checkColumns, columnsForm } from "./columns.js";
import { loadLoops } from "./loading.js";
import { readingOptions } from "./options.js";

const PREVIEW_ROWS = 6;
const LONGEST_NAME = 200;

// No address can hold a file. So it is kept here with all that was chosen, for a user who comes
// back to correct something, or to fit another of its loops.
let [upload, options, uploads] = [null, null, 0];

export function forgetFile() {
  upload = options = null;
}

export function uploadScreen(view, signal) {
  options ??= readingOptions();
  options.onchange = read;
  const picker = h("input", { type: "file", onchange: () => take(picker.files[0]) });
  picker.onclick = () => (picker.value = ""); // so that the same name can be chosen again
  const hover = (isOver) => (event) => {
    event.preventDefault();
    drop.classList.toggle("over", isOver);
    if (event.type === "drop") take(event.dataTransfer.files[0]);
  };
  const drop = h(
    "label",
    {
      class: "card drop",
      ondragover: hover(true),
      ondragleave: hover(false),
      ondrop: hover(false),
    },
    "Drop a historian export here: CSV or other text, JSON, Excel, Parquet or MATLAB. ",
    "It may be zipped.",
    picker,
  );
  const details = h(
    "details",
    { class: "card", open: filled(options).length > 0 },
    h("summary", {}, "Reading options"),
    options,
  );
  const [preview, outcome] = [h("div"), h("p", { role: "alert" })];
  const found = h("div", { hidden: true }, preview);
  fill(
    view,
    h("div", { class: "stack" }, h("h1", {}, "Fit a file"), drop, details, found, outcome),
  );
  let isLoading = false;

  // A message that names one of the reading options unfolds them.
  function explain(message) {
    const text = withLabels(message, FILE_FIELDS);
    details.open ||= [...options.querySelectorAll("label")].some((label) =>
      text.includes(`“${label.textContent}”`),
    );
    return text;
  }

  const post = ({ file, name }, reading, path, query, signal) =>
    call(path, [["name", name], ...reading, ...query], { method: "POST", body: file, signal });

  const feed = new Feed({
    elements: [preview],
    load: ({ reading }, signal) => post(upload, reading, "v1/files/preview", [], signal),
    show: (read) => fill(preview, previewCard(read)),
    explain,
    signal,
  });

  // The file is copied, since a browser will not send one that has changed on the disk.
  async function take(chosen) {
    if (!chosen) return;
    try {
      const file = new Blob([await chosen.arrayBuffer()]);
      const id = (chosen.name.replace(/\.\w+$/, "") || chosen.name).slice(0, LONGEST_NAME);
      upload = { file, name: chosen.name.slice(-LONGEST_NAME), number: ++uploads, picked: { id } };
      read();
    } catch {
      fill(outcome, `✕ ${chosen.name} cannot be opened. Is it a folder?`).className = "error";
    }
  }

  function read() {
    if (!upload) return;
    found.hidden = false;
    fill(outcome);
    feed.ask({ number: upload.number, reading: filled(options) });
  }

  async function load(event) {
    event.preventDefault();
    if (isLoading) return;
    isLoading = true;
    const [sent, reading] = [upload, filled(options)];
    const send = (path, query) =>
      post(sent, reading, path, query).catch((error) => {
        throw new Error(explain(error.message));
      });
    fill(outcome, "Fitting…").className = "soft";
    try {
      checkColumns(sent.picked);
      await loadLoops(structuredClone(sent.picked), sent.name, send, (ids, receipt) => {
        if (!signal.aborted)
          open(ids, { ...receipt, file: sent.name }, Object.fromEntries(reading).time_zone);
      });
      fill(outcome);
    } catch (error) {
      fill(outcome, `✕ ${error.message}`).className = "error";
      outcome.scrollIntoView({ block: "nearest" });
      addEventListener("reconnected", () => isLoading || fill(outcome), { once: true, signal });
    }
    isLoading = false;
  }

  function previewCard(read) {
    const row = (cells) =>
      h(
        "tr",
        {},
        cells.map((cell) => h("td", {}, cell)),
      );
    const heads = read.header.map((name) => (name ? h("th", { scope: "col" }, name) : h("td")));
    return card(
      upload.name,
      {},
      read.notes.map((note) => hint(note)),
      scroller(
        "The first rows",
        { class: "scroll nowrap" },
        h(
          "table",
          {},
          h("thead", {}, h("tr", {}, heads)),
          h("tbody", {}, read.rows.slice(0, PREVIEW_ROWS).map(row)),
        ),
      ),
      columnsForm(read, upload.picked, load),
    );
  }

  read();
}

// In the file's own zone, so that a chart has the times that the preview had.
function open(ids, receipt, zone = "UTC") {
  const [path, params] =
    ids.length > 1 ? [["matrix"], ids.map((id) => ["loop", id])] : [["loop", ids[0]], []];
  visit(link(path, [...params, ["zone", zone]]), { state: { receipt } });
}
