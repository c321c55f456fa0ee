// The loop view's controls for tuning and export.
import { call, isOutage, loopPath } from "./api.js";
import { button, card, choice, download, field, fill, filled, h } from "./dom.js";
import { settingsView } from "./settings.js";

const EXPORTS = [["python-control", "control", "py"], ["SciPy", "scipy", "py"], ["MATLAB", "matlab", "m"]];
const NUMBER = { type: "number", step: "any", min: 0 };
const FIELDS = { u_span: "Input span", y_span: "Output span", present_p: "Present P" };

const inFormsWords = (refusal) => refusal.replace(/\b(u_span|y_span|present_p)\b/g, (name) => `“${FIELDS[name]}”`);

// Returns the element, and a function to call with each new process model and the query that chose it.
export function tuningView(id) {
  const [settings, show] = settingsView();
  const [message, exports] = [h("p", { role: "status" }), h("div", { class: "bar" })];
  const force = h("input", { type: "checkbox", name: "force", value: "true" });
  const forcing = h("p", {}, h("label", { style: "display: block" }, force, " Show settings although the model is not usable"));
  const block = choice("Control system", "block", [["", "Any, in the terms chosen here"]]);
  block.className = "double";
  call("static/blocks.json").then((titles) =>
    block.lastChild.append(...Object.entries(titles).map(([value, title]) => h("option", { value }, title))), () => {});
  const form = h("form", { onchange: () => refresh(), onsubmit: (event) => event.preventDefault() },
    h("div", { class: "fields" },
      choice("Rule", "rule", [["simc", "SIMC"], ["lambda", "Lambda"]]),
      choice("Controller", "controller", [["pi", "PI"], ["pid", "PID"]]),
      field("Speed (calm to fast)", "speed", { type: "range", min: -2, max: 2, step: 0.25, value: 0 }),
      block,
      choice("Form", "form", [["ideal", "Ideal"], ["parallel", "Parallel"], ["series", "Series"]]),
      choice("Proportional term", "gain_as", [["gain", "Gain"], ["band", "Band, %"]]),
      choice("Integral term", "integral_as", [["time", "Time"], ["repeats", "Repeats"]]),
      choice("Times in", "time_unit", [["seconds", "Seconds"], ["minutes", "Minutes"]]),
      field("Input span", "u_span", NUMBER), field("Output span", "y_span", NUMBER),
      field("Present P", "present_p", NUMBER), field("Present I", "present_i", NUMBER), field("Present D", "present_d", NUMBER)),
    forcing);
  let [process, chosen, turn] = [null, [], 0];

  async function refresh() {
    const thisTurn = ++turn;
    forcing.hidden = process.usable || !process.kind;
    exports.hidden = form.hidden = !process.kind;
    form.firstChild.hidden = !(process.usable || force.checked);
    // A block decides these, and a field that is disabled is not sent.
    for (const name of ["form", "gain_as", "time_unit"]) form.elements[name].parentElement.hidden = form.elements[name].disabled = Boolean(form.elements.block.value);
    const integral = form.elements.integral_as;
    integral.parentElement.hidden = integral.disabled = Boolean(form.elements.block.value) || form.elements.form.value === "parallel";
    if (!process.kind || !(process.usable || force.checked)) return say("There are no settings until the model is usable.", "soft");
    const query = Object.fromEntries(filled(form));
    if (query.gain_as === "band" && !(query.u_span && query.y_span)) return say("A proportional band needs both spans.", "error");
    try {
      const tuning = await call(`${loopPath(id)}/tuning`, [...Object.entries({ ...query, speed: 2 ** query.speed }), ...chosen]);
      if (thisTurn !== turn) return;
      say("");
      await show(tuning);
    } catch (error) {
      if (thisTurn === turn && !isOutage(error)) say(inFormsWords(error.message), "error");
    }
  }

  function say(text, tone = "") {
    fill(message, text).className = tone;
    settings.hidden = Boolean(text);
  }

  const save = (format, ending) => async () =>
    download(`model.${ending}`, await call(`${loopPath(id)}/export`, [["format", format], ...chosen]), "text/plain");
  fill(exports, h("span", { class: "soft" }, "Export the model:"), EXPORTS.map(([text, ...kind]) => button(text, save(...kind))));
  return [card("Controller settings", {}, form, message, settings, exports), (...latest) => (([process, chosen] = latest), refresh())];
}
