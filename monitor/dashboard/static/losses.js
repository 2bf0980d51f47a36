// Why a link's tries failed, and the tries of its latest lost packet. The monitor words the causes.

import { byId, list, networkTime, whole, write } from "./text.js";

export function showLosses(site, run) {
  const why = run.links.find((link) => link.site === site)?.why;
  byId("losses").hidden = !why;
  if (!why) return;
  list(byId("causes-lately"), "li", why.lately ?? ["It has played no slot since the last change."], write);
  list(byId("causes-whole-run"), "li", why.whole_run, write);
  write(byId("causes-note"), run.terms.causes);

  const tries = why.latest_lost.filter((one) => one.number);
  write(byId("lost-note"), noteOn(why.latest_lost, run));
  byId("lost-tries").hidden = !tries.length;
  list(byId("lost-tries").tBodies[0], "tr", tries, (row, { number, slot, channel, lost_to: lostTo }) =>
    list(row, "td", [String(number), whole(slot), String(channel), lostTo], write),
  );
}

function noteOn(tries, run) {
  if (!tries.length) return "It has lost no packet.";
  const { number, slot, lost_to: lostTo } = tries.at(-1);
  const when = `at slot ${whole(slot)} (${networkTime(slot, run.slot_length_ms)})`;
  if (!number) return `It found the queue full ${when}, and so had no try. It counts as lost to ${lostTo}.`;
  return `It was lost ${when}.${tries[0].number > 1 ? " These were its last tries." : ""}`;
}
