// Which screen is showing, and the controls that all of them share.
import { redrawAll, releaseCharts } from "./charts/plotly.js";
import { MODELS, PLANT } from "./lists/columns.js";
import { address, amend, follow } from "./page/address.js";
import { fill } from "./page/dom.js";
import { setOptions } from "./page/forms.js";
import { alertsScreen } from "./screens/alerts.js";
import { fitScreen } from "./screens/fit.js";
import { listScreen } from "./screens/list.js";
import { loopScreen } from "./screens/loop/screen.js";
import { matrixScreen } from "./screens/matrix.js";
import { signInScreen } from "./screens/sign-in.js";
import { forgetFile, uploadScreen } from "./screens/upload/screen.js";
import { token } from "./server/api.js";
import { keepPulse } from "./server/connection.js";
import { adoptZone, shownZone } from "./text/times.js";

const [view, zones, theme, signOut] = ["view", "zone", "theme", "sign-out"].map((id) =>
  document.getElementById(id),
);
let needsToken = false;

// A screen fills `view`, and may return a function that is called when the address's query changes.
function screenFor([first, id, part, name], signal) {
  if (first === "loop" && id && part === "fit" && name) {
    return [`${id}: ${name}`, () => fitScreen(view, id, name, signal)];
  }
  if (first === "loop" && id) return [id, () => loopScreen(view, id, signal)];
  if (first === "models") return ["Models", () => listScreen(view, MODELS, signal)];
  if (first === "alerts") return ["Alerts", () => alertsScreen(view, signal)];
  if (first === "matrix") return ["Matrix", () => matrixScreen(view, signal)];
  if (first === "file") return ["Fit a file", () => uploadScreen(view, signal)];
  return ["Plant", () => listScreen(view, PLANT, signal)];
}

function open(path, signal) {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  fill(view).focus({ preventScroll: true });
  releaseCharts();
  adoptZone(localStorage.getItem("zone"));
  showHeader(path[0] ?? "");
  if (needsToken) {
    document.title = "Sign in · loopid";
    return signInScreen(view, () => askForToken(false));
  }
  const [title, show] = screenFor(path, signal);
  document.title = `${title} · loopid`;
  keepPulse(signal);
  return show();
}

function showHeader(screen) {
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${screen}` ? "page" : null;
  }
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  setOptions(
    zones,
    [...new Set(["UTC", own, shownZone()])].map((zone) => [zone, zone]),
    shownZone(),
  );
  signOut.hidden = needsToken || !token();
}

function askForToken(isNeeded) {
  if (needsToken === isNeeded) return;
  needsToken = isNeeded;
  reopen();
}

zones.onchange = () => {
  localStorage.setItem("zone", zones.value);
  if (address().params.get("zone") !== zones.value) amend({ zone: zones.value }, { replace: true });
  zones.focus();
};
theme.onclick = () => {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme
    ? dataset.theme === "dark"
    : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (dataset.theme = isDark ? "light" : "dark"));
  redrawAll();
};
signOut.onclick = () => {
  sessionStorage.removeItem("token");
  document.body.classList.remove("only-reads");
  forgetFile();
  askForToken(true);
};
addEventListener("unauthorised", () => askForToken(true));
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
const reopen = follow(open);
