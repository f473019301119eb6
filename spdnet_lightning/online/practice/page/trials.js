// Step 2: cross, cue, rest. The page keeps the time, and tells the server when each cue appeared.

import { $, arrow, element, instruction, rebuild, spoken, write } from "./dom.js";
import { on, send, signalTime } from "./link.js";

const PATIENCE_MS = 1000;
let state = null;
let phaseBegan = 0;
let wantsToStart = false;
let block = null; // An AbortController, while trials run.

export const toggleTrials = () => (block ? pause() : start());

function start() {
  if (block || !state?.can_start) return;
  wantsToStart = true;
  send("start");
}

export function pause() {
  if (block || wantsToStart) send("pause");
  wantsToStart = false;
  block?.abort();
}

on("state", (newest) => {
  state = newest;
  if (state.is_running && wantsToStart) runBlock();
  if (!state.is_running) block?.abort();
  $("feedback").style.setProperty("--chance", 1 / state.classes.length);
  showTasks();
  showControls();
});

on("verdict", ({ label, predicted, reason }) => {
  // The verdict can come a moment before the page ends the cue, so the next phase shows it.
  write($("verdict"), predicted === null ? `No prediction: ${reason}`
    : `${predicted === label ? "✓" : "✕"} Decoded as ${spoken(predicted)}`);
});

on("decision", ({ probabilities, reason }) => {
  const { phase, label } = $("stage").dataset;
  // At first, the decoder's window holds only the rest before the cue.
  if (phase !== "cue" || performance.now() - phaseBegan < 250 * state.timing.imagery) return;
  const share = reason ? 0 : probabilities[state.classes.indexOf(label)];
  $("feedback").classList.toggle("known", !reason);
  $("feedback").style.setProperty("--share", share);
  $("feedback").ariaValueNow = share.toFixed(1);
});

on("close", () => {
  if (!state) return;
  state.can_start = false;
  pause();
  showControls();
});

$("start").onclick = toggleTrials;

async function runBlock() {
  wantsToStart = false;
  block = new AbortController();
  const { signal } = block;
  const { order, timing } = state;
  $("stage").scrollIntoView({ block: "nearest" });
  try {
    for (const label of order) {
      show("cross", "+");
      await sleep(timing.cross, signal);
      const drawn = await showCue(label);
      signal.throwIfAborted();
      send("cue", { label, time: signalTime(drawn) });
      await sleep(timing.imagery - (performance.now() - drawn) / 1000, signal);
      show("rest", "", "Relax");
      // A rest of varying length keeps the next cue from being foreseen.
      await sleep(timing.rest * (0.75 + Math.random() / 2), signal);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    if (!signal.aborted) send("pause");
    block = null;
    show("idle", "");
    showControls();
  }
}

function show(phase, symbol, caption = "") {
  $("stage").dataset.phase = phase;
  phaseBegan = performance.now();
  $("feedback").classList.remove("known");
  if (phase !== "rest") write($("verdict"), "");
  const sign = element("span", symbol.length > 1 ? "symbol word" : "symbol", symbol);
  $("centre").replaceChildren(sign, element("span", "caption", caption));
  return sign;
}

/** Draws a cue, and resolves to the time at which it reached the screen. */
function showCue(label) {
  const sign = show("cue", arrow(label) || spoken(label), instruction(label));
  $("stage").dataset.label = label;
  sign.setAttribute("elementtiming", "cue");
  // The frame that holds the cue is on the screen about when the one after it begins.
  const nextFrame = new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  if (!PerformanceObserver.supportedEntryTypes.includes("element")) return nextFrame;
  // Chromium tells when the frame was presented, which holds on a busy computer too.
  return new Promise((done) => {
    const observer = new PerformanceObserver((list) => {
      const entry = list.getEntries().find((one) => one.element === sign);
      if (entry) done(entry.renderTime);
    });
    observer.observe({ type: "element" });
    nextFrame.then((time) => setTimeout(() => (observer.disconnect(), done(time)), PATIENCE_MS));
  });
}

function sleep(seconds, signal) {
  return new Promise((done, fail) => {
    setTimeout(done, Math.ceil(1000 * seconds));
    signal.onabort = () => fail(signal.reason);
  });
}

function showTasks() {
  const { tasks, task, can_choose_task } = state;
  rebuild($("tasks"), tasks, () => $("tasks").replaceChildren($("tasks").firstElementChild, ...tasks.map(taskChoice)));
  $("tasks").querySelectorAll("input")[task].checked = true;
  $("tasks").hidden = tasks.length < 2;
  $("tasks").disabled = !can_choose_task;
}

function taskChoice(name, number) {
  const input = Object.assign(document.createElement("input"), { type: "radio", name: "task" });
  input.onchange = () => send("task", { number });
  const label = element("label", "", ` ${name}`);
  label.prepend(input);
  return label;
}

function showControls() {
  const { order: { length: left }, block_size: size, timing } = state;
  const isPaused = left > 0 && left < size;
  write($("start"), block ? "Pause" : isPaused ? "Go on" : `Start ${size} trials`);
  // A disabled button would lose the focus, and Enter could not go on after a pause.
  $("start").ariaDisabled = !block && !state.can_start;
  const minutes = (size * (timing.cross + timing.imagery + timing.rest)) / 60;
  write($("progress"), block || isPaused
    ? `${size - left} of ${size} trials saved`
    : `A block takes about ${Math.ceil(minutes)} min.`);
  if (!block) show("idle", "", state.can_start ? `Press Space to ${isPaused ? "go on" : "start"}` : "");
}
