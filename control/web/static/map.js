// The sphere in Hammer's equal-area projection, seen from inside: left is left, front is central.
import { link, send } from "./link.js";

const svg = document.getElementById("map");
const WIDTH = 480, HEIGHT = 240, RADIAN = Math.PI / 180;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function project(azimuth, elevation) {
  const half = (-azimuth * RADIAN) / 2, up = elevation * RADIAN;
  const scale = 1 / Math.sqrt(1 + Math.cos(up) * Math.cos(half));
  return [WIDTH * Math.cos(up) * Math.sin(half) * scale, -HEIGHT * Math.sin(up) * scale];
}

function unproject(x, y) {
  const outside = Math.max(Math.hypot(x / WIDTH, y / HEIGHT) / 0.9999, 1);
  const u = x / WIDTH / outside, v = -y / HEIGHT / outside, z = Math.sqrt(2 - u * u - v * v);
  return [(-2 * Math.atan2(u * z, z * z - 1)) / RADIAN, Math.asin(v * z) / RADIAN];
}

function shape(parent, name, attributes = {}, text = "") {
  const made = document.createElementNS(svg.namespaceURI, name);
  for (const pair of Object.entries(attributes)) made.setAttribute(...pair);
  made.textContent = text;
  return parent.appendChild(made);
}

const place = (node, ...angles) => node.setAttribute("transform", `translate(${project(...angles)})`);
const steps = (from, to, by) => Array.from({ length: (to - from) / by + 1 }, (_, i) => from + i * by);
const line = (points, main) =>
  shape(svg, "polyline", { class: main ? "grid main" : "grid", points: points.join(" ") });

shape(svg, "ellipse", { class: "globe", rx: WIDTH, ry: HEIGHT });
for (const a of steps(-150, 150, 30)) line(steps(-90, 90, 5).map((e) => project(a, e)), a % 90 === 0);
for (const e of steps(-60, 60, 30)) line(steps(-180, 180, 5).map((a) => project(a, e)), e === 0);
const captions = [["front", 0, 0], ["left", -260, 0], ["right", 260, 0], ["back", -502, 0],
  ["back", 502, 0], ["above", 0, -256], ["below", 0, 256]];
for (const [text, x, y] of captions) shape(svg, "text", { class: "caption", x, y }, text);
const [speakerLayer, findingLayer, sourceLayer] = [1, 2, 3].map(() => shape(svg, "g"));
const sources = new Map();

export function drawSpeakers(speakers) {
  speakerLayer.replaceChildren();
  for (const [channel, ...angles] of speakers) {
    const node = shape(speakerLayer, "g", { class: "speaker", "data-channel": channel });
    const box = { x: -15, y: -15, width: 30, height: 30, rx: 7 };
    shape(node, "rect", { class: "cone", ...box });
    shape(node, "rect", { class: "glow", opacity: 0, ...box });
    shape(node, "text", {}, channel);
    place(node, ...angles);
  }
}

function addSource(number) {
  const node = shape(sourceLayer, "g", { class: "source", tabindex: 0, role: "button" });
  node.dataset.source = number;
  shape(node, "circle", { class: "reach", r: 32 });
  shape(node, "circle", { class: "body", r: 17 });
  shape(node, "text", {}, number);
  const [azimuth, elevation] = ["azimuth", "elevation"].map((name) => `source.${number}.${name}`);
  const move = (around, up) => {
    Object.assign(link.settings, { [azimuth]: around, [elevation]: up });
    send({ [azimuth]: around, [elevation]: up });
    place(node, around, up);
  };
  node.onpointerdown = ({ pointerId }) => {
    node.setPointerCapture(pointerId);
    node.dragged = true;
  };
  node.onlostpointercapture = () => (node.dragged = false);
  node.onpointermove = ({ clientX, clientY }) => {
    if (!node.dragged) return;
    const point = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    move(...unproject(point.x, point.y));
  };
  node.onkeydown = (event) => {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    if (!way) return;
    event.preventDefault();
    const step = event.shiftKey ? 1 : 5;
    const up = clamp(link.settings[elevation] + way[1] * step, -90, 90);
    move(((link.settings[azimuth] + way[0] * step + 540) % 360) - 180, up);
  };
  sources.set(number, node);
}

export function drawMap({ meters, kinds, findings }) {
  // Lit against the loudest output, so that the picture holds at any listening level.
  const top = Math.max(...meters.momentary, -50);
  for (const node of speakerLayer.children) {
    const light = clamp(1 + (meters.momentary[node.dataset.channel - 1] - top) / 24, 0, 1) ** 1.5;
    node.children[1].setAttribute("opacity", light);
    node.classList.toggle("lit", light > 0.5);
  }
  findingLayer.replaceChildren();
  const loudest = Math.max(...findings.map((found) => found[3]), -60);
  for (const [, azimuth, elevation, level] of findings) {
    const size = clamp(1 + (level - loudest) / 30, 0, 1);
    const ring = { class: "finding", r: 6 + 22 * size, opacity: size };
    if (size) place(shape(findingLayer, "circle", ring), azimuth, elevation);
  }
  for (const [number, kind] of Object.entries(kinds)) {
    if (kind === "object" && !sources.has(number)) addSource(number);
  }
  for (const [number, node] of sources) {
    if (kinds[number] !== "object") {
      node.remove();
      sources.delete(number);
      continue;
    }
    const [azimuth, elevation, mute] = ["azimuth", "elevation", "mute"].map(
      (name) => link.settings[`source.${number}.${name}`] ?? 0);
    if (!node.dragged) place(node, azimuth, elevation);
    node.classList.toggle("muted", Boolean(mute));
    node.setAttribute("aria-label", `Source ${number}; move it with the arrow keys`);
  }
}
