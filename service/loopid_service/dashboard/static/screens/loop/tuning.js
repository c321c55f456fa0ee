// The form of tuning options. They are in the address, under the API's names.
import { termUnit } from "../../cards/settings.js";
import { address } from "../../page/address.js";
import { h, hint, refill } from "../../page/dom.js";
import { addressForm, choice, field, relabel, setOptions, tick } from "../../page/forms.js";
import { withLabels } from "../../server/wording.js";
import { gradeOfInput, hasResponse, isSound } from "../../text/grades.js";
import { tagOf, unitOf } from "../../text/signals.js";
import { inSamples } from "../../text/times.js";

const PRESENT = ["present_p", "present_i", "present_d"];
// The terms that a block decides, with those that hold where neither it nor the user does.
const USUAL_TERMS = { form: "ideal", gain_as: "gain", integral_as: "time", time_unit: "seconds" };
const TERMS = Object.keys(USUAL_TERMS);
// In the address: no block, although the loop's `about` names one.
const NO_BLOCK = "none";
const NUMBER = { inputmode: "decimal" };

// What the address asks for, completed by the loop's `about`: the API's `options`, and what they
// come to for the `input`, the `block` and the spans.
export function tuningChoice({ inputs, about, labels }, blocks) {
  const given = Object.fromEntries(address().params);
  const input = given.input ?? inputs[0];
  const own = input === inputs[0] ? about : null;
  const named = inSamples(labels) ? null : (given.block ?? own?.block);
  const block = named && named !== NO_BLOCK ? named : null;
  const width = (range) => range && range[1] - range[0];
  const usual = { u_span: width(own?.u_range), y_span: width(about?.y_range), scan: own?.scan };
  const terms = block
    ? { block }
    : Object.fromEntries(TERMS.map((name) => [name, given[name] ?? USUAL_TERMS[name]]));
  if (terms.form === "parallel") delete terms.integral_as;
  const needsSpanOfY = !block || Boolean(blocks[block]?.y_span);
  const names = [
    "rule",
    "controller",
    "speed",
    "input",
    "force",
    "scan",
    "u_span",
    needsSpanOfY && "y_span",
    ...PRESENT,
  ];
  const options = {
    ...Object.fromEntries(names.filter((name) => given[name]).map((name) => [name, given[name]])),
    ...terms,
  };
  const [hasU, hasY] = ["u_span", "y_span"].map((name) => Boolean(options[name] ?? usual[name]));
  const hasSpans = hasU && (hasY || !needsSpanOfY);
  const needsSpans = block || terms.gain_as === "band" || options.u_span || options.y_span;
  return {
    options,
    input,
    block,
    usual,
    needsSpanOfY,
    hasSpans,
    lacksSpans: needsSpans && !hasSpans,
  };
}

// Why there are no settings, where that can be told without asking the server.
export function lackOfSettings({ options, input, needsSpanOfY, lacksSpans }, process, { labels }) {
  if (!process.kind) return "There are no settings until there is a model.";
  if (!process.inputs[input]) return null;
  const [grade, tag] = [gradeOfInput(process, input), tagOf(labels, input)];
  if (!hasResponse(grade)) return `There are no settings for ${tag}: ${grade}.`;
  if (!isSound(grade) && !options.force) return "There are no settings until the model is usable.";
  const spans = `the span of ${tag}${needsSpanOfY ? ` and that of ${tagOf(labels, "y")}` : ""}`;
  return lacksSpans ? `To get settings in these terms, give ${spans}.` : null;
}

// The names and units of the three terms, as the server will read them.
function presentTerms({ options, block, hasSpans }, blocks, labels) {
  if (blocks[block]) return blocks[block].names.map((name, i) => [name, blocks[block].units[i]]);
  const [time, per] = inSamples(labels)
    ? ["samples", "sample"]
    : options.time_unit === "minutes"
      ? ["min", "min"]
      : ["s", "s"];
  const gain = hasSpans ? "%/%" : "u/y";
  const first =
    options.gain_as === "band" ? ["PB", "%"] : [options.form === "parallel" ? "Kp" : "Kc", gain];
  if (options.form === "parallel")
    return [first, ["Ki", `${gain} per ${per}`], ["Kd", `${gain} × ${time}`]];
  return [
    first,
    options.integral_as === "repeats" ? ["1/Ti", `repeats/${per}`] : ["Ti", time],
    ["Td", time],
  ];
}

