// A trial, or a page of familiarisation: sounds to play, with sliders or a choice.

import { OPEN_REFERENCE, gradeAt, play } from "./controls.js";
import { draggable, element, place, setText } from "./elements.js";
import { say, send, test } from "./link.js";
import { commentBox } from "./screens.js";
import { transport } from "./transport.js";

const MOST_WORDED_STRIPS = 4;
const nameOf = (label) => (label === OPEN_REFERENCE ? say("reference") : label);

function gradeText(value, decimals = (String(test.setup.scale.step).split(".")[1] ?? "").length) {
  const text = Math.abs(value).toFixed(decimals);
  if (!Number(text) || test.setup.scale.low >= 0) return text;
  return (value < 0 ? "−" : "+") + text;
}

function markShares() {
  const { labels, intervals } = test.setup.scale;
  const gaps = labels.length > 2 ? labels.length - !intervals : 2;
  return Array.from({ length: gaps + 1 }, (_, index) => index / gaps);
}

function at(share, name, text) {
  const made = element(name, {}, text);
  place(made, "at", share);
  return made;
}

function legend() {
  const { low, high, labels, intervals } = test.setup.scale;
  const numbers = markShares().map((share) => {
    const value = low + share * (high - low);
    return at(share, "span.number", gradeText(value, Number.isInteger(+value.toFixed(6)) ? 0 : 1));
  });
  const words = labels.map((text, index) =>
    at(intervals ? (index + 0.5) / labels.length : index / (labels.length - 1), "span.word", text),
  );
  return element("div.legend", {}, numbers, words);
}

function slider(label) {
  const { low, high } = test.setup.scale;
  const marks = markShares().map((share) => at(share, "div.mark"));
  const root = element("div.slider", { role: "slider" }, marks, element("div.rail"), element("div.knob"));
  const value = element("output.score");
  Object.assign(root, { ariaLabel: say("grade", { label }), ariaOrientation: "vertical" });
  Object.assign(root, { ariaValueMin: low, ariaValueMax: high });
  draggable(root, root, (x, y) => gradeAt(label, y));
  const update = () => {
    const score = test.state.scores[label];
    root.ariaDisabled = label !== test.state.movable;
    root.ariaValueNow = score ?? null;
    root.classList.toggle("ungraded", score === undefined);
    place(root, "at", score === undefined ? 0.5 : (score - low) / (high - low));
    setText(value, score === undefined ? "–" : gradeText(score));
  };
  return { parts: [value, root], update };
}

function strip(label) {
  const status = element("small");
  const button = element("button.sound", { onclick: () => play(label) }, nameOf(label), status);
  button.ariaLabel = say("play", { label: nameOf(label) });
  const fader = test.state.sliders.includes(label) ? slider(label) : null;
  const root = element("div.strip", {}, fader?.parts ?? [], button);
  root.dataset.label = label;
  const update = () => {
    const playing = test.state.playing === label;
    button.ariaPressed = playing;
    root.classList.toggle("active", label === test.state.movable);
    root.classList.toggle("playing", playing);
    const resting = test.state.heard.includes(label) ? ["✓", "heard"] : ["▶"];
    const [sign, word] = playing ? ["♪", "playing"] : resting;
    const roomy = test.state.sliders.length <= MOST_WORDED_STRIPS;
    setText(status, word && roomy ? `${sign} ${say(word)}` : sign);
    fader?.update();
  };
  return { root, update };
}

function choice(label) {
  const text = label === "?" ? say("undecided") : label;
  const root = element("button.choice", { onclick: () => send("choose", { label }) }, text);
  root.dataset.label = label;
  const update = () => {
    root.ariaPressed = test.state.choice === label;
    root.disabled = test.state.heard.length < test.state.sounds.length;
  };
  return { root, update };
}

function heading() {
  const { setup, state } = test;
  const learning = state.phase === "familiarise";
  const stage = learning ? "familiarise" : state.practice ? "practice" : "trial";
  const task = learning ? say("familiarise_task") : setup.task;
  return element(
    "div.heading",
    {},
    element("h1", {}, say(stage, state), !learning && element("span.dim", {}, setup.attribute)),
    element("p.prose", {}, [task, state.instructions].filter(Boolean).join("\n")),
  );
}

function keyHints() {
  const { sounds, phase } = test.state;
  const reference = sounds.includes(OPEN_REFERENCE) && "reference";
  const keys = ["play", reference, phase === "trial" && "answer", "stop", "next"];
  return keys.filter(Boolean).map((key) => say(`keys_${key}`)).join(" · ");
}

export function trial() {
  const { sounds, sliders, choices, phase } = test.state;
  const [strips, answers, bar] = [sounds.map(strip), choices.map(choice), transport()];
  const desk = element("div.desk", {}, strips.map((part) => part.root));
  desk.classList.add(sliders.length ? "graded" : "plain");
  if (sliders.length) {
    desk.prepend(legend());
    // Sounds without a slider stand under the legend, which leaves the width to the sliders.
    const others = strips.filter((part, n) => !sliders.includes(sounds[n]));
    desk.append(element("div.others", {}, others.map((part) => part.root)));
  }
  const asked = choices.length && element("div.row.answers", {}, say("your_answer"));
  if (asked) asked.append(...answers.map((part) => part.root));
  const [hint, comment] = [element("span.warn", { id: "hint" }), commentBox(1)];
  comment.value = test.state.comment;
  comment.hidden ||= phase === "familiarise";
  const next = element("button.primary", { id: "next", onclick: () => send("next") });
  next.append(say(phase === "familiarise" ? "next" : "submit"));
  const root = element(
    "section.trial",
    {},
    heading(),
    element("div.stage.panel", {}, desk, asked),
    bar.root,
    element("div.footer", {}, comment, hint, next),
    element("p.keys.dim", {}, keyHints()),
  );
  const update = () => {
    const { missing } = test.state;
    const labels = missing?.labels?.split(", ").map(nameOf).join(", ");
    setText(hint, missing ? say(missing.phrase, { ...missing, labels }) : "");
    next.disabled = Boolean(missing);
    [...strips, ...answers, bar].forEach((part) => part.update());
  };
  return { root, update };
}
