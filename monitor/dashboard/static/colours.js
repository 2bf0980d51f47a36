// The colours of nodes, and how links fare. A colour always comes with a name, a pattern or a word.

import { percent, write } from "./text.js";

// Dark enough for white text, and apart from the green, orange and red that say how a link fares.
const FIRST_COLOURS = ["#2166c4", "#b5348c", "#00798a", "#8a5a2b", "#7b4fd0", "#6b7400", "#506580", "#9c2f45"];
const GOLDEN_ANGLE = 137.508;

/** It follows from the site's index, so it is the same on every page and after every reload. */
export function nodeColour(index) {
  if (index == null) return "#666";
  return FIRST_COLOURS[index] ?? `oklch(${index % 2 ? 0.46 : 0.55} 0.14 ${(index * GOLDEN_ANGLE) % 360})`;
}

export const pageColour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** Show a site's name on its node's colour. */
export function badge(element, { site, index }) {
  element.classList.add("badge");
  element.style.setProperty("--node", nodeColour(index));
  return write(element, site);
}

/** What a good, a fair and a poor link deliver, in words. */
export function gradeWords({ nodes, scale, traffic }) {
  const plain = [scale.good, scale.fair].map((limit) => `≥ ${traffic ? percent(limit, 0) : limit}`);
  const byNeed = ["its need", `≥ ${percent(scale.fair_of_need, 0)} of its need`];
  const needy = nodes.filter((node) => node.need).length;
  if (!needy) return [plain[0] + (traffic ? " of its packets" : ""), plain[1], "less"];
  return [...byNeed.map((words, rank) => (needy < nodes.length ? `${words} (without one, ${plain[rank]})` : words)), "less"];
}
