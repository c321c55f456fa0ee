// The public API, with the token and the state of the connection.

const RETRY = 1000;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const loopPath = (id) => `v1/loops/${encodeURIComponent(id)}`;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const setOnline = (online) => (document.getElementById("offline").hidden = online);

// Resolves to JSON, or to text. Rejects with a Refusal, or a TypeError if the server is away.
export async function call(path, query = {}, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const answer = await fetch(`${path}?${new URLSearchParams(query)}`, { ...options, headers });
  const isJson = answer.headers.get("content-type")?.includes("json");
  const body = await (isJson ? answer.json() : answer.text());
  if (answer.status === 401) dispatchEvent(new Event("unauthorised"));
  if (!answer.ok) throw new Refusal(answer.status, body.detail ?? answer.statusText);
  return body;
}

export const isOutage = (error) => error instanceof TypeError || error.status >= 500;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Calls `receive` with each update of a loop, reconnecting until `signal` aborts.
export function subscribe(id, receive, signal) {
  const url = new URL(`v1/subscribe?${new URLSearchParams({ loop: id, interval: 1 })}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const token = sessionStorage.getItem("token");
  const carried = token && btoa(token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const socket = new WebSocket(url, token ? ["loopid", `loopid.bearer.${carried}`] : []);
  const leave = () => (socket.readyState ? socket.close() : (socket.onopen = () => socket.close()));
  signal.addEventListener("abort", leave);
  socket.onmessage = (message) => {
    if (signal.aborted) return;
    setOnline(true);
    receive(JSON.parse(message.data));
  };
  socket.onclose = async () => {
    signal.removeEventListener("abort", leave);
    if (signal.aborted) return;
    setOnline(false);
    await pause(RETRY);
    // A browser hides why a socket was refused; a request shows a token that no longer holds.
    await call("v1/loops", { limit: 1 }).catch(() => {});
    if (!signal.aborted) subscribe(id, receive, signal);
  };
}
