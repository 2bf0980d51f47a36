// Sends the operator's wishes to the monitor, one at a time, and shows what became of each.
//
// An action may have to wait, as for the end of a step. It is then repeated for as long as that
// takes. Later ones wait behind it, except those that never wait, such as the pause that ends a step.

import { refuse, tell } from "./receipts.js";
import { capital, networkTime, whole } from "./text.js";

const TOKEN_KEY = "fairband-token";
const TRIES = 3;
const RETRY_MS = 700;
const PATIENCE_MS = 120000; // writing the scenario of a long run takes a while
const DOUBLE_CLICK_MS = 500;
const REPEAT_MS = 400;
const NOTABLE_WAIT_MS = 1000;
const NEVER_WAITING = ["pause", "pace"];

export class Operator {
  access = null; // the monitor's answer to what this page may do
  run = null;
  open = false; // whether the run can still take actions
  #onChange;
  #queue = []; // the actions without a receipt, in order
  #latest = { wish: null };
  #token = stored((storage) => storage.getItem(TOKEN_KEY));

  constructor(onChange) {
    this.#onChange = onChange;
  }

  get allowed() {
    return this.access?.objection === null;
  }

  get steers() {
    return this.allowed && this.open && Boolean(this.run?.steering);
  }

  async askAccess() {
    const token = this.#token;
    const answer = await this.#request("access");
    if (!answer.error && token === this.#token) this.access = answer;
    this.#onChange();
  }

  async useToken(token) {
    // A header can hold nothing else, and no token does.
    if (!/^[!-~]+$/.test(token)) return tell("A token has only ASCII characters, and no space.", "bad");
    this.#token = token;
    stored((storage) => storage.setItem(TOKEN_KEY, token));
    await this.askAccess();
    if (this.allowed) tell("The token is right. This page may steer.", "good");
    else tell(this.access.objection, "bad");
  }

  /** Resolves to whether the action was applied. */
  act(action) {
    // A double click must not reboot a node twice, nor a further click repeat an action that waits.
    const [wish, latest] = [JSON.stringify(action), this.#latest];
    const again = wish === latest.wish && (performance.now() - latest.at < DOUBLE_CLICK_MS || this.#queue.includes(latest));
    if (again && action.type !== "step") return latest.applied;
    const job = { wish, at: performance.now(), body: { ...action, run: this.run.run, id: freshId() } };
    job.applied = new Promise((resolve) => (job.resolve = resolve));
    this.#latest = job;
    if (this.#queue.push(job) === 1) this.#work();
    return job.applied;
  }

  async #work() {
    while (this.#queue.length) {
      if (await this.#settle(this.#queue[0])) continue;
      const passing = this.#queue.find(({ body }) => NEVER_WAITING.includes(body.type));
      await (passing ? this.#settle(passing) : pause(REPEAT_MS));
    }
  }

  /** Send an action once, and resolve to whether that settled it. */
  async #settle(job) {
    const { outcome, slot, text, error } = await this.#request("actions", job.body, TRIES);
    if (outcome === "pending" && this.open) {
      const advice = text.startsWith("a step") ? " Pause ends the step." : "";
      if (performance.now() - job.at > NOTABLE_WAIT_MS) job.notice ??= tell(`Your action waits: ${text}.${advice}`, "wait");
      return false;
    }
    job.notice?.remove();
    if (outcome === "applied") tell(`Slot ${whole(slot)} (${networkTime(slot, this.run?.slot_length_ms)}): ${text}`, "good");
    else if (outcome === "refused") refuse(text);
    else tell(error ? capital(error) : "The run has ended before your action could be applied.", "bad");
    this.#queue.splice(this.#queue.indexOf(job), 1);
    job.resolve(outcome === "applied");
    return true;
  }

  /** Resolves to the files of the run that has ended, if this page may have them. */
  async results() {
    if (!this.access) await this.askAccess();
    return this.allowed ? this.#request("results", {}) : null;
  }

  /** Resolves to the answer, or shows the error and resolves to null. */
  async post(path) {
    const answer = await this.#request(path, {});
    if (answer.error) tell(capital(answer.error), "bad");
    return answer.error ? null : answer;
  }

  /** Only an action may be tried again: its id keeps it from being applied twice. */
  async #request(path, body, tries = 1) {
    const headers = this.#token ? { Authorization: `Bearer ${this.#token}` } : {};
    if (body) Object.assign(headers, { "Content-Type": "application/json", Prefer: "respond-async" });
    try {
      const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
      const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
      if (body && response.status === 403) this.askAccess();
      return await response.json();
    } catch {
      if (tries === 1) return { error: "the monitor did not answer, so this may or may not have happened" };
      await pause(RETRY_MS);
      return this.#request(path, body, tries - 1);
    }
  }
}

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// crypto.randomUUID is missing on a page that is served over plain HTTP from another host.
function freshId() {
  return Array.from(crypto.getRandomValues(new Uint8Array(12)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // the browser forbids storage, so the token lasts until the page is reloaded
  }
}
