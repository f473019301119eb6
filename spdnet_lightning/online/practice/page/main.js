// The four steps, the keyboard, and the notices above them.

import { $, write } from "./dom.js";
import { steer } from "./free.js";
import { on, send } from "./link.js";
import "./result.js";
import "./signal.js";
import { isRunning, pause, start } from "./trials.js";

const tabs = [...document.querySelectorAll("nav button")];
let step = null;
let nBlocks = null;

function go(next) {
  if (step === "trials" && next !== step) pause();
  if (step === "free") steer("Escape");
  step = next;
  for (const tab of tabs) {
    tab.ariaCurrent = tab.dataset.step === step ? "step" : null;
    $(tab.dataset.step).hidden = tab.dataset.step !== step;
  }
  $(step).querySelector("h2").focus({ preventScroll: true });
  send("watch", { signal: step === "signal" });
}

function notify(id, text) {
  write($(id), text ?? "");
  $(id).hidden = !text;
}

on("open", () => go(step));

on("state", (state) => {
  write($("source"), state.source);
  notify("caveat", state.caveat);
  notify("problem", state.problem);
  if (step === "trials" && nBlocks !== null && state.n_blocks > nBlocks) go("result");
  nBlocks = state.n_blocks;
});

on("close", (reason) => notify("problem", reason === "replaced"
  ? "Another tab has taken over. Reload to go on here."
  : "The program has stopped. Every finished trial is saved."));

for (const button of document.querySelectorAll("[data-step], [data-go]")) {
  button.onclick = () => go(button.dataset.step ?? button.dataset.go);
}

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (tabs[key - 1]) go(tabs[key - 1].dataset.step);
  else if (step === "free") steer(key);
  else if (key === "Escape") pause();
  else if (key === " " && step === "trials" && !target.matches("button")) {
    event.preventDefault();
    if (!event.repeat) (isRunning() ? pause : start)();
  }
});

go("signal");
