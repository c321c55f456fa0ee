// The dialog that edits a loop's `about`, and the labels that go with it.
import { ask } from "../../page/dialog.js";
import { h, hint } from "../../page/dom.js";
import { choice, field, tick } from "../../page/forms.js";
import { call, loopPath } from "../../server/api.js";
import { withLabels } from "../../server/wording.js";
import { tagOf, unitOf } from "../../text/signals.js";

const TYPES = ["flow", "pressure", "level", "temperature", "composition"];
const UNKNOWN = ["", "not known"];

// `saved` is called once the server has the change.
export function askAbout(id, { about: known, labels, inputs: [input] }, blocks, saved) {
  const about = known ?? {};
  const [u, y] = [tagOf(labels, input), tagOf(labels, "y")];
  const numeric = (text, name, value, more) =>
    field(text, name, { type: "number", step: "any", value, ...more });
  const range = (name, tag, signal) =>
    h(
      "div",
      { class: "fields" },
      numeric(`Lowest ${tag}`, `${name}_low`, about[`${name}_range`]?.[0]),
      numeric(`Highest ${tag}`, `${name}_high`, about[`${name}_range`]?.[1]),
      field(`Unit of ${tag}`, `${name}_unit`, { value: unitOf(labels, signal), maxlength: 200 }),
    );
  const titles = Object.entries(blocks).map(([name, { title }]) => [name, title]);
  const body = [
    hint("Every field is optional. The loop keeps its samples and all that it has learnt."),
    field("Description", "description", { value: labels.description, maxlength: 500 }),
    h(
      "div",
      { class: "fields" },
      field("Area", "area", { value: about.area, maxlength: 200 }),
      choice("Type", "type", [UNKNOWN, ...TYPES.map((type) => [type, type])], about.type),
      numeric("Importance, 0 to 100", "importance", about.importance ?? 1, { min: 0, max: 100 }),
    ),
    range("u", u, input),
    range("y", y, "y"),
    h(
      "div",
      { class: "fields" },
      choice("Control system", "block", [UNKNOWN, ...titles], about.block, "double"),
      numeric("Controller's scan, s", "scan", about.scan, { min: 0 }),
    ),
    choice(
      `When ${u} rises`,
      "gain_sign",
      [UNKNOWN, ["1", `${y} rises`], ["-1", `${y} falls`]],
      String(about.gain_sign),
    ),
    h(
      "p",
      {},
      tick(`${u} is meant to sit at a limit`, "normally_at_limit", about.normally_at_limit),
    ),
  ];

  // An empty field is sent as null, which takes it out of the spec.
  async function run({ elements }) {
    const text = (name) => elements[name].value.trim() || null;
    const figure = (name) => text(name) && Number(text(name));
    const ends = (name, tag) => {
      const [low, high] = [figure(`${name}_low`), figure(`${name}_high`)];
      if (low == null && high == null) return null;
      if (low == null || high == null || low >= high)
        throw new Error(`Give both ends of the range of ${tag}, the lowest first.`);
      return [low, high];
    };
    const json = {
      labels: {
        description: text("description"),
        units: { [input]: text("u_unit"), y: text("y_unit") },
      },
      about: {
        area: text("area"),
        type: text("type"),
        importance: figure("importance"),
        u_range: ends("u", u),
        y_range: ends("y", y),
        block: text("block"),
        scan: figure("scan"),
        gain_sign: figure("gain_sign"),
        normally_at_limit: elements.normally_at_limit.checked,
      },
    };
    try {
      await call(loopPath(id), {}, { method: "PATCH", json });
    } catch (error) {
      const names = {
        scan: "Controller's scan",
        u_range: `Range of ${u}`,
        y_range: `Range of ${y}`,
      };
      throw new Error(withLabels(error.message.replace(/^about\./, ""), names), { cause: error });
    }
    saved();
  }
  ask(`About ${id}`, body, [{ text: "Save", run }]);
}
