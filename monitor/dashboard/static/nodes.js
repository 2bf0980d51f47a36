// The table of the nodes on air, and the list of those that are switched off or wait for a site.

import { badge, nodeColour } from "./colours.js";
import { KeyedList, make, oneTabStop, setAttributes } from "./elements.js";
import {
  UNKNOWN, bitRate, byId, children, delivery, fixed, life, list, milliseconds, percent, reward, share, whole, write,
} from "./text.js";

const PHASES = ["exploration", "matching", "consensus", "exploitation"];

const MISSED_SLOTS = { heading: "Missed slots", key: "missed_slots", style: "wide-only", format: whole, when: anyAtAll };
const WHO_COLUMNS = [
  { heading: "Site", key: "site", style: "words" },
  { heading: "Node", key: "node", style: "words muted wide-only" },
  { heading: "Policy", key: "policy", style: "words wide-only" },
];
const NOW_COLUMNS = [
  { heading: "Phase", key: "phase", style: "words steady", show: showPhase },
  { heading: "Epoch", key: "epoch", style: "wide-only", format: whole, when: anyKnown },
  { heading: "Its own target", key: "gamma", style: "wide-only", format: (target) => fixed(target, 3), when: anyKnown },
  { heading: "Channel", key: "channel", format: (channel) => String(channel ?? "silent") },
  { heading: "SNR dB", key: "snr_db", style: "wide-only", format: (snr) => fixed(snr, 1), when: anyKnown },
  { heading: "SINR dB", key: "sinr_db", style: "wide-only", format: (sinr) => fixed(sinr, 1), when: belowSnr },
  { heading: "Expected", key: "mean", style: "wide-only", format: (mean) => fixed(mean, 3) },
];
const IN_PERIOD = { heading: "Delivered", key: "in_period", show: showInPeriod };
const GAUGE = { heading: "", key: "in_period", style: "wide-only gauge", show: showGauge };
const SINCE_JOINING_COLUMNS = [
  { heading: "Delivered", key: "drawn_reward", format: reward },
  { heading: "Rate", key: "drawn_throughput_bps", style: "wide-only", format: bitRate, when: anyKnown },
  { heading: "Collided", key: "collision_rate", style: "wide-only", format: percent },
  { heading: "Jammed", key: "jammed_rate", style: "wide-only", format: percent, when: anyAtAll },
  { heading: "Battery, days", key: "battery_days", style: "wide-only", format: life },
  MISSED_SLOTS,
];
const COLUMN_GROUPS = [
  ["", WHO_COLUMNS],
  ["Now", NOW_COLUMNS],
  ["Since last change", [IN_PERIOD, GAUGE]],
  ["Since joining", SINCE_JOINING_COLUMNS],
];
const TRAFFIC_COLUMN_GROUPS = [
  ["", [...WHO_COLUMNS, { heading: "Gateway", key: "gateway", style: "words wide-only", when: anyKnown }]],
  ["Since last change", [IN_PERIOD]],
  ["Packets since joining", [
    { heading: "Delivered", key: "delivery", format: delivery },
    { heading: "Offered", key: "offered", style: "wide-only", format: whole },
    { heading: "Waiting", key: "waiting", style: "wide-only", format: whole },
    { heading: "Duplicates", key: "duplicates", style: "wide-only", format: whole, when: anyAtAll },
  ]],
  ["Lost", [
    { heading: "Queue full", key: "lost_to_full_queue", format: whole },
    { heading: "Out of tries", key: "lost_after_tries", format: whole },
  ]],
  ["Latency, ms", [
    { heading: "Mean", key: "latency_mean_ms", style: "wide-only", format: whole },
    { heading: "99%", key: "latency_p99_ms", format: milliseconds },
  ]],
  ["Radio", [
    { heading: "Tries a packet", key: "tries_per_packet", format: (tries) => fixed(tries, 2) },
    { heading: "Battery, days", key: "battery_days", format: life },
    { heading: "Main channels", key: "main_channels", style: "words channels", format: mainChannels },
    { heading: "Phase", key: "phase", style: "words steady wide-only", show: showPhase, when: anyKnown },
    MISSED_SLOTS,
  ]],
];

