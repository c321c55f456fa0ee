// How the process model has moved from one refit to the next.
import { refits } from "../charts/estimates.js";
import { chart, draw } from "../charts/plotly.js";
import { card, hint, refill } from "../page/dom.js";
import { tagOf } from "../text/signals.js";

export function refitsCard() {
  const [note, plot] = [hint(), chart("Parameters over time")];
  const element = card("Parameters over time", {}, note, plot);

  async function show(evidence) {
    const {
      parameters,
      spec: { labels, inputs },
    } = evidence;
    // One point would only repeat the model.
    element.hidden = !(parameters?.process.length > 1);
    if (element.hidden) return;
    refill(
      note,
      `From ${tagOf(labels, inputs[0])}, with a point for each refit. `,
      "A ring was only usable, and a cross not even that.",
    );
    await draw(plot, () => refits(evidence));
  }
  return { element, answers: [plot], show };
}
