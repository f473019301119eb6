// Step 3: the score of the newest block, and of all blocks and days before it.

import { $, element, percent, rebuild, spoken, tableRow, write } from "./dom.js";
import { on } from "./link.js";

const CHART_WIDTH_STEP = 40;
let blocks = [];

on("state", ({ progress, trials, files, suggests_switch }) => {
  blocks = progress.blocks;
  const lastBlock = trials.filter(({ block }) => block === trials.at(-1).block);
  const unscored = lastBlock.filter(({ predicted }) => predicted === null).length;
  const sentences = [...progress.sentences];
  if (unscored) sentences.push(`The decoder could not judge ${unscored} of this block's trials, which are marked –.`);
  write($("accuracy"), progress.headline);
  $("history").replaceChildren(...lastBlock.map(trialMark));
  $("reading").replaceChildren(...sentences.map((sentence) => element("p", "", sentence)));
  $("suggestion").hidden = !suggests_switch;
  $("all-blocks").hidden = $("chart").hidden = !blocks.length;
  $("blocks").replaceChildren(...blocks.map(blockRow).reverse());
  $("files").hidden = !trials.length;
  write($("recording"), files.recording);
  write($("model"), files.model ?? "There is none yet, because it has learned from too few trials.");
  write($("report-file"), files.report);
  drawChart();
});

on("close", () => {
  $("live-report").hidden = true;
  blocks = [];
});

/** The server draws the chart, so it is asked for only while it can be seen. */
export function drawChart() {
  if ($("result").hidden || !blocks.length) return;
  const width = CHART_WIDTH_STEP * Math.floor($("reading").clientWidth / CHART_WIDTH_STEP);
  const version = `${blocks.length}-${blocks.at(-1).predicted}`;
  rebuild($("chart"), [width, version], () => ($("chart").src = `progress?width=${width}&version=${version}`));
}
addEventListener("resize", drawChart);

function blockRow({ day, session, block, task, right, predicted, accuracy, low, high }) {
  const score = `${right} of ${predicted} (${percent(accuracy)})`;
  return tableRow([day, `${Number(session)}, ${block}`, task, score, `${percent(low)} to ${percent(high)}`]);
}

function trialMark({ label, predicted, reason }, index) {
  const [kind, sign] =
    predicted === null ? ["none", "–"] : predicted === label ? ["right", "✓"] : ["wrong", "✕"];
  const answer = predicted === null ? reason : `decoded as ${spoken(predicted)}`;
  const title = `Trial ${index + 1}, ${spoken(label)}: ${answer}`;
  return Object.assign(element("li", kind, sign), { title, ariaLabel: title });
}
