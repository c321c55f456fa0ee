// Saving a model as source text for another tool, under a name that says whose it is.
import { action } from "../page/dialog.js";
import { download, h } from "../page/dom.js";
import { call } from "../server/api.js";
import { serverTime } from "../server/connection.js";
import { moment } from "../text/times.js";

const FORMATS = {
  control: { title: "python-control", ending: "py", comment: "#" },
  scipy: { title: "SciPy", ending: "py", comment: "#" },
  matlab: { title: "MATLAB", ending: "m", comment: "%" },
  csv: { title: "Step responses, CSV", ending: "csv" },
};
// MATLAB runs no file with a longer name.
const LONGEST_NAME = 63;

// `request()` gives the `path` and the `query`, a `name` for the file, and what the model is `of`.
export function exportButtons(formats, request) {
  async function save(format) {
    const { path, query, name, of } = request();
    const { ending, comment } = FORMATS[format];
    const lines = (await call(path, [...query, ["format", format]])).split("\n");
    // Python may read an encoding from the first two lines, so no user's text goes there.
    const heading = [`Exported ${moment(serverTime())}.`, `Of ${JSON.stringify(of)}`];
    if (comment) lines.splice(1, 0, ...heading.map((text) => `${comment} ${text}`));
    const identifier = `${name}_${format}`.replace(/[^\p{L}\p{N}]+/gu, "_").slice(0, LONGEST_NAME);
    download(`${identifier}.${ending}`, lines.join("\n"), "text/plain");
  }
  return h(
    "div",
    { class: "bar exports" },
    h("span", { class: "soft" }, "Export the model:"),
    formats.map((format) => action(FORMATS[format].title, () => save(format))),
  );
}
