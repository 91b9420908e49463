const element = (id) => document.getElementById(id);
let shown = { step: -1, finished: false };

function remark(text, isError) {
  element("remark").textContent = text;
  element("remark").classList.toggle("error", isError);
}

function tile(output, playing) {
  const item = document.createElement("li");
  const number = document.createElement("b");
  number.textContent = output.channel;
  const passed = output.result === "pass" ? `${output.level_dba.toFixed(1)} ✓` : "";
  item.append(number, playing ? "playing" : passed || (output.faults ?? []).join(", "));
  item.className = playing ? "playing" : (output.result ?? "");
  return item;
}

function show(state) {
  if (state.step < shown.step) return; // a slow poll, overtaken by an answer
  if (state.step !== shown.step) remark(state.remark, false);
  shown = state;
  element("target").textContent = state.target;
  element("question").textContent = state.finished
    ? "Finished. The result and its report are named in the terminal."
    : state.question;
  element("outputs").replaceChildren(
    ...state.outputs.map((output) => tile(output, output.channel === state.channel)),
  );
  for (const control of document.querySelectorAll("button, input")) {
    control.disabled = state.finished || (state.channel === null && !!control.closest(".words"));
  }
}

const lost = () => shown.finished || remark("Esfera does not answer. Look at the terminal.", true);

async function answer(text) {
  try {
    const body = JSON.stringify({ answer: text, step: shown.step });
    const state = await (await fetch("answer", { method: "POST", body })).json();
    show(state);
    if (state.error) remark(state.error, true);
    else element("reading").value = "";
    element("reading").focus();
  } catch {
    lost();
  }
}

async function poll() {
  try {
    show(await (await fetch("state")).json());
  } catch {
    lost();
    shown = { ...shown, step: -1 };
  }
  if (!shown.finished) setTimeout(poll, 500);
}

element("form").addEventListener("submit", (event) => {
  event.preventDefault();
  answer(element("reading").value);
});
for (const button of document.querySelectorAll("[data-answer]")) {
  button.addEventListener("click", () => answer(button.dataset.answer));
}
poll();
