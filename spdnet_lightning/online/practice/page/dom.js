// Small helpers. Names always enter the page as text, never as markup.

const ARROWS = { left: "←", left_hand: "←", right: "→", right_hand: "→", feet: "↓", tongue: "↑" };

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const spoken = (name) => name.replaceAll("_", " ");
export const arrow = (name) => (Object.hasOwn(ARROWS, name) ? ARROWS[name] : "");
export const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);

export function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}

/** Leaves unchanged text alone, so that screen readers do not repeat it. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
