// Stop, the position and loop, and the level.

import { clamp, draggable, element, place, setText } from "./elements.js";
import { say, send, test } from "./link.js";

const KEY_SECONDS = { ArrowLeft: -0.1, ArrowRight: 0.1 };

function moveEdge(edge, time) {
  const { loop, seconds } = test.state;
  const least = test.setup.shortest_loop;
  loop[edge] = edge ? clamp(time, loop[0] + least, seconds) : clamp(time, 0, loop[1] - least);
  send("loop", { loop: [...loop] });
}

function loopHandle(line, phrase, edge) {
  const handle = element("div.handle", { id: phrase, tabIndex: 0, role: "slider" });
  Object.assign(handle, { ariaLabel: say(phrase), ariaValueMax: test.state.seconds });
  draggable(handle, line, (x) => moveEdge(edge, x * test.state.seconds));
  handle.onkeydown = (event) => {
    if (!(event.key in KEY_SECONDS) || !handle.matches(":focus")) return;
    event.preventDefault();
    moveEdge(edge, test.state.loop[edge] + KEY_SECONDS[event.key]);
  };
  handle.onpointerup = () => handle.blur();
  return handle;
}

function timeline() {
  const line = element("div.timeline", {}, element("div.region"), element("div.playhead"));
  const loops = Boolean(test.setup.shortest_loop);
  const handles = loops ? ["loop_start", "loop_end"].map((p, n) => loopHandle(line, p, n)) : [];
  line.append(...handles);
  const caption = element("span.caption");
  const onclick = () => send("loop", { loop: [0, test.state.seconds] });
  const whole = element("button", { onclick, hidden: !loops }, say("whole"));
  const update = () => {
    const { loop, seconds, position } = test.state;
    place(line, "start", loop[0] / seconds);
    place(line, "end", loop[1] / seconds);
    place(line, "position", position / seconds);
    handles.forEach((handle, edge) => (handle.ariaValueNow = loop[edge].toFixed(1)));
    setText(caption, `${say("loop")} ${loop[0].toFixed(1)} – ${loop[1].toFixed(1)} s`);
    whole.disabled = loop[0] === 0 && loop[1] === seconds;
  };
  return { parts: [element("div.captioned.grow", {}, caption, line), whole], update };
}

function level() {
  const button = (id, sign, change) => {
    const onclick = () => send("level", { value: (test.state.level += change) });
    return element("button", { id, onclick, ariaLabel: say(id) }, sign);
  };
  const [softer, louder] = [button("softer", "−", -1), button("louder", "+", 1)];
  const [caption, value] = [element("span.caption"), element("output")];
  const row = element("div.row", {}, softer, value, louder);
  const root = element("div.captioned.level", { hidden: !test.setup.level_range }, caption, row);
  const update = () => {
    const { level: decibels, level_free: free } = test.state;
    setText(caption, say(free ? "level" : "level_locked"));
    setText(value, `${decibels > 0 ? "+" : ""}${decibels} dB`);
    softer.disabled = !free || decibels <= -test.setup.level_range;
    louder.disabled = !free || decibels >= test.setup.level_range;
  };
  return { parts: [root], update };
}

export function transport() {
  const stop = element("button", { id: "stop", onclick: () => send("stop") }, `■ ${say("stop")}`);
  const groups = [timeline(), level()];
  const update = () => {
    stop.disabled = !test.state.playing;
    groups.forEach((group) => group.update());
  };
  const root = element("div.transport", {}, stop, groups.flatMap((group) => group.parts));
  return { root, update };
}
