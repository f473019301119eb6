// The four steps, the keyboard, and the notices above them.

import { $, notify, write } from "./dom.js";
import { holdKey, relax, releaseKey, stopRound, toggleRound } from "./free.js";
import { on, send } from "./link.js";
import { drawChart } from "./result.js";
import "./signal.js";
import { pause, toggleTrials } from "./trials.js";

const tabs = [...document.querySelectorAll("nav button")];
let step = null;
let nBlocks = null;

function go(next) {
  if (step !== null && next !== step) stop();
  step = next;
  for (const tab of tabs) {
    tab.ariaCurrent = tab.dataset.step === step ? "step" : null;
    $(tab.dataset.step).hidden = tab.dataset.step !== step;
  }
  // The address keeps the step, so that a reload comes back to it.
  history.replaceState(null, "", `#step-${step}`);
  $(step).querySelector("h2").focus({ preventScroll: true });
  scrollTo(0, 0);
  drawChart();
  send("watch", { signal: step === "signal" });
}

function stop() {
  pause();
  stopRound();
  relax();
}

on("open", () => go(step));

on("state", (state) => {
  write($("person"), `${state.subject}, session ${Number(state.session)}`);
  document.title = `Practice · ${state.subject}`;
  write($("source"), state.source);
  notify("caveat", state.caveat);
  if (state.problem && $("problem").hidden) scrollTo(0, 0);
  notify("problem", state.problem);
  if (step === "trials" && nBlocks !== null && state.n_blocks > nBlocks) go("result");
  nBlocks = state.n_blocks;
});

on("close", (reason) => {
  notify("problem", reason === "replaced"
    ? "Another tab has taken over. Reload this one to go on here."
    : "The program has stopped. Every finished trial is saved.");
  scrollTo(0, 0);
});

for (const button of document.querySelectorAll("[data-step], [data-go]")) {
  button.onclick = () => go(button.dataset.step ?? button.dataset.go);
}

$("try-switch").onclick = () => {
  send("task", { number: 1 });
  go("trials");
};

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (target.matches(".electrode input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (tabs[key - 1]) go(tabs[key - 1].dataset.step);
  else if (key === "Escape") stop();
  else if (key === " " && ["trials", "free"].includes(step) && !target.matches("button, summary")) {
    event.preventDefault();
    if (!event.repeat) (step === "trials" ? toggleTrials : toggleRound)();
  } else if (step === "free" && holdKey(key)) event.preventDefault();
});
document.addEventListener("keyup", ({ key }) => releaseKey(key));
// A hidden tab draws nothing, so its cues and targets would count although nobody saw them.
document.addEventListener("visibilitychange", () => document.hidden && stop());

go(tabs.find((tab) => location.hash === `#step-${tab.dataset.step}`)?.dataset.step ?? "signal");
