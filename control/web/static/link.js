// The connection to the server, and the page's copy of its settings.

export const link = { keys: {}, settings: {}, folder: "" };
const SILENT_MS = 4000;
let socket;

export function send(changes) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(changes));
}

export function connect(handlers) {
  const own = (socket = new WebSocket(`ws://${location.host}/console/socket`));
  let timer;
  // A pulled cable closes nothing, so silence counts as a lost connection too.
  const lost = () => {
    clearTimeout(timer);
    own.onmessage = own.onclose = null;
    own.close();
    handlers.lost();
    setTimeout(() => connect(handlers), 500);
  };
  timer = setTimeout(lost, SILENT_MS);
  own.onclose = lost;
  own.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(lost, SILENT_MS);
    const message = JSON.parse(data);
    if (message.keys) {
      Object.assign(link, message, { settings: {} });
      handlers.greeted();
    } else {
      Object.assign(link.settings, message.settings);
      handlers.frame(message);
    }
  };
}
