// The recursive model and its health. It is folded away if there is a process model, as neither verdict nor settings come from it.
import { chart } from "./charts.js";
import { fill, h, table } from "./dom.js";
import { number, percent, statusTag } from "./format.js";
import { correlation, residuals } from "./plots.js";
import { hasNoProcess, listReasons } from "./process.js";
import { thetaView } from "./theta.js";

// Returns the element, and a function that shows evidence in it. The charts are drawn only while it is open.
export function recursiveView() {
  const [state, fit, reasons] = [h("span", { class: "soft" }), h("p"), h("ul", { class: "list" })];
  const theta = h("div", { id: "theta", tabindex: 0 });
  const [overTime, showOverTime] = thetaView();
  const second = h("span", {}, "This is a second model, for programs that need one. ");
  const charts = [chart("Residual correlations"), chart("Parameter correlation")];
  const part = (title, note, ...content) => h("div", {}, h("h3", {}, title), h("p", { class: "soft small" }, note), content);
  const element = h("details", { class: "card", id: "recursive" },
    h("summary", {}, h("h2", {}, "Recursive model"), state),
    h("div", { class: "grid" },
      overTime,
      part("Health", [second, "Its health says nothing of how well the loop does."], fit, reasons),
      part("θ", "As it stands, updated at every sample.", theta),
      part("Residual correlations", "Bars should stay in the band; at negative lags they show feedback.", charts[0]),
      part("Parameter correlation", "Near ±1, two parameters trade off.", charts[1])));

  async function show(evidence) {
    const { health, model } = evidence;
    fill(state, " · health ", statusTag(health.status), model.frozen && " · frozen");
    fill(fit, health.fit.simulation != null &&
      `The recursive model fits ${percent(health.fit.simulation)} in simulation, and ${percent(health.fit.one_step)} one step ahead.`);
    second.hidden = hasNoProcess(evidence.process);
    fill(reasons, listReasons(health.reasons));
    fill(theta, table([model.model.kind, "Value", "Standard error"],
      model.names.map((name, index) => [name, number(model.theta[index], 5), number(model.std[index], 2)])));
    charts.forEach(({ parentElement }) => (parentElement.hidden = element.open && !evidence.residuals));
    charts[1].parentElement.hidden ||= model.names.length < 2;
    await showOverTime(evidence, element.open);
    if (element.open && evidence.residuals) await Promise.all([residuals(charts[0], evidence), correlation(charts[1], evidence)]);
  }
  return [element, show];
}
