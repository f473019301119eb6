// Small helpers. Names always enter the page as text, never as markup.

const MOVEMENTS = [
  { names: /^left([ _-]?hand)?$/i, arrow: "←", action: "squeezing your left hand" },
  { names: /^right([ _-]?hand)?$/i, arrow: "→", action: "squeezing your right hand" },
  { names: /^(both[ _-]?)?feet$/i, arrow: "↓", action: "curling the toes of both feet" },
  { names: /^tongue$/i, arrow: "↑", action: "moving your tongue" },
];
const movement = (name) => MOVEMENTS.find(({ names }) => names.test(name));

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const spoken = (name) => name.replaceAll("_", " ");
export const arrow = (name) => movement(name)?.arrow ?? "";
export const named = (name) => `${arrow(name)} ${spoken(name)}`.trim();
export const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);

/** What a cue asks of the person. */
export function instruction(name) {
  if (name.toLowerCase() === "rest") return "Imagine nothing, and stay relaxed";
  return `Imagine ${movement(name)?.action ?? `your movement for “${spoken(name)}”`}`;
}

export function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}

export function tableRow(cells) {
  const row = document.createElement("tr");
  row.append(...cells.map((text) => element("td", "", text)));
  return row;
}

/** Leaves unchanged text alone, so that screen readers do not repeat it. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Shows a notice, or hides it if there is no text. */
export function notify(id, text) {
  write($(id), text ?? "");
  $(id).hidden = !text;
}

/** Calls `build` only when `content` differs from the last time, so that the focus is kept. */
export function rebuild(node, content, build) {
  const key = JSON.stringify(content);
  if (node.dataset.built === key) return;
  node.dataset.built = key;
  build();
}
