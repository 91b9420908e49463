// Controls built from the server's description of its keys. Users' text only ever becomes text.
import { link, send } from "./link.js";

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

const described = (key) => link.keys[key.replace(/\.\d+\./, ".N.")];
const words = (key) => key.split(".").pop().replaceAll("_", " ");

function display(value) {
  if (Array.isArray(value)) return value.map(display).join(" ");
  if (typeof value === "number") return String(Math.round(value * 10 ** 2) / 10 ** 2);
  const text = value ?? "";
  return text.startsWith(link.folder) ? text.slice(link.folder.length) : text;
}

export function toggle(key, label, className = "") {
  const button = element("button", { className, textContent: label, title: described(key).about });
  button.dataset.key = key;
  return button;
}

export function field(key, label = words(key)) {
  const { about, kinds, choices, unit } = described(key);
  let control;
  if (kinds[0] === "bool") control = toggle(key, "");
  else if (choices.length) {
    const none = element("option", { value: "", textContent: "–", hidden: true });
    control = element("select", {}, none, ...choices.map((choice) => new Option(choice)));
  } else {
    control = element("input", { autocomplete: "off", spellcheck: false });
    if (key.endsWith(".file")) control.setAttribute("list", "audio-files");
    if (key.endsWith(".hrtf")) control.setAttribute("list", "sofa-files");
  }
  control.dataset.key = key;
  const caption = element("span", { textContent: unit ? `${label} ${unit.replace("deg", "°")}` : label });
  return element("label", { title: about, className: key.split(".").pop() }, caption, control);
}

// Shows the server's values, except in a control that is being typed in or dragged.
export function refresh(root = document) {
  for (const control of root.querySelectorAll("[data-key]")) {
    const value = link.settings[control.dataset.key];
    if (control.tagName === "BUTTON") {
      const chosen = control.value ? control.value === value : Boolean(value);
      control.setAttribute("aria-pressed", chosen);
      if (control.parentNode.tagName === "LABEL") control.textContent = chosen ? "on" : "off";
    } else if (!(control.busyUntil > performance.now()) && control.value !== display(value)) {
      control.value = display(value);
    }
  }
}

function submit(control) {
  const { key } = control.dataset;
  const several = described(key).kinds.length > 1 && control.value.trim();
  control.busyUntil = performance.now() + 400;
  send({ [key]: several ? control.value.trim().split(/,?\s+/) : control.value });
}

document.addEventListener("click", ({ target }) => {
  const key = target.tagName === "BUTTON" && target.dataset.key;
  if (key) send({ [key]: target.value || !link.settings[key] });
});
document.addEventListener("input", ({ target }) => {
  if (target.dataset.key && target.type === "range") submit(target);
  else target.busyUntil = Infinity;
});
document.addEventListener("change", ({ target }) => target.dataset.key && submit(target));
document.addEventListener("focusin", ({ target }) => {
  if (target.type === "text" && target.matches(":hover")) target.busyUntil = Infinity;
});
document.addEventListener("focusout", ({ target }) => (target.busyUntil = performance.now() + 400));
