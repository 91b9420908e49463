// Output meters and the engine's status.
import { element } from "./controls.js";

const bars = document.getElementById("meters"), list = document.getElementById("status");
const FLOOR = -70;
const level = (value, digits = 1) => (value < -140 ? "–" : value.toFixed(digits).replace("-", "−"));
const text = (name, textContent) => element(name, { textContent });

function column(className, bar, ...lines) {
  return element("div", { className }, element("div", { className: "bar" }, ...bar),
    text("b", lines[0]), ...lines.slice(1).map((line) => text("span", line)));
}

function drawBars({ momentary, short_term: shortTerm, true_peak: peak }) {
  const outputs = momentary.length;
  if (bars.children.length !== outputs + 1) {
    const scale = ["0 LUFS", level(FLOOR / 2, 0), level(FLOOR, 0)].map((mark) => text("span", mark));
    bars.replaceChildren(column("meter scale", scale, "output", "short, LUFS", "peak, dBTP"));
    for (let n = 1; n <= outputs; n++) bars.append(column("meter", [element("i")], n, "", ""));
  }
  for (let n = 0; n < outputs; n++) {
    const [bar, , loudness, truePeak] = bars.children[n + 1].children;
    bar.firstChild.style.clipPath = `inset(${Math.max((100 * momentary[n]) / FLOOR, 0)}% 0 0 0)`;
    loudness.textContent = level(shortTerm[n] < -99 ? -200 : shortTerm[n], 0);
    truePeak.textContent = level(peak[n] < -99 ? -200 : peak[n], 0);
    truePeak.className = peak[n] > -1.05 ? "bad" : "";
  }
}

export function drawMeters({ meters, programme, status }) {
  drawBars(meters);
  const items = [
    ["Short-term", `${level(programme.short_term)} LUFS`],
    ["Integrated", `${level(programme.integrated)} LUFS`],
    ["Range", `${level(programme.lra)} LU`],
    ["True peak", `${level(programme.true_peak)} dBTP`],
    ...(status.dba > -200 ? [["At the listener, estimated", `${level(status.dba)} dBA`]] : []),
    ...(status.capping > 0.05 ? [["Level cap", `${level(-status.capping)} dB`, true]] : []),
    ["Limiter", status.limiting > 0.05 ? `${level(-status.limiting)} dB` : "idle", status.limiting > 0.05],
    ["Load", `${(100 * status.load).toFixed(0)} %`, status.load > 0.7],
    ["Dropouts", status.dropouts, status.dropouts > 0],
    ["Latency", `${((1000 * status.latency) / status.rate).toFixed(1)} ms`],
    ["Device", status.device + (status.device_lost ? " (lost)" : ""), status.device_lost],
  ];
  list.replaceChildren(...items.map(([name, textContent, alarm]) =>
    element("div", {}, text("dt", name), element("dd", { textContent, className: alarm ? "warn" : "" }))));
}
