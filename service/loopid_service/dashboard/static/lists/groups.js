// The loops that oscillate together, and the cascades.
import { card, h, refill } from "../page/dom.js";
import { loopLink, some } from "../page/links.js";

// More of each than this would push the list of loops out of sight.
const MOST_GROUPS = 4;
const MOST_MEMBERS = 12;
const MOST_CASCADES = 6;

const group = ({ loops, message }) =>
  h(
    "li",
    {},
    message,
    h("div", { class: "members small" }, some(loops, MOST_MEMBERS, loopLink, "span")),
  );

const cascade = ({ primary, secondary }) =>
  h("li", {}, loopLink(primary), " gives the setpoint of ", loopLink(secondary));

export function groupCards() {
  const element = h("div", { class: "row" });

  function show({ groups, cascades }) {
    const list = (id, items) => h("ul", { class: "list", id }, items);
    refill(
      element,
      groups.length > 0 &&
        card(
          "Loops that oscillate together",
          { class: "double" },
          list("groups", some(groups, MOST_GROUPS, group, "li")),
        ),
      cascades.length > 0 &&
        card("Cascades", {}, list("cascades", some(cascades, MOST_CASCADES, cascade, "li"))),
    );
  }
  return { element, show };
}
