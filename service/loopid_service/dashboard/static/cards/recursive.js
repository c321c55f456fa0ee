// The recursive model and its health. Neither the verdict nor the settings come from it, so it is
// folded away where there is a process model.
import { BAND, correlation, residuals, restructured, theta } from "../charts/estimates.js";
import { chart, draw } from "../charts/plotly.js";
import { address, amend } from "../page/address.js";
import { figure, h, hint, refill } from "../page/dom.js";
import { labelled, setOptions } from "../page/forms.js";
import { hasNoProcess } from "../text/grades.js";
import { number, percent } from "../text/numbers.js";
import { roughDuration } from "../text/times.js";
import { listReasons, statusTag } from "../text/verdicts.js";
import { thetaPart } from "./theta.js";

// `show` takes what every update has, and `showCharts` also θ's past, the residuals and P.
export function recursiveCard() {
  const [state, health] = [h("span", { class: "soft" }), h("div")];
  const picker = h("select", { onchange: () => amend({ parameter: picker.value }) });
  const [estimate, note] = [h("dl", { class: "figures", id: "estimate" }), hint()];
  const [overTime, errors, ties] = [
    "θ over time",
    "Residual correlations",
    "Parameter correlation",
  ].map((title) => chart(title));
  const values = thetaPart();
  const correlations = h(
    "div",
    { class: "grid wide" },
    h(
      "div",
      {},
      h("h3", {}, "Residual correlations"),
      hint("Bars should stay in the band; at negative lags they show feedback."),
      errors,
    ),
    h(
      "div",
      {},
      h("h3", {}, "Parameter correlation"),
      hint("Near ±1, two parameters trade off."),
      ties,
    ),
  );
  const element = h(
    "details",
    { class: "card may-break", id: "recursive" },
    h("summary", { onclick: fold }, h("h2", {}, "Recursive model"), state),
    h(
      "div",
      { class: "grid" },
      h(
        "div",
        { class: "wide" },
        h("h3", {}, "θ over time"),
        note,
        h("div", { class: "bar estimate" }, labelled("Parameter", picker), estimate),
        overTime,
      ),
      values.element,
      h("div", {}, h("h3", {}, "Health"), health),
      correlations,
    ),
  );

  function fold(event) {
    event.preventDefault();
    amend({ recursive: element.open ? "folded" : "open" }, { replace: true });
  }

  function show(evidence) {
    const {
      model,
      process,
      health: { status, fit, reasons },
      spec: { labels },
    } = evidence;
    const { params } = address();
    element.open = params.has("recursive")
      ? params.get("recursive") === "open"
      : hasNoProcess(process);
    refill(state, " · health ", statusTag(status), model.frozen && " · frozen");
    refill(
      health,
      hint(
        !hasNoProcess(process) && "This is a second model, for programs that need one. ",
        "Its health says nothing of how well the loop does.",
      ),
      fit.simulation != null &&
        h(
          "p",
          {},
          `The recursive model fits ${percent(fit.simulation)} in simulation, `,
          `and ${percent(fit.one_step)} one step ahead.`,
        ),
      h("ul", { class: "list" }, listReasons(reasons)),
    );
    values.show(evidence);
    setOptions(
      picker,
      model.names.map((name) => [name, name]),
      params.get("parameter"),
    );
    picker.parentElement.hidden = model.names.length < 2;
    const index = picker.selectedIndex;
    refill(
      estimate,
      present(picker.value, model.theta[index], model.std[index]),
      figure("Memory", roughDuration(model.memory, labels), "", "how far back θ remembers"),
    );
  }

  async function showCharts(evidence) {
    const [past, name] = [evidence.parameters?.recursive ?? [], picker.value];
    overTime.hidden = !past.some((point) => point.theta[name] != null);
    errors.parentElement.hidden = !evidence.residuals?.lags.length;
    ties.parentElement.hidden = !(evidence.covariance?.names.length > 1);
    refill(
      note,
      `The band is ± ${BAND} standard errors.`,
      restructured(past).length > 0 &&
        " At a dotted line the structure changed, and with it the meaning of θ.",
    );
    await Promise.all([
      !overTime.hidden && draw(overTime, () => theta(past, name, evidence.spec.labels)),
      !errors.parentElement.hidden && draw(errors, () => residuals(evidence)),
      !ties.parentElement.hidden && draw(ties, () => correlation(evidence)),
    ]);
  }
  return { element, answers: [overTime, errors, ties], show, showCharts };
}

// With as many digits as it takes to see the band's two.
function present(name, value, std) {
  if (value == null || std == null) return name && figure(name, "not known yet");
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(BAND * std)) + 2;
  return figure(
    name,
    number(value, Math.min(Math.max(digits || 0, 2), 7)),
    `± ${number(BAND * std, 2)}`,
    "now",
  );
}
