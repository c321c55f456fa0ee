// The retained samples beside the model's simulation of them.
import { chart, draw } from "../charts/plotly.js";
import { measurement } from "../charts/samples.js";
import { card, h, hint } from "../page/dom.js";

// A `chooser` adds its controls, and says what a drag does.
export function measurementCard(chooser) {
  const plot = chart("Measurement and model", "tall");
  const element = card(
    "Measurement and model",
    {},
    hint(
      h(
        "span",
        { class: "of-process" },
        "Blue stretches were used for the fit, and any grey ones were left out. ",
        "The model sees only the input. ",
      ),
      "The band at the top says what the loop was doing.",
    ),
    chooser?.element,
    plot,
  );

  async function show(evidence) {
    element.hidden = !evidence.simulation;
    plot.hidden = !evidence.simulation?.t.length;
    if (plot.hidden) return;
    await draw(plot, () => measurement(evidence, chooser?.dragmode() ?? "zoom"));
    chooser?.listenTo(plot);
  }
  return { element, answers: [plot], show };
}
