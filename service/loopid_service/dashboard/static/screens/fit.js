// The report of a saved fit: the record of a retuning, laid out for paper.
import { measurementCard } from "../cards/measurement.js";
import { modelCards } from "../cards/model.js";
import { respondingInputs, responsesCard } from "../cards/responses.js";
import { settingsCard } from "../cards/settings.js";
import { link } from "../page/address.js";
import { button, card, facts, fill, h, refill } from "../page/dom.js";
import { call, loopPath, noneIf, segment } from "../server/api.js";
import { Feed } from "../server/feed.js";
import { tagOf, tagWithUnit, unitOf } from "../text/signals.js";
import { duration, inSamples, moment } from "../text/times.js";
import { exportButtons } from "./exports.js";

export function fitScreen(view, id, name, signal) {
  const [path, query] = [loopPath(id), [["fit", name]]];
  const record = h("div", { id: "record" });
  const [settings, model, measurement, responses] = [
    settingsCard(),
    modelCards(),
    measurementCard(),
    responsesCard(),
  ];
  const exports = exportButtons(["control", "scipy", "matlab"], () => ({
    path: `${path}/export`,
    query,
    name: `model_${id}_${name}`,
    of: { loop: id, fit: name },
  }));
  const body = h(
    "div",
    { class: "stack" },
    card("Saved fit", {}, record),
    settings.element,
    model.element,
    measurement.element,
    responses.element,
    exports,
  );
  fill(
    view,
    h(
      "div",
      { class: "sheet" },
      h(
        "div",
        { class: "bar" },
        h("a", { class: "grow back", href: link(["loop", id]) }, `← ${id}`),
        button("Print", () => print(), { class: "primary" }),
      ),
      h("h1", { class: "heading" }, `${id}: ${name}`),
      body,
    ),
  );

  async function load(_, signal) {
    const get = (part, more = {}) => call(`${path}/${part}`, { fit: name, ...more }, { signal });
    const [spec, fit] = await Promise.all(
      [path, `${path}/fits/${segment(name)}`].map((one) => call(one, {}, { signal })),
    );
    const curves = respondingInputs({ process: fit.process, spec }).map(async (input) => ({
      input,
      step: await get("response/step", { input }),
      empirical: await get("response/empirical", { input }).catch(noneIf(409)),
    }));
    const [simulation, timeline, ...found] = await Promise.all([
      get("simulation"),
      call(`${path}/timeline`, {}, { signal }),
      ...curves,
    ]);
    const { process, selection, settings: tuning } = fit;
    const lack = "None were saved, as the model gave none.";
    return {
      spec,
      fit,
      process,
      selection,
      tuning,
      lack,
      input: fit.tuning?.input,
      simulation,
      timeline,
      responses: found,
    };
  }

  function show(evidence) {
    refill(record, describe(evidence));
    return Promise.all([settings, model, measurement, responses].map((one) => one.show(evidence)));
  }

  new Feed({ elements: [body], load, show, signal }).ask(name);
}

function describe({ fit, spec: { labels, inputs, about } }) {
  const options = fit.tuning ?? {};
  const span = (signal, size) => [
    `Span of ${tagOf(labels, signal)}`,
    size && `${size} ${unitOf(labels, signal)}`,
  ];
  const step = inSamples(labels) ? "with no times" : `every ${duration(fit.sample_time)}`;
  const rule = options.rule === "simc" ? "SIMC" : "Lambda";
  return [
    fit.note && h("p", { class: "note" }, fit.note),
    facts([
      ["Description", labels.description],
      ["Area", about?.area],
      ["Measurement", tagWithUnit(labels, "y")],
      [
        inputs.length > 1 ? "Inputs" : "Input",
        inputs.map((input) => tagWithUnit(labels, input)).join(", "),
      ],
      ["Data", `${moment(fit.start, labels)} to ${moment(fit.end, labels)}`],
      ["Samples", `${fit.samples.toLocaleString()}, ${step}`],
      [
        "Tuning",
        fit.tuning && `${options.controller.toUpperCase()} by ${rule}, at speed ${options.speed}`,
      ],
      span(options.input ?? inputs[0], options.u_span),
      span("y", options.y_span),
      ["Controller's scan", options.scan && `${options.scan} s`],
    ]),
  ];
}
