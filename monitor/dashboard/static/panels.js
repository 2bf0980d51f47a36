// Everything on the page that is text or a bar.

import {
  UNKNOWN, bitRate, byId, children, count, delivery, duration, fixed, list, percent, precise, whole,
  write,
} from "./text.js";

const MARKS = { pass: "✓", fail: "✕", inconclusive: "?" };
const VERBS = {
  join: "joined",
  leave: "left",
  crash: "crashed",
  timeout: "timed out",
  failure: "failed",
};
const PHASES = ["exploration", "matching", "consensus", "exploitation"];
const MOST_NAMED = 8;

const MISSED_SLOTS = { heading: "Missed slots", key: "missed_slots", style: "wide-only", format: whole, when: anyAtAll };
const WHO_COLUMNS = [
  { heading: "Site", key: "site", style: "words" },
  { heading: "Node", key: "node", style: "words muted wide-only" },
  { heading: "Policy", key: "policy", style: "words wide-only", when: (all) => new Set(all).size > 1 },
];
const NOW_COLUMNS = [
  { heading: "Phase", key: "phase", style: "words steady", show: showPhase },
  { heading: "Epoch", key: "epoch", style: "wide-only", format: whole, when: anyKnown },
  { heading: "Its own target", key: "gamma", style: "wide-only", format: (target) => fixed(target, 3), when: anyKnown },
  { heading: "Channel", key: "channel", format: (channel) => String(channel ?? "off") },
  { heading: "SNR dB", key: "snr_db", format: (snr) => fixed(snr, 1), when: anyKnown },
  { heading: "SINR dB", key: "sinr_db", format: (sinr) => fixed(sinr, 1), when: belowSnr },
  { heading: "Expected", key: "mean", style: "wide-only", format: (mean) => fixed(mean, 3) },
];
const SINCE_JOINING_COLUMNS = [
  { heading: "Delivered", key: "drawn_reward", show: showDelivered },
  { heading: "", key: "drawn_reward", style: "wide-only gauge", show: showGauge },
  { heading: "Rate", key: "drawn_throughput_bps", style: "wide-only", format: bitRate, when: anyKnown },
  { heading: "Collided", key: "collision_rate", style: "wide-only", format: percent },
  { heading: "Jammed", key: "jammed_rate", style: "wide-only", format: percent, when: anyAtAll },
  { heading: "Battery, days", key: "battery_days", style: "wide-only", format: whole },
  MISSED_SLOTS,
];
const COLUMN_GROUPS = [["", WHO_COLUMNS], ["Now", NOW_COLUMNS], ["Since joining", SINCE_JOINING_COLUMNS]];
const TRAFFIC_COLUMN_GROUPS = [
  ["", WHO_COLUMNS],
  ["Packets", [
    { heading: "Delivered", key: "delivery", show: showDelivery },
    { heading: "Offered", key: "offered", style: "wide-only", format: whole },
    { heading: "Waiting", key: "waiting", style: "wide-only", format: whole },
  ]],
  ["Lost", [
    { heading: "Queue full", key: "lost_to_full_queue", format: whole },
    { heading: "Out of tries", key: "lost_after_tries", format: whole },
  ]],
  ["Latency, ms", [
    { heading: "Mean", key: "latency_mean_ms", style: "wide-only", format: whole },
    { heading: "99%", key: "latency_p99_ms", format: whole },
  ]],
  ["Radio", [
    { heading: "Tries a packet", key: "tries_per_packet", format: (tries) => fixed(tries, 2) },
    { heading: "Battery, days", key: "battery_days", format: whole },
    { heading: "Main channels", key: "main_channels", style: "words channels", format: mainChannels },
    { heading: "Phase", key: "phase", style: "words steady wide-only", show: showPhase, when: anyKnown },
    MISSED_SLOTS,
  ]],
];

function mainChannels(channels) {
  const named = channels.filter(([, share], rank) => !rank || share >= 0.005);
  return named.map(([number, share]) => `${number} (${percent(share, 0)})`).join(", ") || UNKNOWN;
}

function anyKnown(values) {
  return values.some((value) => value !== null);
}

function belowSnr(values, nodes) {
  return values.some((sinr, row) => sinr !== null && nodes[row].snr_db - sinr >= 0.05);
}

function anyAtAll(values) {
  return values.some(Boolean);
}

export function showRun(run, periods) {
  write(byId("name"), run.name);
  write(byId("about"), `seed ${run.seed} · run ${run.run}`);
  write(byId("help"), run.help_sentence);
  write(byId("regret-meaning"), run.traffic ? "" : run.terms.regret);
  write(byId("fates"), run.fates ?? "");
  write(byId("hopping"), run.nodes.length ? run.hopping_note : "");
  list(byId("warnings"), "li", run.warnings, (item, text) => write(item, text, "notice warn"));
  showFigures(run);
  showNodes(run);
  showOccupancy(run);
  showChecks(run);
  showChanges(run, periods);
}

