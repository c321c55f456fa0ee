// Asking for the server's token.
import { card, fill, h, hint } from "../page/dom.js";
import { field } from "../page/forms.js";
import { token } from "../server/api.js";

export function signInScreen(view, done) {
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", event.target.token.value.trim());
    done();
  };
  fill(
    view,
    h(
      "div",
      { class: "stack" },
      h("h1", {}, "Sign in"),
      card(
        "This server needs a token",
        {},
        token() && h("p", { class: "error", role: "alert" }, "✕ That token was refused."),
        h(
          "form",
          { class: "bar", onsubmit },
          field("Token", "token", { type: "password", required: true, pattern: "\\s*[!-~]+\\s*" }),
          h("button", { class: "primary" }, "Open"),
        ),
        hint("It is kept until you sign out or close this tab."),
      ),
    ),
  );
  view.querySelector("input").focus();
}
