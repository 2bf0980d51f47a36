// The slot that the map shows. It glides from one update to the next, and never runs ahead of the monitor.

const LONGEST_MS = 600; // somewhat more than the usual time between two updates
const STILL = matchMedia("(prefers-reduced-motion: reduce)");

export class Glide {
  slot = 0;
  #run = null;
  #leg = { from: 0, to: 0, began: 0, lasts: 0 };
  #frame = null;
  #onFrame;

  constructor(onFrame) {
    this.#onFrame = onFrame;
  }

  get arrived() {
    return this.slot === this.#leg.to;
  }

  /** Set out for the run's present slot, or be there at once unless it is `worthwhile`. */
  towards({ run, slots }, worthwhile) {
    if (run === this.#run && slots === this.#leg.to) return;
    const now = performance.now();
    if (!worthwhile || STILL.matches || run !== this.#run || slots < this.slot) this.slot = slots;
    this.#run = run;
    this.#leg = { from: this.slot, to: slots, began: now, lasts: Math.min(1.2 * (now - this.#leg.began), LONGEST_MS) };
    this.#goOn();
  }

  #goOn() {
    if (this.arrived) return;
    this.#frame ??= requestAnimationFrame(() => {
      const { from, to, began, lasts } = this.#leg;
      const share = (performance.now() - began) / lasts;
      this.slot = share < 1 ? from + share * (to - from) : to;
      this.#frame = null;
      this.#onFrame();
      this.#goOn();
    });
  }
}
