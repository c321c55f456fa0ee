// Labelled fields, and forms whose values live in the address.
import { address, amend } from "./address.js";
import { fill, h } from "./dom.js";

let fields = 0;

// The label is apart from the control, so that a list's options are no part of its name.
export function labelled(text, control, size = "") {
  control.id = `field-${++fields}`;
  return h("div", { class: `field ${size}` }, h("label", { for: control.id }, text), control);
}

export const relabel = (control, text) => fill(control.previousSibling, text);

export const field = (text, name, attributes = {}, size = "") =>
  labelled(text, h("input", { name, autocomplete: "off", ...attributes }), size);

// `options` are [value, text] pairs.
export const choice = (text, name, options, chosen, size = "") =>
  labelled(text, setOptions(h("select", { name }), options, chosen), size);

// A list that is open would close if it were built again, so that is done only if it differs.
export function setOptions(select, options, chosen = select.value) {
  const present = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(present) !== JSON.stringify(options)) {
    fill(
      select,
      options.map(([value, text]) => h("option", { value }, text)),
    );
  }
  const value = options.some(([own]) => own === chosen) ? chosen : (options[0]?.[0] ?? "");
  if (select.value !== value) select.value = value;
  return select;
}

export const tick = (text, name, checked = false) =>
  h(
    "label",
    { class: "tick" },
    h("input", { type: "checkbox", name, value: "true", checked }),
    " ",
    text,
  );

// The fields of a form that hold something, as [name, value] pairs.
export const filled = (form) =>
  [...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);

// Each edit goes into the address under its field's name, with any changes that `alsoOn(name)`
// gives. Returns the form, and a function that sets its fields from the address.
export function addressForm(attributes, alsoOn, ...children) {
  let typing = null; // The letters of one entry make one step for Back.
  const form = h("form", attributes, children);
  form.onsubmit = (event) => event.preventDefault();
  form.addEventListener("focusout", () => (typing = null));
  form.oninput = ({ target }) => {
    const value = target.type === "checkbox" && !target.checked ? "" : target.value.trim();
    const replace = typing === target;
    typing = target.matches("select, [type=checkbox]") ? null : target;
    amend({ ...alsoOn(target.name), [target.name]: value }, { replace });
  };

  function read() {
    for (const control of form.querySelectorAll("[name]")) {
      const value = address().params.get(control.name) ?? "";
      if (control.type === "checkbox") control.checked = value === "true";
      else if (control.value.trim() !== value.trim() || control.selectedIndex < 0) {
        control.value = value;
      }
    }
  }
  return [form, read];
}
