// The screens around the trials. Each gives its root element, and may give an update function.

import { element, setText } from "./elements.js";
import { say, send, test } from "./link.js";

const primary = (phrase, properties) => element("button.primary", properties, say(phrase));

function form(name, submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(new FormData(event.target));
  };
  return element(name, { onsubmit, autocomplete: "off" }, ...children);
}

export function commentBox(rows) {
  const box = element("textarea", { rows, id: "comment", placeholder: say("comment") });
  box.ariaLabel = say("comment");
  box.maxLength = test.setup.most_characters;
  box.hidden = !test.setup.comments;
  box.oninput = () => send("comment", { text: box.value });
  return box;
}

export function welcome() {
  const begin = (text) => () => send("begin", { text });
  const resumers = test.state.unfinished.map((code) =>
    element("button", { onclick: begin(code) }, say("resume", { code })),
  );
  const typed = element("input", { name: "code", size: 8, maxLength: 16, required: true });
  const root = element(
    "section.card.panel",
    {},
    element("h1", {}, test.setup.title),
    test.setup.instructions && element("p.prose", {}, test.setup.instructions.trim()),
    element("p.dim", {}, say("welcome")),
    element("div.row", {}, primary("begin", { id: "begin", onclick: begin("") }), resumers),
    form(
      "form.row",
      () => send("begin", { text: typed.value }),
      element("label.row", {}, say("have_code"), typed),
      element("button", {}, say("use_code")),
    ),
  );
  return { root };
}

function question({ name, label, type, choices, low, high, required }) {
  const title = (label || name) + (required ? "" : ` (${say("optional")})`);
  if (!choices.length) {
    const limits = { min: low ?? "", max: high ?? "", step: "any" };
    const maxLength = test.setup.most_characters;
    const input = element("input", { name, type, required, maxLength, ...limits });
    return element("label.question", {}, title, input);
  }
  const options = choices.map(([value, text]) =>
    element("label.option", {}, element("input", { type: "radio", name, value, required }), text),
  );
  return element("fieldset.row", {}, element("legend", {}, title), options);
}

export function questionnaire() {
  const root = form(
    "form.card.panel",
    (data) => send("describe", { answers: Object.fromEntries(data) }),
    element("h1", {}, say("about_you")),
    test.setup.questions.map(question),
    primary("next", { id: "next" }),
  );
  return { root };
}

export function rest() {
  const clock = element("p.clock");
  const root = element(
    "section.card.panel",
    {},
    element("h1", {}, say("rest")),
    element("p", {}, say("rest_text", test.state)),
    clock,
    primary("next", { id: "next", onclick: () => send("next") }),
  );
  const update = () => {
    const seconds = Math.floor(test.state.rested);
    setText(clock, `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`);
  };
  return { root, update };
}

export function done() {
  const root = element(
    "section.card.panel",
    {},
    element("h1", {}, say("done")),
    element("p", {}, say("done_text", test.state)),
    commentBox(4),
    primary("finish", { id: "finish", onclick: () => send("leave") }),
  );
  return { root };
}
