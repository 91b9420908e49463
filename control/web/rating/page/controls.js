// What a listener can do in a trial, whether by pointer, keys or MIDI.
// Each act is noted at once, so that the next one builds on it before the server has answered.

import { clamp } from "./elements.js";
import { send, test } from "./link.js";

export const OPEN_REFERENCE = "R";
export const hiddenSounds = () => test.state.sounds.filter((label) => label !== OPEN_REFERENCE);

export function play(label) {
  const { state } = test;
  if (!state.sounds?.includes(label)) return;
  state.playing = label;
  if (!state.heard.includes(label)) state.heard.push(label);
  if (state.sliders.length > 1) state.movable = state.sliders.includes(label) ? label : null;
  else if (state.heard.length === state.sounds.length) state.movable = state.sliders[0];
  send("play", { label });
}

export function playNeighbour(direction) {
  const { sounds, playing } = test.state;
  const from = playing ? sounds.indexOf(playing) : Math.min(-direction, 0);
  play(sounds.at((from + direction) % sounds.length));
}

export function grade(label, value) {
  if (!label || label !== test.state.movable) return;
  const { low, high, step } = test.setup.scale;
  test.state.scores[label] = clamp(low + Math.round((value - low) / step) * step, low, high);
  send("rate", { label, value: test.state.scores[label] });
}

export function gradeAt(label, share) {
  const { low, high } = test.setup.scale ?? {};
  grade(label, low + share * (high - low));
}

// Moves the slider by so many steps, or goes to another choice.
export function nudge(steps) {
  const { movable, scores, choices, choice } = test.state;
  if (choices.length) {
    const from = choice ? choices.indexOf(choice) : steps > 0 ? 1 : 0;
    test.state.choice = choices[clamp(from - Math.sign(steps), 0, choices.length - 1)];
    send("choose", { label: test.state.choice });
  } else if (movable) {
    const { low, high, step } = test.setup.scale;
    grade(movable, (scores[movable] ?? (low + high) / 2) + steps * step);
  }
}
