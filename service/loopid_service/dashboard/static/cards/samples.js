// The latest samples, over time and as y against u.
import { chart, draw } from "../charts/plotly.js";
import { cycle, trend } from "../charts/samples.js";
import { card, h, hint, refill } from "../page/dom.js";
import { headlineOf } from "../text/verdicts.js";

export function samplesCards() {
  const [overTime, yAgainstU] = [
    chart("Latest samples"),
    chart("Measurement against controller output"),
  ];
  const shape = hint();
  const element = h(
    "div",
    { class: "row" },
    card(
      "Latest samples",
      { class: "double" },
      hint("The band at the top says what the loop was doing."),
      overTime,
    ),
    card("Measurement against output", {}, shape, yAgainstU),
  );

  async function show(evidence) {
    const { signals, performance } = evidence;
    element.hidden = !signals?.t.length || !headlineOf(performance);
    if (element.hidden) return;
    refill(
      shape,
      performance.oscillation
        ? "A sound valve draws an ellipse. Corners or points suggest stiction, here or upstream."
        : "With no steady cycle, corners are no sign of stiction.",
    );
    await Promise.all([
      draw(overTime, () => trend(evidence)),
      draw(yAgainstU, () => cycle(evidence)),
    ]);
  }
  return { element, answers: [overTime, yAgainstU], show };
}
