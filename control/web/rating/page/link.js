// The link to the server, which holds all state. Requests go one at a time, so answers keep order.

const POLL_MS = 150;
const PATIENCE_MS = 30000;
const REPLACEABLE = ["rate", "loop", "comment"];

export const test = { setup: null, state: null };
const waiting = [];
let wake = () => {};

export function say(phrase, details = {}) {
  return test.setup.words[phrase].replace(/\{(\w+)\}/g, (all, name) => details[name] ?? all);
}

export function send(what, details = {}) {
  const action = { do: what, page: test.state.page, ...details };
  const last = waiting.at(-1);
  if (REPLACEABLE.includes(what) && last?.do === what && last.label === action.label) waiting.pop();
  waiting.push(action);
  wake();
}

async function ask(path, action) {
  const options = action ? { method: "POST", body: JSON.stringify(action) } : {};
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Calls show(refusal, acted) with every new state, and lost() while there is no server.
export async function follow(show, lost) {
  let run = null;
  for (;;) {
    const action = waiting.shift();
    let state = null;
    try {
      state = await ask(action ? "/action" : "/state", action);
      if (state.run !== run) test.setup = await ask("/setup");
      run = state.run;
    } catch {
      state = null;
      waiting.length = 0;
      lost();
    }
    // A state that actions still waiting would overtake would only make the controls jump back.
    if (state && (!waiting.length || state.refused || state.page !== test.state.page)) {
      test.state = state;
      show(state.refused, Boolean(action));
    }
    if (!waiting.length) {
      await new Promise((resolve) => {
        wake = resolve;
        setTimeout(resolve, POLL_MS);
      });
    }
  }
}
