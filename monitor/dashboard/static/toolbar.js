// The controls of the whole run: the clock, adding a node, the downloads and the token.

import { onceAtATime, rescueFocus, toggle } from "./elements.js";
import { accepted, tell } from "./receipts.js";
import { byId, capital, precise, write } from "./text.js";

const PACES = [1, 10, 100, 1000, 5000, 20000];
const FULL_SPEED = "max";

export class Toolbar {
  #operator;
  #pace; // as last shown, so that an update does not undo a choice that is on its way
  #choices = 0; // of a pace, that have no receipt yet

  constructor(operator) {
    this.#operator = operator;
    byId("pause").onclick = toggle(() => operator.act({ type: operator.run.steering.paused ? "resume" : "pause" }));
    onSubmit("step-form", (form) => accepted(form) && operator.act({ type: "step", slots: byId("step-slots").valueAsNumber }));
    onSubmit("token-form", () => operator.useToken(byId("token").value.trim()));
    byId("pace").onchange = async ({ target: { value } }) => {
      this.#choices++;
      const applied = await operator.act({ type: "pace", pace: value === FULL_SPEED ? null : Number(value) });
      this.#choices--;
      if (!applied) byId("pace").value = this.#pace;
    };
    onceAtATime(byId("add-node"), () => this.#addNode());
  }

  show(connected, { hasScenario, hasReport }) {
    const { access, allowed, steers, run, open } = this.#operator;
    const downloads = hasScenario || (allowed && connected && Boolean(run?.slots));
    const tooOld = allowed && open && run?.slots && !run.steering;
    const objection = tooOld ? "This run's channel broker takes no actions." : connected && access?.objection;
    write(byId("objection"), objection || "");
    const visible = {
      "token-form": objection && !allowed && access.needs_token,
      clock: steers,
      "pace-field": steers && !run.slot_ms,
      "add-node": steers && (access.adds_nodes || access.add_command),
      download: downloads,
      report: hasReport,
      toolbar: objection || steers || downloads || hasReport,
    };
    for (const [id, shown] of Object.entries(visible)) {
      if (!shown) rescueFocus(byId(id));
      byId(id).hidden = !shown;
    }
    if (!steers) return void (byId("add-help").hidden = true);
    write(byId("pause"), run.steering.paused ? "Resume" : "Pause");
    this.#showPace(run.steering.pace);
    const { off, waiting } = run.steering;
    const total = run.nodes.length + off.length + waiting.length + 1;
    write(byId("add-command"), access.add_command?.replaceAll("{total}", total) ?? "");
  }

  #showPace(pace) {
    const value = String(pace ?? FULL_SPEED);
    if (value === this.#pace || this.#choices) return;
    this.#pace = value;
    const select = byId("pace");
    if (![...select.options].some((option) => option.value === value)) {
      const paces = [...new Set([...PACES, pace ?? PACES[0]])].sort((a, b) => a - b);
      const options = paces.map((one) => new Option(`${precise(one)} slot${one === 1 ? "" : "s"}/s`, one));
      select.replaceChildren(...options, new Option("full speed", FULL_SPEED));
    }
    select.value = value;
  }

  async #addNode() {
    if (!this.#operator.access.adds_nodes) {
      const help = byId("add-help");
      help.hidden = !help.hidden;
      return byId("add-node").setAttribute("aria-expanded", !help.hidden);
    }
    const answer = await this.#operator.post("nodes");
    if (answer) tell(capital(answer.text), "good");
  }
}

function onSubmit(id, action) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    action(event.target);
  };
}
