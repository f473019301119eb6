// Step 1: traces, electrode quality, the spectrum, and naming the channels.

import { $, element, fromTemplate, notify, rebuild, write } from "./dom.js";
import { on, send } from "./link.js";

const ROW_MICROVOLTS = 150;
const QUALITIES = {
  good: "✓ good", noisy: "≈ noisy", mains: "∿ mains", flat: "— flat", missing: "✕ missing",
  bridged: "= bridged",
};
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const rows = $("electrodes").children;

on("naming_error", (text) => notify("naming-error", text));

on("state", (state) => {
  rebuild($("electrodes"), state.channels, () => $("electrodes").replaceChildren(...state.channels.map(electrodeRow)));
  state.channels.forEach((name, index) => {
    rows[index].querySelector("input").readOnly = !state.can_rename;
    rows[index].classList.toggle("used", state.used.includes(name));
  });
  $("naming-row").hidden = !state.can_rename;
  write($("decoder"), state.decoder);
  const { used } = state;
  write($("spectrum-of"), used.length > 4 ? `${used.length} channels` : used.join(", "));
});

on("signal", (view) => {
  view.traces.forEach((trace, index) => {
    const [, canvas, quality] = rows[index]?.children ?? [];
    if (!canvas) return;
    drawTrace(canvas, trace, view.trace_length);
    quality.dataset.quality = view.qualities[index];
    write(quality, QUALITIES[view.qualities[index]]);
  });
  $("remedies").replaceChildren(...Object.entries(view.remedies).map(
    ([quality, remedy]) => element("p", "notice warning", `${QUALITIES[quality]}: ${remedy}`)));
  drawSpectrum(view);
  write($("mu"), view.mu
    ? `Mu peak at ${view.mu} Hz. Imagining a movement weakens it.`
    : "No clear peak at 8–13 Hz. Relax your hands; some people have none.");
});

$("naming").onsubmit = (event) => {
  event.preventDefault();
  notify("naming-error", null);
  send("rename", { names: [...rows].map((row) => row.querySelector("input").value) });
};

function electrodeRow(name, index) {
  const row = fromTemplate("electrode");
  Object.assign(row.querySelector("input"), { value: name, ariaLabel: `Channel ${index + 1}` });
  return row;
}

/** Clears a canvas, and returns its context with its size in CSS pixels. */
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

function line(pen, points, style, lineWidth = 1) {
  Object.assign(pen, { strokeStyle: colour(style), lineWidth, lineJoin: "round" });
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function drawTrace(canvas, trace, length) {
  const { pen, width, height } = blank(canvas);
  const x = (index) => width * (1 - (trace.length - index) / length);
  const y = (microvolts) => height * (0.5 - microvolts / ROW_MICROVOLTS);
  line(pen, trace.map((value, index) => [x(index), y(value)]), "--soft");
}

function drawSpectrum({ hertz, decibels, mu }) {
  const { pen, width, height } = blank($("spectrum"));
  const [left, bottom] = [40, height - 22];
  const low = 10 * Math.floor(Math.min(...decibels) / 10);
  const high = 10 * Math.ceil((Math.max(...decibels) + 2) / 10);
  const x = (frequency) => left + ((width - left - 18) * frequency) / 40;
  const y = (level) => bottom - ((bottom - 8) * (level - low)) / (high - low);
  pen.fillStyle = colour("--pale");
  pen.fillRect(x(8), y(high), x(13) - x(8), bottom - y(high));
  Object.assign(pen, { fillStyle: colour("--soft"), font: "12px sans-serif", textAlign: "right" });
  for (let level = low; level <= high; level += 10) {
    line(pen, [[left, y(level)], [x(40), y(level)]], "--rule");
    pen.fillText(level === high ? `${level} dB` : level, left - 4, y(level) + 4);
  }
  pen.textAlign = "center";
  for (const tick of [0, 10, 20, 30, 40]) {
    pen.fillText(tick === 40 ? "40 Hz" : tick, x(tick), height - 4);
  }
  line(pen, hertz.map((frequency, index) => [x(frequency), y(decibels[index])]), "--accent", 2);
  if (mu) pen.fillText("mu", x(mu), bottom - 6);
}
