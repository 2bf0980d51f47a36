// The panels that open for a chosen channel or node, with what the operator can do to it.

import { periodsOf, showPeriods } from "./changes.js";
import { badge, nodeColour } from "./colours.js";
import { rescueFocus, setAttributes, toggle } from "./elements.js";
import { showLosses } from "./losses.js";
import { accepted } from "./receipts.js";
import { useInWords, interferersOn } from "./spectrum.js";
import { byId, count, listed, milliseconds, networkTime, precise, share, whole, write } from "./text.js";

export class Selection {
  channel = null; // its number
  site = null;
  index = null; // of that site
  #operator;
  #onChange;
  #openers = {}; // by panel: where the focus goes back to, and its card in case it has gone

  constructor(operator, onChange) {
    [this.#operator, this.#onChange] = [operator, onChange];
    for (const [id, key] of [["channel-panel", "channel"], ["node-panel", "site"]]) {
      const close = () => {
        this[key] = null;
        onChange();
        const { element, card } = this.#openers[id];
        (element.isConnected ? element : card)?.focus();
      };
      byId(id).querySelector(".close").onclick = close;
      byId(id).addEventListener("keydown", (event) => event.key === "Escape" && close());
    }
    const jam = (keys) => operator.act({ type: "jam", channels: [this.channel], ...keys });
    byId("jam").onclick = () => jam({});
    byId("burst-form").onsubmit = (event) => {
      event.preventDefault();
      const [duty, burst] = [byId("duty"), byId("burst-slots")];
      fitBursts(burst, duty);
      if (accepted(event.target)) jam({ duty: duty.valueAsNumber / 100, burst_slots: burst.valueAsNumber });
    };
    byId("clear").onclick = () => operator.act({ type: "clear", channels: [this.channel] });
    byId("power").onclick = toggle(() => operator.act({ type: this.#switchedOff() ? "on" : "off", site: this.site }));
    byId("reboot").onclick = () => operator.act({ type: "reboot", site: this.site });
  }

  openChannel(number) {
    this.channel = number;
    this.#open("channel-panel");
  }

  openNode(site) {
    [this.site, this.index] = [site, null];
    this.#open("node-panel");
  }

  reset() {
    this.channel = this.site = null;
  }

  show(run, periods) {
    reveal("channel-panel", this.channel !== null);
    reveal("node-panel", this.site !== null);
    if (this.channel !== null) this.#showChannel(run);
    if (this.site !== null) this.#showNode(run, periods);
  }

  #open(id) {
    const element = document.activeElement;
    this.#openers[id] = { element, card: element.closest(".card[tabindex]") };
    this.#onChange();
    byId(id).focus({ preventScroll: true });
    byId(id).scrollIntoView({ block: "nearest" });
  }

  #switchedOff() {
    return this.#operator.run.steering?.off.find((one) => one.site === this.site);
  }

  #showChannel(run) {
    write(byId("channel-title"), `Channel ${this.channel}`);
    write(byId("channel-facts"), useInWords(this.channel, run));
    reveal("channel-actions", this.#operator.steers);
    reveal("clear", interferersOn(this.channel, run).length > 0);
  }

  #showNode(run, periods) {
    const [node, off] = [run.nodes.find((one) => one.site === this.site), this.#switchedOff()];
    this.index = (node ?? off)?.index ?? this.index;
    badge(byId("node-site"), this);
    byId("node-panel").style.setProperty("--node", nodeColour(this.index));
    const absence = off ? `Node ${off.node} is switched off.` : "The site has no node at the moment.";
    write(byId("node-facts"), node ? factsOf(node, run) : absence);
    reveal("node-actions", this.#operator.steers);
    write(byId("power"), off ? "Switch on" : "Switch off");
    // A node is absent for a moment while it reboots, and the buttons must keep the focus then.
    setAttributes(byId("power"), { "aria-disabled": !node && !off });
    setAttributes(byId("reboot"), { "aria-disabled": !node });
    reveal("reboot", !off);
    showLosses(this.site, run);
    showPeriods(byId("node-changes"), periodsOf(this.site, periods), run);
  }
}

/** Even slots that are jammed at random come in bursts, which are longer the more are jammed. */
function fitBursts(burst, duty) {
  const percent = duty.validity.valid ? duty.valueAsNumber : 0;
  burst.min = Math.ceil(1e4 / (100 - percent) - 1e-8) / 100;
  burst.dataset.because = percent ? `, to jam ${precise(percent)}% of the time` : "";
}

function reveal(id, shown) {
  if (!shown) rescueFocus(byId(id));
  byId(id).hidden = !shown;
}

function factsOf(node, run) {
  const who = `Node ${node.node} runs ${node.policy}${gatewayOf(node)}.`;
  if (node.joined === undefined) return `${who} It has not played a slot yet.`;
  const joined = `It joined at slot ${whole(node.joined)} (${networkTime(node.joined, run.slot_length_ms)})`;
  const delivered = node.in_period === null ? "" : `, and has delivered ${share(node.in_period, run)} since the last change`;
  return `${who} ${joined}${delivered}.${node.need ? ` It needs ${share(node.need, run)}.` : ""}${alarmsOf(node, run)}`;
}

function gatewayOf({ gateway, visits, followed }) {
  if (visits.length < 2) return gateway ? `, and reports to gateway ${gateway}` : "";
  return `, and changes between gateways ${listed(visits)}${followed ? `. It is now with ${gateway}` : ""}`;
}

function alarmsOf({ site }, run) {
  const alarms = run.links.find((link) => link.site === site)?.alarms;
  if (!alarms) return "";
  const arrived = alarms.delivered === null ? "" : `, and ${share(alarms.delivered, run)} of them arrived`;
  const soon = alarms.latency_p99_ms === null ? "" : `, with a 99% latency of ${milliseconds(alarms.latency_p99_ms)} ms`;
  return ` Alarms have brought this site ${count(alarms.offered, "packet")}${arrived}${soon}.`;
}
