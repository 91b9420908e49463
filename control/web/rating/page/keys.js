import { hiddenSounds, nudge, play, playNeighbour } from "./controls.js";
import { send, test } from "./link.js";

const KEYS = {
  " ": () => send("stop"),
  Enter: () => send("next"),
  ArrowLeft: () => playNeighbour(-1),
  ArrowRight: () => playNeighbour(1),
  ArrowUp: () => nudge(1),
  ArrowDown: () => nudge(-1),
  PageUp: () => nudge(10),
  PageDown: () => nudge(-10),
  Home: () => nudge(1e9),
  End: () => nudge(-1e9),
};

function actionFor(key) {
  if (/^\d$/.test(key)) return () => play(hiddenSounds()[(Number(key) + 9) % 10]);
  return test.state.sounds.includes(key.toUpperCase()) ? () => play(key.toUpperCase()) : KEYS[key];
}

export function listenToKeys() {
  // A clicked button would keep the focus, and take Space and Enter for itself.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  addEventListener("keydown", (event) => {
    const { target, key } = event;
    if (key === "Escape") target.blur?.();
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    if (target.matches("textarea, input")) return;
    if (target.matches("button") && [" ", "Enter"].includes(key)) return;
    if (key === "Enter" && event.repeat) return;
    const resting = test.state?.phase === "rest" && key === "Enter";
    const action = resting ? KEYS.Enter : test.state?.sounds && actionFor(key);
    if (action) {
      event.preventDefault();
      action();
    }
  });
}
