// The run in figures and words: the headline, the warnings, the checks and the changes.

import { entry, showPeriods } from "./changes.js";
import {
  UNKNOWN, byId, count, delivery, duration, fixed, life, list, listed, milliseconds, networkTime, precise, reward,
  whole, write,
} from "./text.js";

const MARKS = { pass: "✓", fail: "✕", inconclusive: "?" };

export function showRun(run, periods) {
  const policies = [...new Set(run.nodes.map((node) => node.policy))];
  const policy = policies.length ? `${policies.length > 1 ? "policies" : "policy"} ${listed(policies, 3)} · ` : "";
  write(byId("name"), run.name);
  write(byId("about"), `${policy}seed ${run.seed} · run ${run.run}`);
  write(byId("judgement"), run.judgement.text, `notice ${run.judgement.grade}`);
  write(byId("whole-run"), run.whole_run);
  write(byId("help"), run.help_sentence);
  write(byId("regret-meaning"), run.traffic ? "" : run.terms.regret);
  write(byId("fates"), run.fates);
  write(byId("hopping"), run.hopping_note);
  list(byId("warnings"), "li", run.warnings, (item, text) => write(item, text, "notice warn"));
  showFigures(run);
  showChecks(run);
  showPeriods(byId("changes"), periods, run);
  const omitted = run.periods_omitted;
  write(byId("changes-note"), omitted ? `The journal holds ${whole(omitted)} earlier ones.` : "");
}

function figure(id, value, note, style = "") {
  write(byId(id), value, style);
  write(byId(`${id}-note`), note);
}

/** The node on air with the lowest value of `key`, or with a sign of -1, the highest. */
function worstBy(nodes, key, sign = 1) {
  return nodes.filter((node) => node[key] != null).sort((a, b) => sign * (a[key] - b[key]))[0];
}

function showFigures(run) {
  const { nodes, checks, steering } = run;
  const planned = run.planned_slots ? `of ${whole(run.planned_slots)}; ` : "";
  const time = `${networkTime(run.slots, run.slot_length_ms)} of network time, played in ${duration(run.seconds)}`;
  figure("slots", whole(run.slots), planned + time);
  const absent = [[steering?.off.length, "switched off"], [steering?.waiting.length, "waiting for a site"]];
  const more = absent.filter(([number]) => number).map(([number, state]) => `; ${number} more ${state}`);
  figure("node-count", whole(nodes.length), `on ${count(run.channel_numbers.length, "channel")}${more.join("")}`);

  showWorst(run);
  if (run.traffic) showPacketFigures(run);
  else showBusyFigures(run);

  if (!run.verdict) return figure("verdict", UNKNOWN, "the scenario sets no checks");
  const standings = checks.map((check) => standing(check, run));
  const tally = [...new Set(standings)].map((words) => `${standings.filter((one) => one === words).length} ${words}`);
  figure("verdict", `${MARKS[run.verdict]} ${run.verdict}`, tally.join("; "), run.verdict);
}

/** A check's status, and if that is undecided, on which side of its limit it lies. */
function standing({ name, status, measured }, run) {
  const soFar = run.status === "unfinished" ? " so far" : "";
  if (status !== "inconclusive") return status + (status === "pass" ? soFar : "");
  return `${status}, ${measured === null ? "nothing measured" : `${run.within_limits[name] ? "within" : "outside"} the limit`}${soFar}`;
}

function showWorst(run) {
  const worst = worstBy(run.nodes, "in_period");
  const since = run.period_start ? `the last change, at slot\u00a0${whole(run.period_start)}` : "the run began";
  if (!run.nodes.length) return figure("worst", UNKNOWN, "no node is on air");
  if (!worst) {
    const nothing = run.slots > run.period_start ? "no packet has been delivered or lost" : "no slot has been played";
    return figure("worst", UNKNOWN, `${nothing} since ${since}`);
  }
  const [value, what] = run.traffic ? [delivery(worst.in_period), "of its packets "] : [reward(worst.in_period), ""];
  figure("worst", value, `${what}delivered at site\u00a0${worst.site} since ${since}`);
}

function showPacketFigures({ nodes, terms }) {
  const [slowest, weakest] = [worstBy(nodes, "latency_p99_ms", -1), worstBy(nodes, "battery_days")];
  if (!slowest) figure("latency", UNKNOWN, "no node on air has delivered a packet");
  else figure("latency", `${milliseconds(slowest.latency_p99_ms)} ms`, `on the slowest link, at site\u00a0${slowest.site}`);
  if (!weakest) figure("battery", UNKNOWN, "no radio on air has used any charge");
  else figure("battery", `${life(weakest.battery_days)} days`, `${terms.battery}, at site\u00a0${weakest.site}`);
}

function showBusyFigures(run) {
  const { nodes, gamma_star: gammaStar } = run;
  const exact = run.gamma_star_basis === "exact";
  write(byId("gamma-star-label"), exact ? "γ*" : `γ* (${run.gamma_star_basis})`);
  if (!nodes.length) figure("gamma-star", UNKNOWN, `${run.gamma_star_meaning}; no node is on air`);
  else if (gammaStar) figure("gamma-star", fixed(gammaStar, 4), run.gamma_star_meaning);
  else figure("gamma-star", "0", `${run.gamma_star_meaning}; any protocol reaches 0`, "doubt");

  const perSlot = run.slots ? `${fixed(run.regret / run.slots, 4)} a slot, on average` : "";
  const frozen = nodes.length && !gammaStar;
  if (run.regret_doubt) figure("regret", whole(run.regret), "misleading here: see the warning", "doubt");
  else figure("regret", whole(run.regret), frozen ? "says nothing while γ* is 0" : perSlot);
}

function showChecks(run) {
  const { checks } = run;
  byId("checks-card").hidden = !checks.length;
  list(byId("checks"), "li", checks, (item, check) => {
    const { name, status, limit, measured, first_slot, detail, judged_share } = check;
    const broke = first_slot === null ? "" : `; broke at slot ${whole(first_slot)}`;
    const part = status === "pass" && judged_share < 1 ? ` in ${Math.floor(100 * judged_share)}% of the run` : "";
    const facts = `limit ${precise(limit)}, measured ${precise(measured)}${part}${broke}`;
    entry(item, [MARKS[status], status], `${name}: ${standing(check, run)}`, detail ? `${facts}: ${detail}` : facts);
  });
}
