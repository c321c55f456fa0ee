// θ as it stands, with the structure and the estimator that give it its meaning.
import { action } from "../page/dialog.js";
import { download, facts, h, hint, refill, scroller, table } from "../page/dom.js";
import { number } from "../text/numbers.js";
import { tagOf } from "../text/signals.js";
import { duration, moment } from "../text/times.js";
import { spaced } from "../text/verdicts.js";

// The kinds whose equation is worth spelling out, for its signs.
const EQUATIONS = {
  arx: "y(t) + a1 y(t−1) + … = b1 u(t−nk) + b2 u(t−nk−1) + … + offset",
  fir: "y(t) = b1 u(t−nk) + b2 u(t−nk−1) + … + offset",
};

export function thetaPart() {
  const [state, meaning] = [hint(), h("div")];
  const values = scroller("θ", { id: "theta" });
  let latest;
  const copy = action(
    "Copy θ",
    async () => {
      const text = asText(latest);
      // A browser gives the clipboard only to a page that came over TLS, or from this machine.
      if (!navigator.clipboard) return download("theta.json", text, "application/json");
      await navigator.clipboard.writeText(text);
      return "Copied.";
    },
    { class: "small" },
  );
  const element = h("div", {}, h("h3", {}, "θ"), state, meaning, values, h("p", {}, copy));

  // An update would clear a selection, so θ holds still for as long as there is one.
  const isSelected = () => !getSelection().isCollapsed && getSelection().containsNode(values, true);

  function show(evidence) {
    const { model, spec } = (latest = evidence);
    if (isSelected()) {
      document.addEventListener("selectionchange", () => show(latest), { once: true });
      refill(state, "It is held while you have it selected.");
      return;
    }
    const count = ` ${model.samples.toLocaleString()} received`;
    const asOf = model.samples ? `${count}, until ${moment(model.as_of, spec.labels)}.` : "";
    refill(
      state,
      model.frozen
        ? "Frozen: samples are taken, and θ does not learn from them."
        : "It is updated at every sample.",
      asOf,
    );
    refill(
      meaning,
      facts([
        ["Structure", described(model.model)],
        ["Equation", EQUATIONS[model.model.kind]],
        ["Delay", delays(model, spec)],
        ["Sample time", duration(model.sample_time, spec.labels)],
        ["Estimator", estimator(spec.estimator)],
      ]),
    );
    // With a plain minus, which a program can read.
    const digits = (value, count) => number(value, count).replaceAll("−", "-");
    const rows = model.names.map((name, i) => [
      name,
      digits(model.theta[i], 5),
      digits(model.std[i], 2),
    ]);
    refill(values, table(["Parameter", "Value", "Standard error"], rows));
  }
  return { element, show };
}

// Such as "ARX, na = 2, nb = 2, nk = 3".
function described(
  { kind, ...options },
  title = kind.length > 6 ? spaced(kind) : kind.toUpperCase(),
) {
  const isShown = (value) => [value].flat().every((one) => typeof one === "number");
  const given = Object.entries(options).filter(([, value]) => isShown(value));
  return [
    title,
    ...given.map(([name, value]) => `${spaced(name)} = ${[value].flat().join(" ")}`),
  ].join(", ");
}

function estimator(options) {
  if (options.kind === "kalman") return described(options, "Kalman filter");
  if (options.kind !== "rls") return described(options);
  const isLearnt = options.forgetting == null && options.window == null;
  return described(options, "recursive least squares") + (isLearnt ? ", with a learnt memory" : "");
}

function delays({ model: { nk }, sample_time: step }, { inputs, labels }) {
  if (nk == null) return "";
  const delay = (name, index) => {
    const samples = Array.isArray(nk) ? nk[index] : nk;
    const deadTime =
      step && samples > 0 ? `, a dead time of ${duration((samples - 1) * step, labels)}` : "";
    return `${tagOf(labels, name)}: nk = ${samples}${deadTime}`;
  };
  return inputs.map(delay).join("; ");
}

// At full precision, and with all that a program needs to use it.
function asText({ model, spec }) {
  const { names, theta, std, sample_time, as_of } = model;
  const parts = {
    model: model.model,
    estimator: spec.estimator,
    sample_time,
    as_of,
    names,
    theta,
    std,
  };
  const lines = Object.entries(parts).map(
    ([name, value]) => `  "${name}": ${JSON.stringify(value)}`,
  );
  return `{\n${lines.join(",\n")}\n}\n`;
}
