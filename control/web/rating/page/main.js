// Shows the screen that the server's state calls for.

import { setText } from "./elements.js";
import { listenToKeys } from "./keys.js";
import { follow, say, send, test } from "./link.js";
import { offerMidi, showOnController } from "./midi.js";
import { done, questionnaire, rest, welcome } from "./screens.js";
import { trial } from "./trial.js";

const SCREENS = { welcome, questionnaire, familiarise: trial, trial, rest, done };
const byId = (id) => document.getElementById(id);
let shown = null;
let refusal = null;

function notify(text) {
  byId("notice").hidden = !text;
  setText(byId("notice"), text || "");
}

// If the server was restarted under a listener, this page brings them back.
function resume({ run, phase, code, unfinished }) {
  const last = JSON.parse(sessionStorage.getItem("listener"));
  if (unfinished?.includes(last?.code) && last.run !== run) send("begin", { text: last.code });
  sessionStorage.setItem("listener", JSON.stringify({ run, code: phase === "done" ? null : code }));
}

function open({ setup, state }) {
  document.documentElement.lang = setup.language;
  document.title = setup.title;
  setText(byId("title"), state.code ? setup.title : "");
  setText(byId("code"), state.code ? say("listener", state) : "");
  setText(byId("leave"), say("leave"));
  setText(byId("help"), say("instructions"));
  setText(byId("instructions"), setup.instructions.trim());
  setText(byId("close"), say("close"));
  byId("help").hidden = !setup.instructions || !state.sounds;
  byId("leave").hidden = ["welcome", "done"].includes(state.phase);
  offerMidi(byId("midi"), (phrase) => (refusal = { phrase }));
  shown = { page: state.page, ...SCREENS[state.phase]() };
  document.body.dataset.page = state.page;
  document.body.dataset.phase = state.phase;
  document.querySelector("main").replaceChildren(shown.root);
  resume(state);
}

function show(refused, acted) {
  if (test.state.page !== shown?.page) open(test);
  // What a trial still lacks stands beside its button already.
  if (acted) refusal = refused?.phrase === test.state.missing?.phrase ? null : refused;
  if (refusal?.phrase === "not_now") refusal = null;
  notify(test.state.silenced ? say("no_sound") : refusal && say(refusal.phrase, refusal));
  document.body.classList.remove("offline");
  shown.update?.();
  showOnController();
}

function lost() {
  document.body.classList.add("offline");
  if (test.setup) notify(say("offline"));
}

byId("leave").onclick = () => (!test.state.heard?.length || confirm(say("leave_sure"))) && send("leave");
byId("help").onclick = () => document.querySelector("dialog").showModal();
byId("close").onclick = () => {
  document.querySelector("dialog").close();
  byId("help").blur(); // or Enter would open it again
};
listenToKeys();
follow(show, lost);