function mainChannels(channels) {
  const named = channels.filter(([, part], rank) => !rank || part >= 0.005);
  return named.map(([number, part]) => `${number} (${percent(part, 0)})`).join(", ") || UNKNOWN;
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

export class NodeList {
  #selection;
  #rows;
  #off;
  #settleTabStop = oneTabStop(byId("nodes"));

  constructor(selection) {
    this.#selection = selection;
    this.#rows = new KeyedList(byId("nodes").tBodies[0], (site) => this.#row(site));
    this.#off = new KeyedList(byId("switched-off"), (site) => make("li", "", "Site ", this.#button(site), make("span")));
  }

  show(run) {
    this.#showTable(run);
    const { off = [], waiting = [] } = run.steering ?? {};
    this.#off.show(off, (one) => one.site, (item, one) => {
      badge(item.firstElementChild, one);
      write(item.lastElementChild, ` is switched off (node ${one.node}).`);
    });
    list(byId("waiting"), "li", waiting, (item, { node, reason }) =>
      write(item, `Node ${node} waits for a site${reason ? `: ${reason}` : ""}.`, "notice warn"),
    );
  }

  #row(site) {
    const button = this.#button(site);
    const row = make("tr", "", make("td", "", button));
    row.onclick = ({ target }) => {
      if (target === button || !getSelection().isCollapsed) return; // a figure can still be selected
      button.focus({ preventScroll: true }); // so that closing the panel comes back here
      button.click();
    };
    return row;
  }

  #button(site) {
    const button = setAttributes(make("button"), { "aria-label": `Site ${site}`, "aria-controls": "node-panel", title: site });
    button.onclick = () => this.#selection.openNode(site);
    return button;
  }

  #showTable(run) {
    const table = byId("nodes");
    const [terms, allGroups] = run.traffic ? [run.terms.packets, TRAFFIC_COLUMN_GROUPS] : [run.terms.nodes, COLUMN_GROUPS];
    const wanted = ({ key, when }) => when?.(run.nodes.map((node) => node[key] ?? null), run.nodes) ?? true;
    const groups = allGroups.map(([heading, all]) => [heading, all.filter(wanted)]);
    const columns = groups.flatMap(([, shown]) => shown);
    // A narrow window hides some columns, so it has a row of group headings with spans of its own.
    showGroups(table.tHead.rows[0], groups, () => true);
    showGroups(table.tHead.rows[1], groups, ({ style }) => !style?.includes("wide-only"));
    const layout = columns.map((column) => column.heading).join();
    if (table.dataset.layout !== layout) table.querySelectorAll("td + td").forEach((cell) => cell.remove());
    table.dataset.layout = layout;
    list(table.tHead.rows[2], "th", columns, (cell, { heading, style }) => write(cell, heading, style ?? ""));
    this.#rows.show(run.nodes, (node) => node.site, (row, node) => {
      row.style.setProperty("--node", nodeColour(node.index));
      row.classList.toggle("selected", node.site === this.#selection.site);
      list(row, "td", columns, (cell, { key, style = "", format, show }) => {
        cell.className = style;
        if (key === "site") badge(cell.firstChild, node);
        else if (show) show(cell, node[key] ?? null, run);
        else if (format) write(cell, key in node ? format(node[key]) : UNKNOWN); // it has played no slot
        else write(cell, node[key] ?? UNKNOWN).title = node[key] ?? "";
      });
    });
    this.#settleTabStop();
    table.hidden = !run.nodes.length;
    write(byId("nodes-note"), table.hidden ? "No node is on air." : terms, table.hidden ? "" : "muted");
  }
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

function showInPeriod(cell, delivered, run) {
  const all = run.nodes.map((node) => node.in_period).filter((one) => one != null);
  const lowest = delivered === Math.min(...all) && delivered < Math.max(...all);
  write(cell, share(delivered, run)).classList.toggle("lowest", lowest);
}

function showGauge(cell, delivered, run) {
  const [track] = children(cell, "div", 1);
  track.style.setProperty("--mean", delivered ?? 0);
  track.style.setProperty("--target", run.gamma_star);
}
