// What the user has said of a loop: the spec's `about`.
import { absent, card, facts, h, refill } from "../page/dom.js";
import { tagOf, unitOf } from "../text/signals.js";

// `foot` stands below, for a button.
export function aboutCard(foot) {
  const answer = h("div", { id: "about" });
  const element = card("About this loop", {}, answer, foot);

  function show({
    spec: {
      about,
      labels,
      inputs: [input],
    },
    blocks,
  }) {
    const [u, y] = [tagOf(labels, input), tagOf(labels, "y")];
    const range = (ends, signal) => ends && `${ends.join(" to ")} ${unitOf(labels, signal)}`;
    const known =
      about &&
      facts([
        ["Type", about.type],
        ["Area", about.area],
        ["Importance", about.importance !== 1 && String(about.importance)],
        [`When ${u} rises`, about.gain_sign && `${y} ${about.gain_sign > 0 ? "rises" : "falls"}`],
        [`Range of ${u}`, range(about.u_range, input)],
        [`Range of ${y}`, range(about.y_range, "y")],
        ["Meant to sit at a limit", about.normally_at_limit && "yes"],
        ["Control system", about.block && (blocks?.[about.block]?.title ?? about.block)],
        ["Controller's scan", about.scan && `${about.scan} s`],
      ]);
    const isEmpty = !known?.children.length;
    element.hidden = isEmpty && !foot;
    refill(
      answer,
      isEmpty
        ? absent(
            "Nothing has been said yet. Its ranges and its control system give settings in the ",
            "controller's own terms, and its area groups its alerts.",
          )
        : known,
    );
  }
  return { element, show };
}
