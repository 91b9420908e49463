// Faders and buttons of a MIDI controller, through the browser's Web MIDI.

import { OPEN_REFERENCE, gradeAt, hiddenSounds, nudge, play, playNeighbour } from "./controls.js";
import { setText } from "./elements.js";
import { say, send, test } from "./link.js";

const NOTE_ON = 0x90;
const CONTROL_CHANGE = 0xb0;
let access = null;
let asked = false;
let lit = null;

function moved(number, value) {
  const map = test.setup.midi;
  const { movable, choices } = test.state;
  const own = map.faders[hiddenSounds().indexOf(movable)];
  if (choices.length && number === map.any_fader) nudge(value >= 64 ? 1 : -1);
  else if (number === own || number === map.any_fader) gradeAt(movable, value / 127);
}

function pressed(note) {
  const map = test.setup.midi;
  if (note === map.next) send("next");
  else if (!test.state.sounds) return;
  else if (note === map.reference) play(OPEN_REFERENCE);
  else if (note === map.stop) send("stop");
  else if (note === map.left) playNeighbour(-1);
  else if (note === map.right) playNeighbour(1);
  else play(hiddenSounds()[map.play.indexOf(note)]);
}

function receive({ data: [status, number, value] }) {
  if ((status & 0xf0) === NOTE_ON && value) pressed(number);
  if ((status & 0xf0) === CONTROL_CHANGE && test.state.sounds) moved(number, value);
}

// Lights the button of the sound that plays. Other gear could take those notes for music.
export function showOnController() {
  const { play: notes } = test.setup.midi;
  const note = test.state.sounds ? notes[hiddenSounds().indexOf(test.state.playing)] : undefined;
  if (!access || note === lit) return;
  lit = note;
  for (const output of access.outputs.values()) {
    if (!/midi ?mix/i.test(output.name) || output.state === "disconnected") continue;
    for (const each of notes) output.send([NOTE_ON, each, each === note ? 127 : 0]);
  }
}

export function offerMidi(button, refuse) {
  const attach = () => {
    const inputs = [...access.inputs.values()];
    for (const input of inputs) input.onmidimessage = receive;
    const names = inputs.map((input) => input.name).join(", ");
    setText(button, say(names ? "midi_ready" : "midi_none", { names }));
  };
  const connect = async () => {
    try {
      access = await navigator.requestMIDIAccess();
    } catch {
      localStorage.removeItem("midi");
      return refuse("midi_refused");
    }
    localStorage.setItem("midi", "on");
    access.onstatechange = attach;
    attach();
  };
  button.hidden = !navigator.requestMIDIAccess;
  button.onclick = connect;
  if (!access) setText(button, say("midi"));
  if (!asked && localStorage.getItem("midi")) connect();
  asked = true;
}
