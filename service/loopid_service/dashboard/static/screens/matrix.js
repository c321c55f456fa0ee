// Loops that share their inputs, as a grid of step responses and grades.
import { sketch } from "../charts/sketch.js";
import { address, amend, chosen } from "../page/address.js";
import { absent, button, card, fill, h, hint, refill, scroller, table } from "../page/dom.js";
import { field } from "../page/forms.js";
import { loopLink } from "../page/links.js";
import { call, loopPath } from "../server/api.js";
import { Feed } from "../server/feed.js";
import { gradeOfCell, gradeTag, hasResponse, isSound, outline } from "../text/grades.js";
import { interval, number } from "../text/numbers.js";
import { tagOf, tagWithUnit } from "../text/signals.js";
import { duration } from "../text/times.js";
import { listReasons } from "../text/verdicts.js";
import { exportButtons } from "./exports.js";
import { receiptNote } from "./upload/receipt.js";

const POINTS = 100;
// A response has settled after so many of its lags.
const LAGS = 5;
const SUGGESTIONS = 20;

export function matrixScreen(view, signal) {
  const loops = () => address().params.getAll("loop");
  const suggestions = h("datalist", { id: "loop-names" });
  const adder = h(
    "form",
    { class: "bar", onsubmit: add, oninput: suggest },
    field("Add the loop of an output", "loop", { list: "loop-names", required: true }),
    suggestions,
    h("button", {}, "Add"),
  );
  const [rows, columns] = [h("div", { class: "bar" }), h("div", { class: "bar centred" })];
  const body = h("div", { class: "stack", id: "matrix" });
  const exports = exportButtons(["control", "matlab", "csv"], () => ({
    path: "v1/matrix/export",
    query: chosen(["loop", "inputs"]),
    name: `matrix_${loops().join("_")}`,
    of: { loops: loops() },
  }));
  const answer = h("div", { class: "stack" }, body, exports);
  fill(
    view,
    h("div", { class: "heading" }, h("h1", {}, "Matrix"), receiptNote()),
    adder,
    rows,
    columns,
    answer,
  );

  function add(event) {
    event.preventDefault();
    amend({ loop: [...new Set([...loops(), adder.elements.loop.value.trim()])] });
    adder.reset();
  }

  // Suggestions are a convenience, so a failure to get them is not reported.
  async function suggest({ target: { value: q } }) {
    const page = await call("v1/loops", { q, sort: "name", limit: SUGGESTIONS }).catch(() => null);
    refill(
      suggestions,
      page?.loops.map(({ id }) => h("option", { value: id })),
    );
  }

  async function load(query, signal) {
    if (!loops().length) return null;
    const specs = await Promise.all(loops().map((id) => call(loopPath(id), {}, { signal })));
    if (!signal.aborted) showColumns(specs);
    const matrix = await call("v1/matrix", query, { signal });
    const outputs = matrix.outputs.map(async (id, index) => {
      const end = horizon(Object.values(matrix.cells[id]));
      const cells = matrix.inputs.map(async (input) => {
        const channel = matrix.cells[id][input];
        const grade = gradeOfCell(channel);
        const request = [
          `${loopPath(id)}/response/step`,
          { input, points: POINTS, duration: end },
          { signal },
        ];
        return { input, channel, grade, step: hasResponse(grade) && (await call(...request)) };
      });
      return { id, end, labels: specs[index].labels, cells: await Promise.all(cells) };
    });
    return { matrix, outputs: await Promise.all(outputs) };
  }

  // Any input can be left out, such as a measured load, or one that only some of the loops have.
  function showColumns(specs) {
    const tags = new Map(
      specs.flatMap(({ inputs, labels }) => inputs.map((name) => [name, tagOf(labels, name)])),
    );
    const picked = address().params.getAll("inputs");
    const taken = [...tags.keys()].filter((name) => !picked.length || picked.includes(name));
    const toggle = ([name, tag]) => {
      const isTaken = taken.includes(name);
      const inputs = [...tags.keys()].filter((other) => (other === name) !== taken.includes(other));
      const state = { "aria-pressed": String(isTaken), disabled: isTaken && taken.length === 1 };
      return button(tag, () => amend({ inputs }), { class: "small", ...state });
    };
    refill(
      columns,
      tags.size > 1 && [h("span", { class: "soft" }, "Inputs:"), [...tags].map(toggle)],
    );
  }

  function show(found) {
    exports.hidden = !found;
    if (found) return refill(body, gridCard(found), pairingCard(found));
    refill(columns);
    const file = h("a", { href: "#/file" }, "fit a file");
    return refill(
      body,
      absent(
        "Add loops that have the same inputs, one for each output. Or ",
        file,
        " with several inputs and measurements.",
      ),
    );
  }

  const feed = new Feed({ elements: [answer], load, show, every: 10_000, signal });
  return () => {
    const remover = (id) =>
      button(
        `${id} ✕`,
        () => {
          amend({ loop: loops().filter((other) => other !== id) });
          adder.elements.loop.focus();
        },
        { class: "chosen small", "aria-label": `Remove ${id}` },
      );
    refill(rows, loops().map(remover));
    feed.ask(chosen(["loop", "inputs"]));
  };
}

