// One row of controls for each source that has something to play.
import { element, field, toggle } from "./controls.js";
import { link, send } from "./link.js";

const list = document.getElementById("sources");
const SOURCES = 64;
const IN_ROW = ["name", "file", "signal", "azimuth", "elevation", "gain"];
const SWITCHES = { mute: "Mute", solo: "Solo", loop: "Loop", playing: "Play" };
const rows = new Map();
const inUse = (n) => ["file", "input", "signal"].some((name) => link.settings[`source.${n}.${name}`]);

function addRow(number) {
  const key = (name) => `source.${number}.${name}`;
  const others = element("div", { className: "fields", hidden: true });
  const more = element("button", { textContent: "More" });
  more.onclick = () => {
    const names = Object.keys(link.keys).filter((k) => k.startsWith("source.")).map((k) => k.slice(9));
    const remove = element("button", { textContent: "Remove" });
    remove.onclick = () => {
      send({ [key("file")]: null, [key("input")]: null, [key("signal")]: null });
      row.added = false;
    };
    const rest = names.filter((name) => !IN_ROW.includes(name) && !SWITCHES[name]);
    others.replaceChildren(...rest.map((name) => field(key(name))), remove);
    others.hidden = !others.hidden;
    more.setAttribute("aria-expanded", !others.hidden);
  };
  const row = element("div", { className: "row", role: "group", ariaLabel: `Source ${number}` },
    element("span", { className: "number", textContent: number }),
    ...IN_ROW.map((name) => field(key(name))),
    ...Object.entries(SWITCHES).map(([name, label]) => toggle(key(name), label, name)), more, others);
  const next = [...rows.keys()].filter((other) => other > number).sort((a, b) => a - b)[0];
  list.insertBefore(row, rows.get(next) ?? null);
  rows.set(number, row);
  return row;
}

export function drawSources() {
  for (let number = 1; number <= SOURCES; number++) {
    const row = rows.get(number);
    if (inUse(number) && !row) addRow(number);
    else if (row && !row.added && !inUse(number)) {
      row.remove();
      rows.delete(number);
    }
  }
}

document.getElementById("add").onclick = () => {
  let number = 1;
  while (rows.has(number)) number++;
  if (number > SOURCES) return;
  const row = addRow(number);
  row.added = true;
  row.querySelector(".file input").focus();
};
