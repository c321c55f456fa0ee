// Each input's step response.
import { chart, draw, releaseCharts } from "../charts/plotly.js";
import { stepResponse } from "../charts/responses.js";
import { absent, card, fill, h, hint, refill } from "../page/dom.js";
import { gradeOfInput, gradeTag, hasResponse } from "../text/grades.js";
import { tagOf, unitOf } from "../text/signals.js";

// The inputs that have a response to show.
export const respondingInputs = ({ process, spec }) =>
  spec.inputs.filter(
    (name) => process.inputs[name]?.kind && hasResponse(gradeOfInput(process, name)),
  );

// The evidence's `responses` has an entry for each of those, with its `input` and its `step`, and
// perhaps its `baseline` and `empirical` responses.
export function responsesCard() {
  const [answer, empiricalNote] = [h("div", { class: "tiles" }), h("div")];
  const element = card(
    "Step response",
    {},
    hint(
      "A usable model has its 95 % band. ",
      "Where it leaves the broad grey line, its form may not suit the plant.",
    ),
    answer,
    empiricalNote,
  );
  let tiles = [];

  async function show({ responses, process, spec: { labels, inputs } }) {
    element.hidden = !responses;
    if (!responses) return;
    element.classList.toggle("wide", responses.length > 1);
    if (tiles.length !== responses.length || !tiles.length) {
      tiles = responses.map(() => h("div", {}, h("h3"), chart("Step response")));
      fill(answer, tiles.length ? tiles : absent("There is none yet."));
      releaseCharts();
    }
    const drawn = responses.map((response, index) => {
      const [{ input }, [heading, plot]] = [response, tiles[index].children];
      const grade = gradeOfInput(process, input);
      refill(
        heading,
        `To a step of 1 ${unitOf(labels, input) || "unit"} in ${tagOf(labels, input)} `,
        inputs.length > 1 && gradeTag(grade),
      );
      return draw(plot, () => stepResponse(response, grade, labels));
    });
    await Promise.all(drawn);
  }
  return { element, answers: [answer], empiricalNote, show };
}
