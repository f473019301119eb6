// Step 3: the accuracy of the predictions that were made before learning.

import { $, element, percent, spoken, write } from "./dom.js";
import { on } from "./link.js";

on("state", ({ trials, score, files }) => {
  $("history").replaceChildren(...trials.map(trialMark));
  $("files").hidden = !trials.length;
  write($("recording"), files.recording);
  write($("model"), files.model ?? "None yet: it has learned from too few trials.");
  $("scale").hidden = !score;
  if (!score) {
    write($("accuracy"), trials.length ? "No predictions yet" : "No trials yet");
    write($("reading"), "");
    return;
  }
  const { n_right, n_predicted, accuracy, low, high, chance } = score;
  write($("accuracy"), `${n_right} of ${n_predicted} right (${percent(accuracy)})`);
  Object.assign($("interval").style, { left: percent(low), width: percent(high - low) });
  $("estimate").style.left = percent(accuracy);
  $("chance").style.left = percent(chance);
  const unscored = trials.length - n_predicted;
  write($("reading"), [
    `The 95% interval is ${percent(low)} to ${percent(high)}.`,
    `Chance is ${percent(chance)}, the share of the commonest class.`,
    low > chance ? "The result is better than chance." : "These trials do not show more than chance.",
    unscored ? `${unscored} more had no prediction.` : "",
  ].join(" "));
});

function trialMark({ label, predicted, reason }, index) {
  const [kind, sign] =
    predicted === null ? ["none", "–"] : predicted === label ? ["right", "✓"] : ["wrong", "✕"];
  const answer = predicted === null ? reason : `decoded as ${spoken(predicted)}`;
  const title = `Trial ${index + 1}, ${spoken(label)}: ${answer}`;
  return Object.assign(element("li", kind, sign), { title, ariaLabel: title });
}
