// Step 4: commands without cues, and rounds of targets. The server keeps the round's time and score.

import { $, arrow, counted, element, instruction, named, rebuild, spoken, tableRow, write } from "./dom.js";
import { on, send } from "./link.js";

const KEPT_COMMANDS = 8;
const RATES = [0.25, 0.5, 1, 2, 4];
const KEYS = { "←": "ArrowLeft", "→": "ArrowRight", "↓": "ArrowDown", "↑": "ArrowUp" };
const OUTCOMES = { hit: "✓ Hit", wrong: "✕ Wrong command", missed: "– Too late" };
let state = null;
let commands = [];

const isPlaying = () => Boolean(state?.round && state.round.phase !== "over");
const puppets = () => [...$("puppet").querySelectorAll("button")];
const puppetOf = (key) => puppets().find((button) => button.ariaKeyShortcuts === key);

export const stopRound = () => isPlaying() && send("round", { play: false });
export const toggleRound = () => send("round", { play: !isPlaying() });
export const relax = () => imagine(null);
export const releaseKey = (key) => puppetOf(key)?.ariaPressed === "true" && relax();

/** Makes the simulated person imagine the movement of a key. Returns whether the key has one. */
export function holdKey(key) {
  const button = puppetOf(key);
  if (button && button.ariaPressed !== "true") imagine(button);
  return Boolean(button);
}

on("state", (newest) => {
  const began = newest.round?.phase === "wait" && !isPlaying();
  state = newest;
  if (began) $("arena").scrollIntoView({ block: "nearest" });
  showRound();
  showRate();
  $("puppet").hidden = !state.is_simulated;
  rebuild($("puppet"), state.commands, () => {
    const buttons = state.is_simulated ? withKeys(state.commands).map(puppetButton) : [];
    $("puppet").replaceChildren($("puppet").firstElementChild, ...buttons);
  });
  $("all-rounds").hidden = !state.rounds.length;
  $("rounds").replaceChildren(...state.rounds.map(roundRow).reverse());
});

on("command", (label) => {
  if ($("free").hidden) return;
  commands = [...commands.slice(1 - KEPT_COMMANDS), named(label)];
  write($("commands"), `Last commands: ${commands.join(", ")}`);
});

on("decision", ({ effort, held, reason }) => {
  if ($("free").hidden || !state) return;
  $("disc").style.setProperty("--effort", held ? 1 : effort);
  $("disc").classList.toggle("held", Boolean(held));
  const excuse = reason ? `No decision: ${reason}`
    : state.knows_rest ? "" : "The decoder cannot tell imagery from rest yet. Do a block of trials first.";
  write($("state"), held ? named(held) : excuse || "No command");
  $("state").classList.toggle("abstaining", !held && Boolean(excuse));
});

$("play").onclick = toggleRound;
$("rate").onchange = () => send("rate", { false_activations: Number($("rate").value) });

function showRound() {
  const { phase = "idle", target, outcome, size, score } = state.round ?? {};
  $("arena").dataset.phase = phase;
  write($("target"), phase === "target" ? arrow(target) || spoken(target) : "+");
  $("target").classList.toggle("word", $("target").textContent.length > 1);
  const prompts = {
    wait: () => "Relax, and wait for the target",
    target: () => instruction(target),
    release: () => `${OUTCOMES[outcome]}. Let go`,
  };
  write($("prompt"), prompts[phase]?.() ?? (state.can_play ? "Press Space to start a round" : ""));
  write($("play"), isPlaying() ? "Stop the round" : "Start a round");
  $("play").ariaDisabled = !isPlaying() && !state.can_play;
  write($("round-score"), !score ? "" : phase === "over" ? scoreInWords(score, size)
    : `${score.hits} of ${size} targets hit so far, with ${counted(score.false_commands, "false command")}.`);
}

function scoreInWords({ hits, wrong, false_commands, waiting_seconds, mean_hit_seconds }, size) {
  const speed = hits ? `, in ${mean_hit_seconds.toFixed(1)} s on average` : "";
  return `You hit ${hits} of ${size} targets${speed}. You gave ${counted(wrong, "wrong command")}, and `
    + `${counted(false_commands, "false command")} in ${Math.round(waiting_seconds)} s of waiting.`;
}

function roundRow({ day, task, targets, hits, wrong, false_commands, mean_hit_seconds }) {
  const time = hits ? `${mean_hit_seconds.toFixed(1)} s` : "–";
  return tableRow([day, task, `${hits} of ${targets}`, wrong, false_commands, time]);
}

function rateInWords(rate) {
  const rounded = (number) => Number(number.toPrecision(2));
  return rate < 1 ? `one in ${rounded(1 / rate)} minutes` : `${rounded(rate)} a minute`;
}

function showRate() {
  const rate = state.false_activations;
  const rates = [...new Set([...RATES, rate])].sort((a, b) => a - b);
  rebuild($("rate"), rates, () => $("rate").replaceChildren(...rates.map((one) => new Option(rateInWords(one), one))));
  $("rate").value = rate;
  $("rate").disabled = isPlaying();
  write($("expectation"), `While you rest, expect false commands at a rate of about ${rateInWords(rate)}. `
    + "The estimate is rough until you have done a few blocks. Accepting more makes real commands easier and quicker.");
}

/** Gives each command its own arrow if it has one, else a free arrow, else a letter. */
function withKeys(labels) {
  const own = labels.map(arrow).map((sign, index, all) => (all.indexOf(sign) === index ? sign : ""));
  const free = [...Object.keys(KEYS).filter((sign) => !own.includes(sign)), ..."abcdefghijklmnopqrstuvwxyz"];
  return labels.map((label, index) => [label, own[index] || free.shift()]);
}

function puppetButton([label, sign]) {
  const button = element("button", "", ` ${spoken(label)}`);
  button.prepend(element("kbd", "", sign));
  Object.assign(button, { value: label, ariaPressed: false, ariaKeyShortcuts: KEYS[sign] ?? sign });
  button.onclick = () => imagine(button.ariaPressed === "true" ? null : button);
  return button;
}

function imagine(button) {
  if (!button && !puppets().some((one) => one.ariaPressed === "true")) return;
  for (const other of puppets()) other.ariaPressed = other === button;
  send("imagine", { label: button?.value ?? null });
}