function figure(id, value, note, style = "") {
  write(byId(id), value, style);
  write(byId(`${id}-note`), note);
}

function showFigures(run) {
  const { nodes, checks } = run;
  const planned = run.planned_slots ? `of ${whole(run.planned_slots)}, ` : "";
  figure("slots", whole(run.slots), `${planned}in ${duration(run.seconds)}`);
  figure("node-count", whole(nodes.length), `on ${count(run.channel_numbers.length, "channel")}`);

  if (run.traffic) showPacketFigures(run);
  else showBusyFigures(run);

  if (!run.verdict) return figure("verdict", UNKNOWN, "the scenario sets no checks");
  const tally = Object.keys(MARKS)
    .map((status) => [checks.filter((check) => check.status === status).length, status])
    .filter(([number]) => number)
    .map((pair) => pair.join(" "));
  const soFar = run.status === "unfinished" ? " so far" : "";
  figure("verdict", `${MARKS[run.verdict]} ${run.verdict}`, tally.join(", ") + soFar, run.verdict);
}

function showPacketFigures({ nodes, delivered, worst_figures: worst }) {
  const here = nodes.some((node) => node.site === delivered.worst_site && node.delivery === delivered.worst);
  const whose = `of its packets delivered, at site\u00a0${delivered.worst_site}${here ? "" : ", whose node has left"}`;
  if (delivered.worst === null) figure("worst", UNKNOWN, "no packet has been delivered or lost");
  else figure("worst", delivery(delivered.worst), whose);

  const { latency_p99_ms: latency, battery_days: battery } = worst;
  if (latency.value === null) figure("latency", UNKNOWN, "no packet has been delivered");
  else figure("latency", `${whole(latency.value)} ms`, `on the slowest link, at site\u00a0${latency.site}`);
  if (battery.value === null) figure("battery", UNKNOWN, "no radio has used any charge");
  else figure("battery", `${whole(battery.value)} days`, `the shortest, at site\u00a0${battery.site}`);
}

function showBusyFigures(run) {
  const { nodes, gamma_star: gammaStar, delivered } = run;
  const exact = run.gamma_star_basis === "exact";
  write(byId("gamma-star-label"), exact ? "γ*" : `γ* (${run.gamma_star_basis})`);
  if (!nodes.length) figure("gamma-star", UNKNOWN, `${run.gamma_star_meaning}; no node is on air`);
  else if (gammaStar) figure("gamma-star", fixed(gammaStar, 4), run.gamma_star_meaning);
  else figure("gamma-star", "0", `${run.gamma_star_meaning}; any protocol reaches 0`, "doubt");

  const here = nodes.some((node) => node.site === delivered.worst_site && node.drawn_reward === delivered.worst);
  const whose = `delivered over time at site\u00a0${delivered.worst_site}${here ? "" : ", whose node has left"}`;
  if (delivered.worst === null) figure("worst", UNKNOWN, "no slot was played");
  else figure("worst", fixed(delivered.worst, 4), whose);

  const perSlot = run.slots ? `${fixed(run.regret / run.slots, 4)} a slot, on average` : "";
  const frozen = nodes.length && !gammaStar;
  if (run.regret_doubt) figure("regret", whole(run.regret), "misleading here: see the warning", "doubt");
  else figure("regret", whole(run.regret), frozen ? "says nothing while γ* is 0" : perSlot);
}

function showNodes(run) {
  const table = byId("nodes");
  table.hidden = !run.nodes.length;
  const [terms, allGroups] = run.traffic ? [run.terms.packets, TRAFFIC_COLUMN_GROUPS] : [run.terms.nodes, COLUMN_GROUPS];
  write(byId("nodes-note"), table.hidden ? "No node is on air." : terms, table.hidden ? "" : "muted");
  const wanted = ({ key, when }) => when?.(run.nodes.map((node) => node[key]), run.nodes) ?? true;
  const groups = allGroups.map(([heading, all]) => [heading, all.filter(wanted)]);
  const columns = groups.flatMap(([, shown]) => shown);
  // A narrow window hides some columns, so it has a row of group headings with spans of its own.
  showGroups(table.tHead.rows[0], groups, () => true);
  showGroups(table.tHead.rows[1], groups, ({ style }) => !style?.includes("wide-only"));
  const layout = columns.map((column) => column.heading).join();
  if (table.dataset.layout !== layout) table.tBodies[0].replaceChildren();
  table.dataset.layout = layout;
  list(table.tHead.rows[2], "th", columns, (cell, { heading, style }) => write(cell, heading, style ?? ""));
  list(table.tBodies[0], "tr", run.nodes, (row, node) =>
    list(row, "td", columns, (cell, { key, style = "", format, show }) => {
      cell.className = style;
      if (show) show(cell, node[key], run);
      else if (format) write(cell, format(node[key]));
      else write(cell, node[key]).title = node[key];
    }),
  );
}

