// The address holds all that a user has chosen, as in #/loop/TIC-101?start=600&rule=lambda.
// Controls only write to it and views only read from it, so Back, a reload and a link all agree.

// How long a page that is still loading is followed down to where the user had scrolled, in ms.
const SETTLING = 4000;

export function address() {
  const [path, query] = location.hash.split(/\?(.*)/s);
  return { path: path.split("/").slice(1).map(decoded), params: new URLSearchParams(query) };
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part; // typed by hand, with a bare %
  }
}

export function link(path, params = []) {
  const query = String(new URLSearchParams(params)).replaceAll("%3A", ":");
  return `#/${path.map(encodeURIComponent).join("/")}${query && `?${query}`}`;
}

// The address's values of these names, as [name, value] pairs.
export const chosen = (names) => [...address().params].filter(([name]) => names.includes(name));

// `changes` has a value, or a list of them, by name. An empty one takes the name out.
export function amend(changes, { replace = false } = {}) {
  const { path, params } = address();
  for (const [name, values] of Object.entries(changes)) {
    params.delete(name);
    for (const value of [values].flat()) if (value || value === 0) params.append(name, value);
  }
  visit(link(path, params), { replace, state: history.state });
}

export function visit(href, { replace = false, state = null } = {}) {
  history[replace || href === location.hash ? "replaceState" : "pushState"](state, "", href);
  dispatchEvent(new Event("hashchange"));
}

// Calls `open(path, signal)` for each new screen; the signal aborts when that is left. `open` may
// return a function, which is called at once and whenever the address's query changes.
// Returns a function that opens the present screen afresh.
export function follow(open) {
  let [screen, leaving, update] = [null, new AbortController(), null];

  function route() {
    const { path, params } = address();
    const wanted = JSON.stringify([path, params.get("zone")]);
    if (wanted !== screen) {
      leaving.abort();
      [screen, leaving] = [wanted, new AbortController()];
      update = open(path, leaving.signal);
      returnTo(history.state?.scroll ?? 0, leaving.signal);
    }
    update?.();
  }

  history.scrollRestoration = "manual";
  addEventListener("hashchange", route);
  for (const event of ["click", "beforeunload"]) {
    addEventListener(
      event,
      () => history.replaceState({ ...history.state, scroll: scrollY }, ""),
      true,
    );
  }
  route();
  return () => {
    screen = null;
    route();
  };
}

// The browser would give up before the content has come.
function returnTo(top, signal) {
  scrollTo(0, top);
  if (!top) return;
  const growth = new ResizeObserver(() => scrollTo(0, top));
  const stop = () => growth.disconnect();
  growth.observe(document.body);
  setTimeout(stop, SETTLING);
  signal.addEventListener("abort", stop);
  for (const event of ["wheel", "keydown", "pointerdown"]) {
    addEventListener(event, stop, { once: true, signal });
  }
}
