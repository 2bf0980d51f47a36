// A button for each channel, which shows who sends on it and which interferers cover it.

import { nodeColour } from "./colours.js";
import { KeyedList, make, oneTabStop, setAttributes } from "./elements.js";
import { byId, count, list, named, networkTime, percent, write } from "./text.js";

export function interfererInWords({ name, channels, duty }) {
  return `${name} jams ${named("channel", channels)} ${duty < 1 ? `for ${percent(duty, 0)} of the time` : "steadily"}`;
}

export const interferersOn = (number, run) => run.interferers.filter((one) => one.channels.includes(number));

/** How a channel has lately been used. */
function useOf(number, run) {
  const index = run.channel_numbers.indexOf(number);
  const shares = run.nodes.length ? run.channel_use : null;
  return {
    busy: shares?.busy[index] ?? 0,
    collided: shares?.collided[index] ?? 0,
    sender: run.nodes.find((node) => node.site === shares?.main_senders[index]),
    jammed: 1 - interferersOn(number, run).reduce((free, { duty }) => free * (1 - duty), 1),
  };
}

export function useInWords(number, run) {
  const { busy, collided, sender, jammed } = useOf(number, run);
  const whose = sender ? `, mostly by site ${sender.site}` : "";
  const use = busy ? `In use ${percent(busy)}${whose}. Collided ${percent(collided)}.` : "No node has sent on it lately.";
  return jammed ? `${use} Jammed ${percent(jammed, 0)} of the time.` : use;
}

/** The span is rounded, so that the sentence stands still while it is read. */
function spanInWords({ channel_use: { slots, whole_period: wholePeriod }, slot_length_ms: slotMs, period_start: start }) {
  if (wholePeriod) return `Bars average the slots since ${start ? "the last change" : "the run began"}.`;
  const about = Number(slots.toPrecision(1));
  return `Bars average about the latest ${count(about, "slot")} (${networkTime(about, slotMs)}).`;
}

export class Spectrum {
  #selection;
  #items;
  #settleTabStop = oneTabStop(byId("channels"));

  constructor(selection) {
    this.#selection = selection;
    this.#items = new KeyedList(byId("channels"), (number) => {
      const button = make("button", "", make("span", "bar", make("span")), make("span", "number", String(number)));
      setAttributes(button, { "aria-label": `Channel ${number}`, "aria-controls": "channel-panel", tabindex: -1 });
      button.onclick = () => selection.openChannel(number);
      return make("li", "", button);
    });
  }

  show(run, steers) {
    const numbers = run.channel_numbers;
    this.#items.show(numbers, (number) => number, ({ firstChild: button }, number) => {
      const { busy, collided, sender, jammed } = useOf(number, run);
      const bar = button.firstChild;
      const style = { busy, collided, jammed, node: sender ? nodeColour(sender.index) : "var(--muted)" };
      for (const [name, value] of Object.entries(style)) bar.style.setProperty(`--${name}`, value);
      write(bar.firstChild, sender && busy > 0.4 ? sender.site : "");
      button.classList.toggle("jammed", jammed > 0);
      setAttributes(button, { title: useInWords(number, run), "aria-expanded": number === this.#selection.channel });
    });
    this.#settleTabStop();
    byId("channels").style.setProperty("--digits", String(Math.max(10, ...numbers)).length);
    const bars = run.nodes.length && run.channel_use ? spanInWords(run) : "";
    write(byId("channels-note"), `${steers ? "Click a channel to jam or clear it. " : ""}${bars}`);
    list(byId("interferers"), "li", run.interferers, (item, one) => write(item, interfererInWords(one)));
  }
}
