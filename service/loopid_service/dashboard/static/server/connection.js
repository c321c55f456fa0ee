// Whether the server is there, what its clock says, and what the token allows.
import { fill } from "../page/dom.js";
import { moment } from "../text/times.js";
import { send, token } from "./api.js";
import { reworded } from "./wording.js";

// Milliseconds between two pulses, and how long one may take. A server that has been stopped or cut
// off closes no connection, so only a pulse that times out can show it.
const PULSE = 1500;
const PATIENCE = 3000;

const troubles = new Set();
let [lastHeard, clockOffset] = [null, 0];

export const serverTime = () => Date.now() / 1000 + clockOffset;

function note(cause, isTrouble) {
  const was = troubles.size > 0;
  troubles[isTrouble ? "add" : "delete"](cause);
  const is = troubles.size > 0;
  if (is === was) return;
  const banner = document.getElementById("offline");
  const age = lastHeard
    ? ` What you see is from ${moment(lastHeard)}, and may be out of date.`
    : "";
  fill(banner, `⚠ The server is not answering.${age} Trying again…`).hidden = !is;
  document.body.classList.toggle("offline", is);
}

// Resolves to whether the server took the token.
export async function pulse() {
  try {
    const session = await send("session", {}, { signal: AbortSignal.timeout(PATIENCE) });
    [lastHeard, clockOffset] = [session.now, session.now - Date.now() / 1000];
    document.body.classList.toggle("only-reads", session.only_reads);
    if (troubles.has("pulse")) dispatchEvent(new Event("reconnected"));
    note("pulse", false);
    return true;
  } catch (error) {
    note("pulse", error.mayPass);
    return false;
  }
}

// Until `signal` aborts.
export async function keepPulse(signal) {
  while (!signal.aborted) {
    await pulse();
    await new Promise((resolve) => setTimeout(resolve, PULSE));
  }
}

// Calls `receive` with each update of a loop, and reconnects until `signal` aborts.
export function subscribe(id, receive, signal) {
  const url = new URL(`v1/subscribe?${new URLSearchParams({ loop: id, interval: 1 })}`, location);
  url.protocol = url.protocol.replace("http", "ws");
  const encoded = token() && btoa(token()).replaceAll("+", "-").replaceAll("/", "_");
  const protocols = encoded ? ["loopid", `loopid.bearer.${encoded.replaceAll("=", "")}`] : [];
  let socket, retry;

  function hangUp() {
    const old = socket;
    clearTimeout(retry);
    if (!old) return;
    old.onmessage = old.onclose = null;
    if (old.readyState === WebSocket.CONNECTING) old.onopen = () => old.close();
    else old.close();
  }

  function connect() {
    hangUp();
    socket = new WebSocket(url, protocols);
    socket.onmessage = ({ data }) => {
      note("socket", false);
      receive(JSON.parse(data, reworded));
    };
    socket.onclose = () => {
      note("socket", true);
      retry = setTimeout(connect, PULSE);
    };
  }

  // A socket that lived through an outage may be dead without knowing it.
  addEventListener("reconnected", connect, { signal });
  signal.addEventListener("abort", () => {
    hangUp();
    note("socket", false);
  });
  connect();
}
