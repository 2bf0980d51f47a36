// Moves a site or a gateway on the map, by pointer or by keyboard.
//
// While one is being moved, the map draws a draft in place of what the monitor says. The draft stays
// until the monitor has caught up with it, so an update never pulls it back.

import { refuse } from "./receipts.js";

const LEAST_DRAG_PIXELS = { mouse: 4, other: 12 }; // less is a click, and a finger is unsteady
const KEY_PAUSE_MS = 600; // a row of key presses is one move
const CATCH_UP_MS = 5000;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Moves {
  #held = null; // the handle under a pressed pointer
  #drafts = new Map(); // by subject: the new place of each end that has moved, and whether that was sent
  #operator;
  #view;
  #redraw;

  constructor(operator, view, redraw) {
    [this.#operator, this.#view, this.#redraw] = [operator, view, redraw];
  }

  /** Whether the pointer holds something. The map must stand still under it. */
  get dragging() {
    return Boolean(this.#held?.isConnected);
  }

  /** Where to draw the ends of a subject: a site's `tx` and `rx`, or a gateway's `position`. */
  endsOf(subject, known) {
    const draft = this.#drafts.get(subject);
    const caughtUp = draft?.sent && Object.entries(draft.ends).every(([end, place]) => String(place) === String(known[end]));
    if (caughtUp) this.#drafts.delete(subject);
    return { ...known, ...draft?.ends };
  }

  /**
   * Let `handle` move a subject. `grip` gives its name, the present place of each end that the
   * handle moves, and an objection if they cannot be moved.
   */
  attach(handle, subject, grip, onClick = () => {}) {
    const present = () => this.#operator.steers && grip();
    let dragged = false;
    handle.onclick = (event) => (dragged && event.detail) || onClick();
    handle.onpointerdown = (down) => {
      dragged = false;
      const from = present();
      if (down.button || !from) return;
      const limits = handle.closest("#map").getBoundingClientRect();
      handle.setPointerCapture(down.pointerId);
      this.#held = handle;
      handle.onpointermove = ({ clientX, clientY }) => {
        const right = Math.min(Math.max(clientX, limits.left), limits.right) - down.clientX;
        const up = down.clientY - Math.min(Math.max(clientY, limits.top), limits.bottom);
        dragged ||= Math.hypot(right, up) >= (LEAST_DRAG_PIXELS[down.pointerType] ?? LEAST_DRAG_PIXELS.other);
        if (dragged && from.objection) {
          handle.onpointermove = null;
          refuse(from.objection);
        } else if (dragged) this.#shift(subject, from, [right / this.#view.scale, up / this.#view.scale]);
      };
      handle.onpointerup = () => this.#send(subject);
      handle.onpointercancel = () => this.#cancel(subject);
    };
    handle.onlostpointercapture = () => this.#release();
    handle.onkeydown = (event) => {
      if (event.key === "Escape" && this.#cancel(subject)) {
        handle.onpointermove = null;
        event.stopPropagation();
      }
      const [direction, from] = [ARROWS[event.key], present()];
      if (!direction || !from || event.altKey || this.dragging) return;
      event.preventDefault();
      if (from.objection) return void refuse(from.objection);
      const step = this.#view.grid / (event.shiftKey ? 1 : 10);
      const draft = this.#shift(subject, from, direction.map((sign) => sign * step));
      draft.timer = setTimeout(() => this.#send(subject), KEY_PAUSE_MS);
    };
  }

  /** Abandon a move whose handle has gone. */
  keepOnly(subjects) {
    const gone = [...this.#drafts.keys()].filter((subject) => !subjects.includes(subject));
    for (const subject of gone) {
      clearTimeout(this.#drafts.get(subject).timer);
      this.#drafts.delete(subject);
    }
    if (!this.dragging) this.#release();
  }

  #release() {
    if (this.#held) this.#held.onpointermove = this.#held.onpointerup = this.#held.onpointercancel = null;
    this.#held = null;
  }

  #shift(subject, from, by) {
    const earlier = this.#drafts.get(subject);
    clearTimeout(earlier?.timer);
    const digits = Math.max(0, 2 - Math.floor(Math.log10(this.#view.grid)));
    const moved = (point) => point.map((value, axis) => Number((value + by[axis]).toFixed(digits)));
    const shifted = Object.fromEntries(Object.entries(from.ends).map(([end, place]) => [end, moved(place)]));
    const unsent = { ...(earlier?.sent ? {} : earlier?.unsent), ...shifted };
    const draft = { name: from.name, ends: { ...earlier?.ends, ...shifted }, unsent, sent: false };
    this.#drafts.set(subject, draft);
    this.#redraw();
    return draft;
  }

  #cancel(subject) {
    const draft = this.#drafts.get(subject);
    if (!draft || draft.sent) return false;
    this.#drop(subject, draft);
    return true;
  }

  #drop(subject, draft) {
    clearTimeout(draft.timer);
    if (this.#drafts.get(subject) === draft) this.#drafts.delete(subject);
    this.#redraw();
  }

  async #send(subject) {
    const draft = this.#drafts.get(subject);
    if (!draft || draft.sent) return;
    draft.sent = true;
    const applied = await this.#operator.act({ type: "move", site: draft.name, ...draft.unsent });
    setTimeout(() => this.#drop(subject, draft), applied ? CATCH_UP_MS : 0);
  }
}
