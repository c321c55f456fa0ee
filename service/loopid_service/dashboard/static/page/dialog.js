// The one way of asking before a change.
import { button, fill, h } from "./dom.js";

// Milliseconds for which the news of a success stands.
const NEWS = 3000;

// Each of `answers` is { text, run, isDestructive }, and `run` is given the dialog's form. If it
// fails, the dialog stays open with the cause and all that was typed. The focus starts on the first
// field, or else on Cancel, so that a stray Enter changes nothing.
export function ask(title, body, answers) {
  const status = h("p", { role: "alert" });
  const cancel = button("Cancel", () => dialog.close());
  const buttons = answers.map(({ text, isDestructive }) =>
    h("button", { class: isDestructive ? "danger" : "primary" }, text),
  );
  const form = h("form", { onsubmit }, body, status, h("div", { class: "bar" }, buttons, cancel));
  const dialog = h(
    "dialog",
    { class: "card", "aria-labelledby": "question", onclose: () => dialog.remove() },
    h("h2", { id: "question" }, title),
    form,
  );
  let isBusy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    fill(status, "Working…").className = "soft";
    cancel.textContent = "Close"; // A request that has been sent cannot be taken back.
    try {
      await answers[Math.max(buttons.indexOf(event.submitter), 0)].run(form);
      dialog.close();
    } catch (error) {
      fill(status, `✕ ${error.message}`).className = "error";
      cancel.textContent = "Cancel";
      if (!dialog.open) document.body.appendChild(dialog).showModal();
    }
    isBusy = false;
  }

  document.body.append(dialog);
  dialog.showModal();
  (form.querySelector("input, select, textarea") ?? cancel).focus();
}

// For a button that needs no question. A failure is shown beside it, until the next try or until
// the server is back. So is, for a moment, any text that `run` resolves to.
export function action(text, run, attributes = {}) {
  const status = h("span", { role: "alert" });
  const element = button(text, onclick, attributes);

  async function onclick() {
    if (element.ariaBusy) return;
    status.remove();
    element.ariaBusy = true;
    try {
      const news = await run();
      if (typeof news === "string") {
        element.after(Object.assign(fill(status, ` ${news}`), { className: "soft small" }));
        setTimeout(() => status.remove(), NEWS);
      }
    } catch (error) {
      element.after(
        Object.assign(fill(status, `✕ ${error.message}`), { className: "error small" }),
      );
      addEventListener("reconnected", () => status.remove(), { once: true });
    }
    element.ariaBusy = null;
  }
  return element;
}
