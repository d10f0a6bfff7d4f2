// The address holds what the user has chosen, so that Back, a reload or a link gives the same view.

import { refresh } from "./net.js";

const query = () => new URLSearchParams(location.hash.split("?")[1]);

export const chosen = (name, fallback = "") => query().get(name) ?? fallback;

/** One that the page does not know, as from an old link, gives the first. */
export const chosenOf = (name, values) => values.find((one) => one === chosen(name)) ?? values[0];

/** An empty value leaves the address. */
export function note(changes) {
  const all = query();
  for (const [name, value] of Object.entries(changes)) {
    if (value == null || value === "" || value === false) all.delete(name);
    else all.set(name, value);
  }
  const path = location.hash.split("?")[0] || "#/";
  history.replaceState(history.state, "", all.size ? `${path}?${all}` : path);
}

export function choose(changes) {
  note(changes);
  refresh();
}

const SCROLL_WAIT_MS = 3000;
let restoring;

/** A page grows as its answers come, so this goes on until it is tall enough or the user moves. */
export function restoreScroll(top = history.state?.top ?? 0) {
  const until = performance.now() + SCROLL_WAIT_MS;
  const step = () => {
    scrollTo(0, top);
    restoring = top > 0 && performance.now() < until && setTimeout(step, 50);
  };
  clearTimeout(restoring);
  step();
}

let noting;
history.scrollRestoration = "manual";
const noteScroll = () => restoring || history.replaceState({ top: scrollY }, "");
addEventListener("scroll", () => {
  const here = location.hash;
  clearTimeout(noting);
  noting = setTimeout(() => here === location.hash && noteScroll(), 200);
});
for (const kind of ["wheel", "touchstart", "keydown", "pointerdown"]) {
  const stop = () => (restoring = clearTimeout(restoring));
  addEventListener(kind, stop, { passive: true, capture: true });
}
addEventListener("click", noteScroll, { capture: true });