// The seconds in which a row's responses settle. A guess counts only if none is trusted.
function horizon(channels) {
  const trusted = channels.filter(({ grade }) => grade === "trusted");
  const shown = trusted.length ? trusted : channels.filter((one) => hasResponse(gradeOfCell(one)));
  const settling = ({ dead_time: delay, time_constants: lags, damping }) =>
    2 * delay.value +
    (LAGS * lags.reduce((sum, lag) => sum + lag, 0)) /
      (damping?.value < 1 ? Math.max(damping.value, 0.5) : 1);
  return Math.max(0, ...shown.map(settling)) || 1;
}

const inputHeads = ({ matrix, outputs }) => [
  "",
  ...matrix.inputs.map((input) => tagWithUnit(outputs[0].labels, input)),
];

const outputHead = ({ id, labels }) => [
  loopLink(id),
  labels.tags.y &&
    !id.includes(labels.tags.y) &&
    h("div", { class: "soft" }, tagWithUnit(labels, "y")),
];

function gridCard(found) {
  const row = (output) => {
    const drawn = ({ step, grade }) =>
      !step ? [] : isSound(grade) ? [...step.y.low, ...step.y.high] : step.y.value;
    const values = [0, ...output.cells.flatMap(drawn)];
    const scale = { end: output.end, low: Math.min(...values), high: Math.max(...values) };
    const cell = ({ input, channel, grade, step }) => [
      gradeTag(grade),

      step && [
        sketch(
          step,
          scale,
          !isSound(grade),
          `Step response of ${output.id} to ${tagOf(output.labels, input)}`,
        ),
        h(
          "div",
          { class: "ends soft small" },
          h("span", {}, "0"),
          h("span", {}, duration(scale.end, output.labels)),
        ),
      ],
      h("p", { class: "small" }, outline(channel, grade, output.labels, input)),
      found.matrix.pairing?.[output.id] === input && h("b", {}, "Paired"),
    ];
    return [outputHead(output), ...output.cells.map(cell)];
  };
  return card(
    "Step responses",
    { class: "may-break" },
    hint(
      "Each output's answer to a unit step of each input. The curves of a row share their scales.",
    ),
    scroller(
      "Step responses",
      { class: "scroll cells" },
      table(inputHeads(found), found.outputs.map(row)),
    ),
  );
}

function pairingCard(found) {
  const { rga, reasons, trusted } = found.matrix;
  const cell = (gain) => [
    h("b", {}, number(gain.value)),
    h("div", { class: "soft small nowrap" }, interval(gain)),
  ];
  const rows = rga?.map((gains, index) => [outputHead(found.outputs[index]), ...gains.map(cell)]);
  return card(
    "Relative gains and pairing",
    { id: "pairing" },
    rga && [
      hint("Pair where the relative gain is near 1, and never where it is negative."),
      !trusted &&
        h(
          "p",
          { class: "changed" },
          "△ These rest on cells that are not trusted, so do not act on them yet.",
        ),
      scroller("Relative gains", { class: "scroll cells" }, table(inputHeads(found), rows)),
    ],
    reasons.length > 0 && h("ul", { class: "list" }, listReasons(reasons)),
  );
}