export function tuningForm() {
  const cleared = h("p", { class: "changed small", role: "status" });

  // A number that was typed in one controller's terms means something else in another's.
  function alsoOn(name) {
    const ofController = name === "input" ? ["u_span", "scan", ...PRESENT] : PRESENT;
    const lost = ["input", "block", ...TERMS].includes(name) ? ofController : [];
    const wasTyped = lost.some((one) => address().params.has(one));
    if (wasTyped || PRESENT.includes(name)) {
      refill(
        cleared,
        wasTyped && "What you had typed was for other terms, so it has been cleared.",
      );
    }
    // The address must say whose terms they are, as the loop's own block may be changed.
    if (PRESENT.includes(name)) return { block: elements.block.value };
    return Object.fromEntries(lost.map((one) => [one, null]));
  }

  const options = h(
    "div",
    {},
    h(
      "div",
      { class: "fields" },
      choice("Rule", "rule", [
        ["", "SIMC"],
        ["lambda", "Lambda"],
      ]),
      choice("Controller", "controller", [
        ["", "PI"],
        ["pid", "PID"],
      ]),
      field("Speed (2 is twice as fast)", "speed", { ...NUMBER, placeholder: 1 }),
      choice("Control system", "block", [], "", "double"),
      choice("Form", "form", [
        ["", "Ideal"],
        ["parallel", "Parallel"],
        ["series", "Series"],
      ]),
      choice("Proportional term", "gain_as", [
        ["", "Gain"],
        ["band", "Band, %"],
      ]),
      choice("Integral term", "integral_as", [
        ["", "Time"],
        ["repeats", "Repeats"],
      ]),
      choice("Times in", "time_unit", [
        ["", "Seconds"],
        ["minutes", "Minutes"],
      ]),
    ),
    h(
      "div",
      { class: "fields" },
      field("", "u_span", NUMBER, "double"),
      field("", "y_span", NUMBER, "double"),
      field("Controller's scan, s", "scan", NUMBER),
    ),
    h(
      "div",
      { class: "fields" },
      PRESENT.map((name) => field("", name, NUMBER)),
    ),
    hint(
      "A span is the width of a signal's range, such as 150 for 50 to 200 °C. ",
      "Present settings that you leave empty are taken from the data, if those show them.",
    ),
  );
  const forcing = h("p", {}, tick("Show settings although the model is not usable", "force"));
  const [element, readForm] = addressForm(
    { class: "controls", hidden: true },
    alsoOn,
    h("div", { class: "fields" }, choice("The controller moves", "input", [], "", "double")),
    forcing,
    options,
    cleared,
  );
  const { elements } = element;
  const shown = (name, isShown) => (elements[name].parentElement.hidden = !isShown);

  // Sets the fields from the address, and names them by the loop's tags and units.
  function read({ labels, inputs }, blocks, choice) {
    const { input, block, usual } = choice;
    const titles = Object.entries(blocks).map(([name, { title }]) => [name, title]);
    setOptions(
      elements.input,
      inputs.map((name) => [name, tagOf(labels, name)]),
    );
    setOptions(elements.block, [[NO_BLOCK, "Any, in the terms chosen here"], ...titles]);
    readForm();
    [elements.input.value, elements.block.value] = [input, block ?? NO_BLOCK];
    elements.input.closest(".fields").hidden = inputs.length < 2;
    for (const name of TERMS) shown(name, name in choice.options);
    for (const name of ["block", "scan"]) shown(name, !inSamples(labels));
    shown("time_unit", !block && !inSamples(labels));
    shown("y_span", choice.needsSpanOfY);
    for (const [name, signal, role] of [
      ["u_span", input, "controller's output"],
      ["y_span", "y", "measurement"],
    ]) {
      const unit = unitOf(labels, signal);
      relabel(
        elements[name],
        `Span of ${tagOf(labels, signal)}, the ${role}${unit && ` (${unit})`}`,
      );
    }
    for (const [name, value] of Object.entries(usual)) elements[name].placeholder = value ?? "";
    presentTerms(choice, blocks, labels).forEach(([name, unit], index) => {
      relabel(elements[PRESENT[index]], `Present ${name} (${termUnit(unit, labels, input)})`);
    });
  }

  // Offers only the options that the model can use.
  function suit(process, { input, options: { force } }) {
    const grade = process.inputs[input]?.kind ? gradeOfInput(process, input) : "trusted";
    element.hidden = !process.kind;
    forcing.hidden = isSound(grade) || !hasResponse(grade);
    options.hidden = !hasResponse(grade) || !(isSound(grade) || force);
  }

  function explain(message) {
    const controls = [...element.querySelectorAll("[id]")];
    return withLabels(
      message,
      Object.fromEntries(controls.map((one) => [one.name, one.previousSibling.textContent])),
    );
  }
  return { element, read, suit, explain };
}
