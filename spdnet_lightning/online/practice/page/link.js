// The connection to the server, and the signal's clock as seen from this page.

const ASK_EVERY_MS = 200;
const KEPT_ANSWERS = 50;

const socket = new WebSocket(`ws://${location.host}/socket`);
const handlers = {};
let offsets = [];

/** Call `handler` with each message of a kind; "open" and "close" tell of the connection. */
export function on(kind, handler) {
  (handlers[kind] ??= []).push(handler);
}

export function send(kind, content = {}) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ kind, ...content }));
}

/** A time of performance.now(), in seconds on the signal's clock. */
export function signalTime(milliseconds) {
  const [least, most] = offsetBounds();
  return milliseconds / 1000 + (least + most) / 2;
}

// The server read its clock between question and answer, so each exchange bounds the offset
// between the clocks. A delay only loosens the bounds of that one exchange.
function offsetBounds() {
  return [
    Math.max(...offsets.map(({ least }) => least)),
    Math.min(...offsets.map(({ most }) => most)),
  ];
}

on("clock", ({ asked, now }) => {
  const newest = { least: now - performance.now() / 1000, most: now - asked / 1000 };
  offsets = [...offsets.slice(1 - KEPT_ANSWERS), newest];
  const [least, most] = offsetBounds();
  if (least > most + 0.005) offsets = [newest]; // A clock has jumped, as when a laptop sleeps.
});

function dispatch(kind, content) {
  for (const handler of handlers[kind] ?? []) handler(content);
}

socket.onmessage = ({ data }) => {
  for (const [kind, content] of Object.entries(JSON.parse(data))) dispatch(kind, content);
};
socket.onopen = () => dispatch("open");
socket.onclose = ({ reason }) => dispatch("close", reason);
setInterval(() => send("clock", { asked: performance.now() }), ASK_EVERY_MS);
