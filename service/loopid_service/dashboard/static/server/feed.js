// The one way in which a part of a page gets its data, so that what it shows is what was asked.
//
// A feed is asked a *question*, such as a loop with a range and some options, at a *version*, which
// changes when the same question may have a new answer. Its elements have a `data-state`:
//
//   pending  the question is new, so the old answer is hidden
//   ready    the answer is to this question
//   old      it is, but a newer one has failed or is slow to come, so it is hatched
//   failed   there is no answer, and a message stands in its place
import { button, fill, h } from "../page/dom.js";
import { Failure } from "./api.js";

// In milliseconds: the pause before another try, and the wait after which an answer counts as old.
const RETRY = 2000;
const SLOW = 5000;
// A feed that polls rests this many times as long as its request took, if that is the longer.
const REST = 5;

export class Feed {
  #options;
  #statuses;
  #asked = {};
  #request = null;
  #timer = null;
  #isBehind = false;
  #hasAnswer = false;
  #hasEverShown = false;

  // - `elements` hold the answer. Each must have a parent, and gets a line of status before it.
  // - `load(question, signal)` fetches an answer, and `show(answer)` puts it in the elements.
  // - `signal` aborts when the screen is left.
  // - `every`, if given, is the milliseconds between polls.
  // - `delay` is the milliseconds for which a new question waits, in case more is being typed.
  // - `explain` rewords a refusal.
  constructor(options) {
    this.#options = { explain: (message) => message, ...options };
    this.#statuses = options.elements.map((element) => {
      const status = h("p", { class: "status", role: "status" });
      element.before(status);
      return status;
    });
    options.signal.addEventListener("abort", () => this.#stop());
    this.#mark("pending");
  }

  ask(question, version = null) {
    const was = this.#asked;
    this.#asked = { question, key: JSON.stringify(question), version: JSON.stringify(version) };
    if (this.#asked.key !== was.key) {
      this.#stop();
      this.#hasAnswer = false;
      this.#mark("pending");
      this.#timer = setTimeout(() => this.refresh(), (was.key && this.#options.delay) || 0);
    } else if (this.#asked.version !== was.version) this.refresh();
  }

  // Versions that come during a request are skipped, except the last.
  async refresh() {
    if (this.#options.signal.aborted || !this.#asked.key) return;
    this.#isBehind = Boolean(this.#request);
    if (this.#request) return;
    clearTimeout(this.#timer);
    const request = (this.#request = new AbortController());
    if (this.#hasAnswer) this.#timer = setTimeout(() => this.#mark("old"), SLOW);
    const pause = await this.#answer(request.signal);
    if (request.signal.aborted) return;
    clearTimeout(this.#timer);
    this.#request = null;
    if (this.#isBehind) this.refresh();
    else if (pause) this.#timer = setTimeout(() => this.refresh(), pause);
  }

  // Resolves to the pause before the next request, if there is to be one.
  async #answer(signal) {
    const { load, show, every, explain } = this.#options;
    const began = performance.now();
    try {
      const answer = await load(this.#asked.question, signal);
      if (signal.aborted) return null;
      const took = performance.now() - began;
      // Charts take a moment to draw. That is waited for only if they still show another answer.
      if (!this.#hasAnswer) this.#mark(this.#hasEverShown ? "pending" : "ready");
      this.#hasEverShown = true;
      await show(answer);
      if (signal.aborted) return null;
      this.#hasAnswer = true;
      this.#mark("ready");
      return every && Math.max(every, REST * took);
    } catch (error) {
      if (signal.aborted) return null;
      if (!(error instanceof Failure)) console.error(error);
      this.#hasAnswer &&= Boolean(error.mayPass);
      this.#mark(this.#hasAnswer ? "old" : "failed", explain(error.message));
      return error.mayPass ? RETRY : every;
    }
  }

  #stop() {
    this.#request?.abort();
    this.#request = null;
    clearTimeout(this.#timer);
  }

  #mark(state, cause = "") {
    const outdated = state === "old" ? " What is shown may be out of date." : "";
    const working = { pending: "Working…", old: "Waiting for the server…" }[state] ?? "";
    const text = cause ? `✕ ${cause}${outdated} ` : working;
    this.#options.elements.forEach((element, index) => {
      const status = this.#statuses[index];
      element.dataset.state = state;
      status.className = `status ${cause ? "error" : state}`;
      if ((status.firstChild?.data ?? "") === text) return;
      fill(status, text, cause && button("Try again", () => this.refresh()));
    });
  }
}

// Lets several feeds share one request. It is made again for another key, or after a failure.
export function shared(request) {
  let last = null;
  return (key, ...given) => {
    if (last?.key !== JSON.stringify(key)) {
      const made = (last = { key: JSON.stringify(key), answer: request(...given) });
      made.answer.catch(() => last === made && (last = null));
    }
    return last.answer;
  };
}
