// Links between screens.
import { link } from "./address.js";
import { h } from "./dom.js";

export const loopLink = (id) => h("a", { href: link(["loop", id]) }, id);

export const sourceNote = (source) => [
  "Look at ",
  loopLink(source),
  " first: it is the likely source of this cycle.",
];

export const primaryNote = (primary) => ["Its setpoint comes from ", loopLink(primary), "."];

// The first `most` of some items, each made an element, and then how many are left.
export const some = (items, most, make, tag) => [
  items.slice(0, most).map(make),
  items.length > most &&
    h(tag, { class: "soft" }, `and ${(items.length - most).toLocaleString()} more`),
];
