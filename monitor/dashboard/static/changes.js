// The list of periods: who came and went, and what changed in the air.

import { children, count, fixed, list, named, networkTime, whole, write } from "./text.js";

const ARRIVALS = ["joined", "switched on"];

/** A list entry: a mark, a headline, and a line of detail. */
export function entry(item, [mark, style], headline, detail) {
  const parts = children(item, "span", 3);
  write(parts[0], mark, `mark ${style}`);
  write(parts[1], headline);
  write(parts[2], detail, "muted");
}

/** The periods that began with a change at this site. */
export function periodsOf(site, periods) {
  const ownAir = [`site ${site} moves`, `the means of site ${site} change`];
  return periods.filter(
    ({ sites, air }) => Object.values(sites).flat().includes(site) || air.some((text) => ownAir.includes(text)),
  );
}

export function showPeriods(parent, periods, run) {
  const time = (slots) => networkTime(slots, run.slot_length_ms);
  list(parent, "li", periods.toReversed(), (item, period) => {
    const verbs = Object.keys(period.sites);
    const comes = verbs.some((verb) => ARRIVALS.includes(verb) || verb === "rebooted");
    const goes = verbs.some((verb) => !ARRIVALS.includes(verb));
    const mark = comes && goes ? "±" : comes ? "+" : goes ? "−" : "~";
    const facts = [count(period.nodes, "node")];
    if (period.nodes && !run.traffic) facts.push(`γ* ${fixed(period.gamma_star, 4)}`);
    if (period.slots_to_converge !== null) {
      facts.push(`converged in ${count(period.slots_to_converge, "slot")} (${time(period.slots_to_converge)} on air)`);
    }
    const ofNodes = verbs.map((verb) => `${named("site", period.sites[verb])} ${verb}`);
    const headline = [...ofNodes, ...period.air].join("; ") || "the run began";
    entry(item, [mark, "change"], `Slot ${whole(period.start)} (${time(period.start)}): ${headline}`, facts.join(" · "));
  });
}
