// Requests to the server.
import { reworded } from "./wording.js";

// A browser opens six connections to a host. The rest are kept for the pulse and for files.
const MOST_AT_ONCE = 4;

export class Failure extends Error {
  // The status is 0 if there was no answer.
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return this.status === 0 || this.status >= 500;
  }
}

export const token = () => sessionStorage.getItem("token");

// A browser strips . and .. from a path. The server takes them behind a zero-width space.
export const segment = (name) => encodeURIComponent(/^\.\.?$/.test(name) ? `\u200b${name}` : name);

export const loopPath = (id) => `v1/loops/${segment(id)}`;

// Resolves to JSON, or to text. Rejects with a Failure.
export async function send(path, query = {}, { json, ...options } = {}) {
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const body = json ? JSON.stringify(json) : options.body;
  let answer, text;
  try {
    answer = await fetch(`${path}?${new URLSearchParams(query)}`, { ...options, body, headers });
    text = await answer.text();
  } catch {
    throw new Failure(0, "The server does not answer.");
  }
  const isJson = text && answer.headers.get("content-type")?.includes("json");
  const content = isJson ? JSON.parse(text, reworded) : text;
  if (answer.status === 401) dispatchEvent(new Event("unauthorised"));
  if (answer.ok) return content;
  throw new Failure(answer.status, content.detail ?? `The server answered ${answer.status}.`);
}

let running = 0;
const waiting = [];

// As `send`, in its turn.
export async function call(...request) {
  if (running < MOST_AT_ONCE) running++;
  else await new Promise((resolve) => waiting.push(resolve));
  try {
    return await send(...request);
  } finally {
    if (waiting.length) waiting.shift()();
    else running--;
  }
}

// For `catch`: a refusal with this status means only that there is nothing to show.
export const noneIf = (status) => (error) => {
  if (error.status !== status) throw error;
  return null;
};

let blocks;

// The control systems' blocks, by name.
export const knownBlocks = async () => (blocks ??= await call("static/blocks.json"));
