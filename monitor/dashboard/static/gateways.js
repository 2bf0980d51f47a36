// The table of the gateways, each with its switch.

import { KeyedList, make, setAttributes, toggle } from "./elements.js";
import { byId, percent, whole, write } from "./text.js";

const COLUMNS = [
  ["words", (one) => one.name],
  ["listens", (one) => (one.on ? one.listening : "switched off")],
  ["wide-only", (one) => whole(one.nodes)],
  ["load", (one) => percent(one.load)],
  ["wide-only", (one) => whole(one.received)],
  ["wide-only duplicates", (one) => whole(one.duplicates)],
];

export class GatewayList {
  #operator;
  #rows = new KeyedList(byId("gateways").tBodies[0], (name) => this.#makeRow(name));

  constructor(operator) {
    this.#operator = operator;
  }

  show({ gateways, terms }) {
    byId("gateway-card").hidden = !gateways.length;
    byId("gateways").classList.toggle("without-duplicates", !gateways.some((one) => one.duplicates));
    write(byId("gateways-note"), terms.gateways);
    this.#rows.show(gateways, (one) => one.name, (row, one) => {
      COLUMNS.forEach(([, text], column) => write(row.cells[column], text(one)));
      row.cells[0].title = one.name;
      row.classList.toggle("off", !one.on);
      row.classList.toggle("overloaded", one.load > 1);
      const action = one.on ? "Switch off" : "Switch on";
      setAttributes(write(row.querySelector("button"), action), { "aria-label": `${action} gateway ${one.name}` });
    });
  }

  #makeRow(name) {
    const power = make("button");
    power.onclick = toggle(() => {
      const { on } = this.#operator.run.gateways.find((one) => one.name === name);
      this.#operator.act({ type: on ? "off" : "on", site: name });
    });
    return make("tr", "", ...COLUMNS.map(([style]) => make("td", style)), make("td", "switch", power));
  }
}
