// Step 4: the adapted decoder without cues.

import { $, arrow, element, fromTemplate, percent, spoken, write } from "./dom.js";
import { on, send } from "./link.js";

const COMMAND_SHOWN_MS = 1500;
const KEPT_COMMANDS = 8;
const KEYS = { "←": "ArrowLeft", "→": "ArrowRight", "↓": "ArrowDown", "↑": "ArrowUp" };
const named = (label) => `${arrow(label)} ${spoken(label)}`.trim();
let commands = [];
let commandedAt = -Infinity;

on("state", ({ classes, is_simulated, intent_needed }) => {
  write($("needed"), `A command needs ${percent(intent_needed)} or more unlike rest.`);
  if ($("bars").children.length) return;
  $("bars").append(...[...classes.map(named), "unlike rest"].map(bar));
  $("puppet").hidden = !is_simulated;
  $("puppet").append(...[...classes, null].map(puppetButton));
});

on("command", (label) => {
  if ($("free").hidden) return;
  commands = [...commands.slice(1 - KEPT_COMMANDS), named(label)];
  commandedAt = performance.now();
  write($("commands"), `Commands: ${commands.join(", ")}`);
});

on("decision", ({ probabilities, intent, reason }) => {
  if ($("free").hidden) return;
  [...probabilities, intent].forEach((share, index) => {
    const [, meter, output] = $("bars").children[index]?.children ?? [];
    if (!meter) return;
    meter.value = reason ? 0 : share;
    write(output, reason || share === null ? "–" : percent(share));
  });
  const isFresh = performance.now() - commandedAt < COMMAND_SHOWN_MS;
  const idle = intent === null ? "Cannot tell rest yet: do more trials" : "Rest";
  write($("state"), reason ? `No decision: ${reason}` : isFresh ? commands.at(-1) : idle);
  $("state").classList.toggle("abstaining", Boolean(reason) || (intent === null && !isFresh));
});

/** Arrow keys steer the simulated person, who relaxes at Esc. */
export function steer(key) {
  $("puppet").querySelector(`[aria-keyshortcuts="${CSS.escape(key)}"]`)?.click();
}

function bar(name) {
  const row = fromTemplate("bar");
  row.querySelector("span").textContent = row.querySelector("meter").ariaLabel = name;
  return row;
}

function puppetButton(label) {
  const button = element("button", "", label === null ? "nothing" : named(label));
  button.ariaPressed = label === null;
  button.ariaKeyShortcuts = label === null ? "Escape" : KEYS[arrow(label)];
  button.onclick = () => {
    for (const other of $("puppet").querySelectorAll("button")) other.ariaPressed = other === button;
    send("imagine", { label });
  };
  return button;
}
