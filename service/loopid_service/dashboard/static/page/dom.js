// Elements are built from nodes and text, never from markup, so users' text stays text.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && value !== false) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  return fill(element, ...children);
}

// Children may be nested in lists. Those that are false, null or empty are left out.
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

// As `fill`, but only what differs is touched, so the focus, a scroll and selected text all stay.
// A child with a `data-key` follows its key from place to place. Do not pass a form or a chart.
export function refill(element, ...children) {
  const focused = document.activeElement;
  matchChildren(element, h("div", {}, children));
  if (focused !== document.activeElement && element.contains(focused)) {
    focused.focus({ preventScroll: true });
  }
  return element;
}

const keyOf = (node) => node?.dataset?.key;

function matchChildren(parent, model) {
  const wanted = [...model.childNodes];
  const keyed = new Map([...parent.children].filter(keyOf).map((node) => [keyOf(node), node]));
  wanted.forEach((fresh, place) => {
    const present = parent.childNodes[place] ?? null;
    const old = keyOf(fresh) ? keyed.get(keyOf(fresh)) : !keyOf(present) && present;
    const node = old && old.nodeName === fresh.nodeName ? match(old, fresh) : fresh;
    if (node !== present) parent.insertBefore(node, present);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function match(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  matchChildren(old, fresh);
  return old;
}

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);

export const card = (title, attributes, ...children) =>
  h(
    "section",
    { ...attributes, class: `card ${attributes.class ?? ""}` },
    h("h2", {}, title),
    children,
  );

export const hint = (...text) => h("p", { class: "soft small" }, text);

export const absent = (...text) => h("p", { class: "soft" }, text);

// A box that scrolls if it must, which the keyboard can then do too.
export const scroller = (label, attributes, ...children) =>
  h(
    "div",
    { class: "scroll", tabindex: 0, role: "group", "aria-label": label, ...attributes },
    children,
  );

// Each row is a list of cells, of which the first names it.
export function table(heads, rows) {
  const head = (title) => (title ? h("th", { scope: "col" }, title) : h("td"));
  const row = ([name, ...cells]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, name),
      cells.map((cell) => h("td", {}, cell)),
    );
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, heads.map(head))),
    h("tbody", {}, rows.map(row)),
  );
}

// One entry of a list of figures; none if its value is empty.
export const figure = (title, value, unit = "", below = "") =>
  value &&
  h(
    "div",
    {},
    h("dt", {}, title),
    h("dd", {}, h("b", {}, value), ` ${unit}`),
    below && h("dd", { class: "soft small" }, below),
  );

// Pairs of a name and a value, less those with no value.
export const facts = (pairs) =>
  h(
    "dl",
    { class: "facts" },
    pairs
      .filter(([, value]) => value)
      .map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

export const meter = (percent) =>
  h("span", { class: "meter" }, h("span", { style: `width: ${percent}%` }));

export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}
