// What is known of one loop, as the dashboard and the reports show it.
import { chart } from "./charts.js";
import { card, fill, h } from "./dom.js";
import { performanceView } from "./performance.js";
import * as plots from "./plots.js";
import { describeProcess, hasNoProcess, isFirstIdle, listEvents, listReasons } from "./process.js";
import { recursiveView } from "./recursive.js";

// Each is [the part of the evidence that it needs, its plot, its title, its note, its width].
const CHARTS = [
  ["simulation", plots.measurement, "Measurement and model", "Blue stretches were used for the fit, and any grey ones were left out. The model sees only the input.", "wide"],
  ["step", plots.stepResponse, "Step response", "To one unit of the input. A usable model has its 95 % band. Where it leaves the broad grey line, its form may not suit the plant."],
  ["parameters", plots.parameters, "Parameters over time", "A point for each refit; a ring was only usable, and a cross not even that."],
];

// `settings` is the card of controller settings, and `chooser` adds controls to the model's chart.
// `opened` is called when the recursive model is unfolded, and its charts are to be shown.
// The record of a test is read for its model, which then comes before the verdict.
// A kind with no process model is read for θ, which then comes before all else.
// Returns the element, a function that shows evidence in it, and one that tells if it is unfolded.
export function evidenceView({ settings, chooser, opened, isTest }) {
  const [performance, showPerformance] = performanceView();
  const [recursive, showRecursive] = recursiveView();
  const [model, reasons, events] = [h("div", { id: "process" }), h("ul", { class: "list", id: "reasons" }), h("ul", { class: "list", id: "events" })];
  const charts = CHARTS.map(([, , title, , width]) => chart(title, width && "tall"));
  const element = h("div", { class: "stack" },
    !isTest && performance,
    h("div", { class: "grid" },
      card("Process model", {}, model),
      h("section", { class: "card" }, h("h2", {}, "Doubts about the process model"), reasons, h("br"), h("h2", {}, "Events"), events),
      CHARTS.map(([, , title, note, width], index) => card(title, { class: width }, h("p", { class: "soft small" }, note), index === 0 && chooser?.element, charts[index]))),
    settings, isTest && performance, recursive);
  recursive.ontoggle = () => recursive.open && opened();

  async function show(evidence) {
    const isRecursiveOnly = hasNoProcess(evidence.process);
    if (isRecursiveOnly !== (element.firstChild === recursive)) {
      element[isRecursiveOnly ? "prepend" : "append"](recursive);
      recursive.open = isRecursiveOnly;
    }
    settings.hidden = isRecursiveOnly;
    fill(model, describeProcess(evidence));
    fill(reasons, listReasons(evidence.process.reasons));
    fill(events, listEvents(evidence.events));
    const drawn = CHARTS.map(([part, plot], index) => {
      const isShown = Boolean(evidence[part]) && !(part === "parameters" && isRecursiveOnly) && !(part !== "simulation" && isFirstIdle(evidence.process));
      charts[index].parentElement.hidden = !isShown;
      return isShown && plot;
    });
    await Promise.all([showPerformance(evidence), showRecursive(evidence), ...drawn.map((plot, index) => plot && plot(charts[index], evidence))]);
    chooser?.listenTo(charts[0]);
  }
  return [element, show, () => recursive.open];
}
