// The form that says which of a file's columns are which signals.
import { button, fill, h, hint } from "../../page/dom.js";
import { choice, field } from "../../page/forms.js";
import { FILE_FIELDS } from "../../server/wording.js";

const MOST = { u: 8, y: 32 };
const NOUNS = { u: "input", y: "measurement" };
// The last of these suits a unit too. The others belong to one controller.
const OPTIONAL = ["sp", "mode", "running"];

// `picked` holds the choice, and outlives this form: lists `u` and `y`, the optional columns,
// `sample_time` and the loop's `id`. A column that the preview no longer has is chosen afresh.
export function columnsForm({ columns, guess }, picked, onsubmit) {
  // The server takes a column's number where its name would be ambiguous.
  const counts = Map.groupBy(columns, ({ name }) => name);
  const options = columns.map(({ name, number, unit }) => {
    const isUnique = counts.get(name).length === 1;
    const text = unit && !name.includes(unit) ? `${name} (${unit})` : name;
    return isUnique ? [name, text] : [String(number), `${text}, column ${number}`];
  });
  const present = (value) => (options.some(([own]) => own === value) ? value : "");
  for (const role of ["u", "y"]) {
    picked[role] = (picked[role] ?? []).map(present);
    if (!picked[role].some(Boolean)) picked[role] = [present(guess[role])];
  }
  for (const role of OPTIONAL)
    picked[role] = picked[role] === "" ? "" : present(picked[role]) || present(guess[role]);

  const lists = { u: h("div", { class: "fields" }), y: h("div", { class: "fields" }) };
  const optional = OPTIONAL.map((role) =>
    choice(FILE_FIELDS[role], role, [["", "none"], ...options], picked[role]),
  );
  const unitNote = hint(
    "Each measurement becomes a loop, with its tag after this name. Together they make a matrix.",
  );
  const form = h(
    "form",
    { onsubmit, oninput: remember },
    lists.u,
    lists.y,
    h(
      "div",
      { class: "fields" },
      optional,
      field(`${FILE_FIELDS.sample_time}, s`, "sample_time", {
        type: "number",
        step: "any",
        min: 0,
        placeholder: "from the file",
        value: picked.sample_time,
      }),
      field(
        "Name of the loop",
        "loop",
        {
          value: picked.id,
          required: true,
          maxlength: 200,
          pattern: "[^\\/]*[^\\/\\s][^\\/]*",
          title: "Any text without /",
        },
        "double",
      ),
    ),
    unitNote,
    h("button", { class: "primary writes" }, "Fit a model"),
    h("p", { class: "soft if-only-reads" }, "Your token may only read, so it cannot make a loop."),
  );

  function remember() {
    const data = new FormData(form);
    for (const role of ["u", "y"]) picked[role] = data.getAll(role);
    for (const role of [...OPTIONAL, "sample_time"]) picked[role] = data.get(role) ?? "";
    picked.id = data.get("loop");
  }

  function showList(role) {
    const values = picked[role];
    const resize = (next) => () => {
      picked[role] = next(picked[role]);
      showList(role);
      [...lists[role].querySelectorAll("select")].at(-1).focus();
    };
    const select = (value, index) => {
      const title = index
        ? `${NOUNS[role].replace(/^./, (first) => first.toUpperCase())} ${index + 1}`
        : FILE_FIELDS[role];
      const element = choice(title, role, [["", "choose…"], ...options], value, "double");
      element.lastChild.required = true;
      return element;
    };
    fill(
      lists[role],
      values.map(select),
      h(
        "div",
        { class: "bar double" },
        values.length < MOST[role] &&
          button(
            `Add ${role === "u" ? "an" : "a"} ${NOUNS[role]}`,
            resize((old) => [...old, ""]),
          ),
        values.length > 1 &&
          button(
            "Remove",
            resize((old) => old.slice(0, -1)),
            { "aria-label": `Remove the last ${NOUNS[role]}` },
          ),
      ),
    );
    const isUnit = picked.y.length > 1;
    for (const element of optional.slice(0, -1))
      element.hidden = element.lastChild.disabled = isUnit;
    unitNote.hidden = !isUnit;
  }

  showList("u");
  showList("y");
  return form;
}

// Throws if one column has two roles.
export function checkColumns(picked) {
  const used = [...picked.u, ...picked.y, ...OPTIONAL.map((role) => picked[role])].filter(Boolean);
  const twice = used.find((column, index) => used.indexOf(column) !== index);
  if (twice) throw new Error(`${twice} is chosen twice. Each signal needs a column of its own.`);
}
