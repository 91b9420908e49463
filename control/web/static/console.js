// Puts the console together: transport, rendering, scene, monitor and the connection's state.
import { element, field, refresh, toggle } from "./controls.js";
import { connect, link, send } from "./link.js";
import { drawMap, drawSpeakers } from "./map.js";
import { drawMeters } from "./meters.js";
import { drawSources } from "./sources.js";

const $ = (id) => document.getElementById(id);
const keysUnder = (...prefixes) =>
  Object.keys(link.keys).filter((key) => prefixes.some((prefix) => key.startsWith(prefix)));
const MAIN_DECODER_KEYS = ["decoder.method", "decoder.weights", "field.order"];
let status = {}, shownMethod, files = {};

function complain(text) {
  $("error").firstChild.textContent = text[0].toUpperCase() + text.slice(1);
  $("error").hidden = false;
}

async function listFiles() {
  files = await fetch("/console/files").then((answer) => answer.json(), () => files);
  for (const [kind, names] of Object.entries(files)) {
    $(`${kind}-files`).replaceChildren(...names.map((name) => new Option(name)));
  }
}

function greeted() {
  $("connection").hidden = true;
  document.body.classList.remove("offline");
  $("methods").replaceChildren(...link.keys["upmix.method"].choices.map((value) =>
    Object.assign(toggle("upmix.method", value), { value })));
  $("decoder-options").replaceChildren(...MAIN_DECODER_KEYS.map((key) => field(key)));
  const others = keysUnder("decoder.", "field.", "listener.", "binaural.");
  $("other-options").replaceChildren(...others.filter((key) => !MAIN_DECODER_KEYS.includes(key))
    .map((key) => field(key, key.replace("decoder.", "").replace(/[._]/g, " "))));
  shownMethod = undefined;
  listFiles();
}

function lost() {
  $("connection").textContent = "No connection to Esfera. Trying again…";
  $("connection").hidden = false;
  document.body.classList.add("offline");
}

function drawTransport() {
  $("play").setAttribute("aria-pressed", Boolean(status.running));
  $("stop").setAttribute("aria-pressed", !status.running);
  $("record").setAttribute("aria-pressed", Boolean(status.recording));
  $("record").textContent = status.recording ? "Recording" : "Record";
  const gain = link.settings["master.gain"], tenths = Math.floor(status.position * 10);
  $("master-value").value = `${gain.toFixed(1).replace("-", "−")} dB`;
  if (document.activeElement !== $("position")) {
    $("position").value = `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
  }
}

function drawMonitor(entries) {
  for (const [time, sender, address, args, refusal] of entries) {
    const line = `${new Date(time * 1000).toLocaleTimeString()}  ${sender}  ${address} ${args}`;
    const textContent = refusal ? `${line}  refused: ${refusal}` : line;
    $("monitor").prepend(element("li", { textContent, className: refusal ? "bad" : "" }));
  }
  for (const kind of ["li.bad", "li:not(.bad)"]) {
    [...$("monitor").querySelectorAll(kind)].slice(50).forEach((line) => line.remove());
  }
}

function frame(message) {
  ({ status } = message);
  const method = link.settings["upmix.method"];
  if (method !== shownMethod) {
    shownMethod = method;
    $("upmix-options").replaceChildren(...keysUnder("upmix.via_order", `upmix.${method}.`).map((key) => field(key)));
  }
  if (message.speakers) drawSpeakers(message.speakers);
  message.errors.forEach(complain);
  drawTransport();
  drawMap(message);
  drawMeters(message);
  drawSources();
  drawMonitor(message.monitor);
  refresh();
}

const ACTIONS = { play: "transport.play", stop: "transport.stop", panic: "panic", reset: "meter.reset" };
for (const [id, key] of Object.entries(ACTIONS)) $(id).onclick = () => send({ [key]: true });
$("rewind").onclick = () => send({ "transport.seek": 0 });
$("position").onchange = ({ target }) => {
  const seconds = target.value.replace(",", ".").split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
  send({ "transport.seek": Number.isNaN(seconds) ? target.value : seconds });
  target.blur();
};
$("load").onclick = () => send({ "scene.load": $("scene").value });
$("save").onclick = async () => {
  const name = $("scene").value;
  await listFiles();
  if (!files.scene.includes(name) || confirm(`Replace ${name}?`)) send({ "scene.save": name });
};
$("record").onclick = () => {
  const name = $("take").value || `take-${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}.wav`;
  send(status.recording ? { "record.stop": true } : { "record.start": name });
};
$("error").lastChild.onclick = () => ($("error").hidden = true);
document.addEventListener("focusin", ({ target }) => target.list && listFiles());
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") send({ panic: true });
  if (event.key === " " && !event.target.matches("input, button, select, summary")) {
    event.preventDefault();
    send({ [status.running ? "transport.stop" : "transport.play"]: true });
  }
});
connect({ greeted, lost, frame });
