// The buttons that save the run as a scenario, and its report.
//
// The monitor quits soon after a run's end, so the page then fetches both files, and keeps them.

import { make, onceAtATime } from "./elements.js";
import { tell } from "./receipts.js";
import { byId, count, list, write } from "./text.js";

const URL_KEPT_MS = 60000;

export class Downloads {
  #operator;
  #onChange;
  #kept = null; // of the run that has ended: its id, and once they have come, its files

  constructor(operator, onChange) {
    [this.#operator, this.#onChange] = [operator, onChange];
    onceAtATime(byId("download"), () => this.#saveScenario());
    byId("report").onclick = () => {
      const name = `report-${this.#kept.run}.html`;
      save(name, this.#kept.report, "text/html");
      tell(`Downloaded ${name}.`, "good");
    };
  }

  get hasScenario() {
    return Boolean(this.#kept?.scenario);
  }

  get hasReport() {
    return Boolean(this.#kept?.report);
  }

  /** Call this with each event, since a hidden tab draws nothing. */
  async follow(run, over) {
    if (!over || run !== this.#kept?.run) this.#kept = null;
    if (!over || !run || this.#kept) return;
    const kept = (this.#kept = { run });
    const files = await this.#operator.results();
    if (files?.run === run) Object.assign(kept, files);
    this.#onChange();
  }

  async #saveScenario() {
    const file = this.#kept?.scenario ?? (await this.#operator.post("scenario"));
    if (!file) return;
    const { name, text, doubts, note } = file;
    save(name, text, "application/toml");
    const remarks = [...doubts.map((doubt) => [`${name} may play differently: ${doubt}.`, "warn"]), ...(note ? [[`About the file that you downloaded: ${note}`, "done"]] : [])];
    list(byId("doubts"), "li", remarks, (item, [remark, tone]) => write(item, remark, `notice ${tone}`));
    if (doubts.length) tell(`Downloaded ${name}. It may play differently, for ${count(doubts.length, "reason")} listed under the controls.`, "warn");
    else tell(`Downloaded ${name}, which repeats this run${note ? ", and holds what was done after its last slot" : ""}.`, "good");
  }
}

function save(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(make("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), URL_KEPT_MS);
}