function showGroups(row, groups, visible) {
  list(row, "th", groups, (cell, [heading, columns]) => {
    write(cell, heading, heading && "group").colSpan = columns.filter(visible).length;
  });
}

function showPhase(cell, phase) {
  write(cell, phase ?? UNKNOWN).title = phase ?? "The policy reports no phase.";
  if (PHASES.includes(phase)) cell.classList.add("phase", phase);
}

function showDelivered(cell, drawn, run) {
  const all = run.nodes.map((node) => node.drawn_reward);
  const lowest = drawn === Math.min(...all) && drawn < Math.max(...all);
  write(cell, fixed(drawn, 3)).classList.toggle("lowest", lowest);
}

function showDelivery(cell, share, run) {
  const all = run.nodes.map((node) => node.delivery).filter((one) => one !== null);
  const lowest = share === Math.min(...all) && share < Math.max(...all);
  write(cell, delivery(share)).classList.toggle("lowest", lowest);
}

function showGauge(cell, mean, run) {
  const [track] = children(cell, "div", 1);
  track.style.setProperty("--mean", mean);
  track.style.setProperty("--target", run.gamma_star);
}

function showOccupancy({ channel_numbers: numbers, occupancy, nodes }) {
  const shares = nodes.length ? occupancy : null;
  list(byId("channels"), "li", [...numbers.entries()], (item, [index, number]) => {
    const [busy, collided] = [shares?.busy[index] ?? 0, shares?.collided[index] ?? 0];
    const [bar, label] = children(item, "div", 2);
    bar.style.setProperty("--busy", busy);
    bar.style.setProperty("--collided", collided);
    write(label, String(number));
    item.title = `Channel ${number}: in use ${percent(busy)}, collided ${percent(collided)}`;
  });
  byId("channels").style.setProperty("--digits", String(Math.max(10, ...numbers)).length);
  const note = shares ? `Share of the latest ${count(shares.slots, "slot")}, by channel.` : "";
  write(byId("channels-note"), note);
}

/** A list entry: a mark, a headline, and a line of detail. */
function entry(item, [mark, style], headline, detail) {
  const parts = children(item, "span", 3);
  write(parts[0], mark, `mark ${style}`);
  write(parts[1], headline);
  write(parts[2], detail, "muted");
}

function showChecks({ checks }) {
  byId("checks-card").hidden = !checks.length;
  list(byId("checks"), "li", checks, (item, { name, status, limit, measured, first_slot, detail, judged_share }) => {
    const broke = first_slot === null ? "" : `; broke at slot ${whole(first_slot)}`;
    const part = status === "pass" && judged_share < 1 ? ` in ${Math.floor(100 * judged_share)}% of the run` : "";
    const facts = `limit ${precise(limit)}, measured ${precise(measured)}${part}${broke}`;
    entry(item, [MARKS[status], status], `${name}: ${status}`, detail ? `${facts}: ${detail}` : facts);
  });
}

function inWords([kind, subjects]) {
  const names = subjects.slice(0, MOST_NAMED);
  if (subjects.length > MOST_NAMED) names.push(`${subjects.length - MOST_NAMED} more`);
  const named = [names.slice(0, -1).join(", "), names.at(-1)].filter(Boolean).join(" and ");
  if (!VERBS[kind]) return named || "the channel changed";
  return `${subjects.length > 1 ? "sites" : "site"} ${named} ${VERBS[kind]}`;
}

function showChanges(run, periods) {
  list(byId("changes"), "li", periods.toReversed(), (item, period) => {
    const kinds = Object.keys(period.changes);
    const [joins, leaves] = [kinds.includes("join"), kinds.some((k) => k !== "join" && VERBS[k])];
    const mark = joins && leaves ? "±" : joins ? "+" : leaves ? "−" : "~";
    const facts = [count(period.nodes, "node")];
    if (period.nodes && !run.traffic) facts.push(`γ* ${fixed(period.gamma_star, 4)}`);
    if (period.slots_to_converge !== null) {
      facts.push(`converged in ${count(period.slots_to_converge, "slot")}`);
    }
    const headline = Object.entries(period.changes).map(inWords).join("; ") || "the run began";
    entry(item, [mark, "change"], `Slot ${whole(period.start)}: ${headline}`, facts.join(" · "));
  });
  const omitted = run.periods_omitted;
  write(byId("changes-note"), omitted ? `The journal holds ${whole(omitted)} earlier ones.` : "");
}
