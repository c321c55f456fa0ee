// The controls that choose the data and the kind of model. The choice is in the address.
import { redrawAll } from "../../charts/plotly.js";
import { address, amend, chosen } from "../../page/address.js";
import { button, h, refill } from "../../page/dom.js";
import { addressForm, choice, field } from "../../page/forms.js";
import { KINDS } from "../../text/grades.js";
import { rangeText, selectionParts } from "../../text/selection.js";
import { isDate, parseTime, timeText } from "../../text/times.js";

const NAMES = ["kind", "start", "end", "exclude"];
const DRAGS = { zoom: "Zoom", only: "Fit a range", without: "Leave out" };
// A dragged time is rounded to about this share of the chart's width, which is under a pixel.
const GRAIN = 1e-4;

// In the address, as in the API, a date that names no zone is in UTC.
const secondsOf = (text) =>
  parseTime(/^\d{4}-\d\d-\d\d([T ][\d:.]+)?$/.test(text) ? `${text}Z` : text);

// The choice as the API takes it; empty if nothing is chosen.
export const selectionQuery = () => chosen(NAMES);

// The same as a report gives it. What is no time is passed over here, and the server refuses it.
export function selectionOf(query) {
  const params = new URLSearchParams(query);
  const time = (text) => (Number.isFinite(secondsOf(text ?? "")) ? secondsOf(text) : null);
  const exclude = params.getAll("exclude").map((range) => range.split("..").map(time));
  const isRange = (ends) => ends.length === 2 && !ends.includes(null);
  return {
    kind: params.get("kind"),
    start: time(params.get("start")),
    end: time(params.get("end")),
    exclude: exclude.filter(isRange),
  };
}

const fitOnly = (start, end) => amend({ start: timeText(start), end: timeText(end) });

const leaveOut = (start, end) =>
  amend({ exclude: [...address().params.getAll("exclude"), rangeText([start, end])] });

export function chooserControls() {
  let [drag, extent, listening] = ["zoom", null, false];
  const drags = h("div", { class: "segments", role: "group", "aria-labelledby": "drag-title" });
  const [kind, readKind] = addressForm(
    {},
    () => ({}),
    choice("Kind of model", "kind", [["", "Chosen from the data"], ...Object.entries(KINDS)]),
  );
  const typed = h(
    "form",
    { class: "bar", onsubmit: takeTyped, oninput: () => complain("") },
    field("From", "from", { size: 22 }),
    field("To", "to", { size: 22 }),
    h("button", { value: "only" }, "Fit only this"),
    h("button", { value: "without" }, "Leave this out"),
  );
  const [complaint, parts] = [
    h("p", { class: "error", role: "alert" }),
    h("div", { class: "bar", id: "selection" }),
  ];
  const element = h(
    "div",
    { class: "controls of-process" },
    h("div", { class: "bar" }, drags, kind, typed),
    complaint,
    parts,
  );
  const complain = (text) => refill(complaint, text && `✕ ${text}`);

  // An end that is left empty is that of the samples.
  function takeTyped(event) {
    event.preventDefault();
    if (!extent) return complain("There are no samples to choose from.");
    const [start, end] = [typed.elements.from, typed.elements.to].map(({ value }, side) =>
      value.trim() ? parseTime(value) : extent[side],
    );
    if (!(start < end))
      return complain(`Give two times, the earlier first, such as ${timeText(extent[0])}.`);
    if (start > extent[1] || end < extent[0])
      return complain(`The samples run over ${rangeText(extent)}.`);
    (event.submitter?.value === "without" ? leaveOut : fitOnly)(start, end);
    return typed.reset();
  }

  function takeDragged(chart, event) {
    const ends = event?.range?.x?.map((x) => (typeof x === "string" ? parseTime(x) : x));
    if (!ends || !chart.layout.selections?.length) return;
    // The chart's shades take the place of plotly's outline of the drag.
    window.Plotly.relayout(chart, { selections: [] });
    const width = Math.min(extent[1] - extent[0], 100 * Math.abs(ends[1] - ends[0]));
    const fine = 10 ** Math.floor(Math.log10(GRAIN * width));
    const grain = isDate(ends[0]) ? Math.min(10 * fine, 1) : fine;
    const [start, end] = ends.map((t) => Math.round(t / grain) * grain).sort((a, b) => a - b);
    if (start < end) (drag === "only" ? fitOnly : leaveOut)(start, end);
  }

  function showDrags() {
    const choose = (name) => () => {
      drag = name;
      showDrags();
      redrawAll();
    };
    refill(
      drags,
      h("div", { class: "soft small", id: "drag-title" }, "Drag on the chart to"),
      Object.entries(DRAGS).map(([name, text]) =>
        button(text, choose(name), { "aria-pressed": String(name === drag) }),
      ),
    );
  }

  // Sets the controls from the address.
  function read() {
    const undo = (changes) => () => {
      amend(changes);
      if (!parts.contains(document.activeElement))
        kind.elements.kind.focus({ preventScroll: true });
    };
    const remover = ([text, changes]) =>
      button(`${text} ✕`, undo(changes), { class: "chosen small", "aria-label": `Undo: ${text}` });
    const clear = button(
      "Clear choice",
      undo(Object.fromEntries(NAMES.map((name) => [name, null]))),
      { class: "small" },
    );
    refill(
      parts,
      selectionQuery().length > 0 && [
        selectionParts(selectionOf(selectionQuery())).map(remover),
        clear,
      ],
    );
    readKind();
  }

  showDrags();
  return {
    element,
    read,
    dragmode: () => (drag === "zoom" ? "zoom" : "select"),
    fitRange(start, end) {
      fitOnly(start, end);
      parts.querySelector("button").focus();
    },
    // `t` are the times of the samples on show.
    setExtent(t) {
      extent = t.length ? [t[0], t.at(-1)] : null;
      [typed.elements.from.placeholder, typed.elements.to.placeholder] = extent?.map(timeText) ?? [
        "",
        "",
      ];
    },
    listenTo(chart) {
      if (!listening && chart.on) chart.on("plotly_selected", (event) => takeDragged(chart, event));
      listening ||= Boolean(chart.on);
    },
  };
}
